//! Tells the retries in a history from the events that they repeat.

use std::{
    cmp::Reverse,
    collections::{HashMap, HashSet},
};

use crate::{Act, EventId, Kind, Timestamp};

/// The first time of each grant that has an id.
pub(crate) struct Retries<'a>(HashMap<(EventId<'a>, Inclusion), Timestamp>);

/// A retry that names no version is the same grant, even where a revision took effect in between.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Inclusion {
    Of(usize),
    Unnamed,
}

impl<'a> Retries<'a> {
    /// Up to this many acts, comparing all pairs is cheaper than a map, and nearly always finds nothing.
    const SHORT_HISTORY: usize = 16;

    /// `votes` are the acts that bear on the question, each with the version that it is for.
    pub fn among<'h>(history: &'h [Act<'a>], votes: impl Iterator<Item = (&'h Act<'a>, Option<usize>)>) -> Self {
        let may_be_repeated = |(index, act): (usize, &Act)| match act.event_id {
            Some(id) if id.is_from_producer() => history[..index].iter().any(|other| other.event_id == Some(id)),
            Some(id) => history.iter().filter(|other| other.retry_id() == Some(id)).count() > 1,
            None => false,
        };
        let mut first = HashMap::new();
        if history.len() > Self::SHORT_HISTORY || history.iter().enumerate().any(may_be_repeated) {
            for (act, version) in votes.filter(|(act, _)| act.event_id.is_some()) {
                for key in keys(act, version) {
                    let time = first.entry(key).or_insert(act.at);
                    *time = act.at.min(*time);
                }
            }
        }
        Self(first)
    }

    #[inline]
    pub fn contains(&self, act: &Act<'a>, version: Option<usize>) -> bool {
        !self.0.is_empty() && keys(act, version).any(|key| self.0.get(&key).is_some_and(|&first| first < act.at))
    }
}

fn keys<'a>(act: &Act<'a>, version: Option<usize>) -> impl Iterator<Item = (EventId<'a>, Inclusion)> + use<'a> {
    let id = act.retry_id();
    let inclusions = [version.map(Inclusion::Of), act.version.is_none().then_some(Inclusion::Unnamed)];
    inclusions.into_iter().filter_map(move |inclusion| Some((id?, inclusion?)))
}

/// Of the noes that are dated by a period, the one that outvotes a yes at `time`.
///
/// A no with an id ends its period when it first arrives. One without cannot be told from a second no of that day.
pub(crate) fn no_whose_period_has<'h, 'a>(
    time: Timestamp,
    noes: impl Iterator<Item = &'h Act<'a>>,
) -> Option<&'h Act<'a>> {
    let noes: Vec<_> = noes.filter(|no| no.kind != Kind::Given && no.at <= time).collect();
    let same = |no: &Act<'a>| Some((no.event_id?, no.kind, no.at, no.policy, no.purpose));
    let ended: HashSet<_> = noes.iter().filter(|no| no.latest() < time).filter_map(|no| same(no)).collect();
    let open = noes.into_iter().filter(|no| no.latest() >= time && same(no).is_none_or(|no| !ended.contains(&no)));
    open.max_by_key(|no| (no.at, no.kind, Reverse((no.origin, no.event_id))))
}
