//! Who holds one identifier, and who has held it.

use std::{cmp::Reverse, collections::BTreeSet};

use super::{AsOf, Link, LinkEnd, NameKey};
use crate::{Act, LinkAction, Origin, Timestamp, erased_until};

/// What follows from all link events about one identifier, under any spelling that it may share.
#[derive(Debug, Default)]
pub struct Holders {
    pub holdings: Vec<Holding>,
    /// The yeses that were made under it until then count for nobody, since a second subject has linked it.
    pub shared_until: Option<Timestamp>,
    /// The erasure of each subject who alone held it by a verified link, with the key of its spelling in that link.
    pub erased_with: Vec<(NameKey, Act<'static>)>,
    /// When the clock alone may change any of this.
    pub due: Option<Timestamp>,
}

/// One subject's link to one identifier.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Holding {
    pub subject: LinkEnd,
    pub identifier: LinkEnd,
    pub since: Timestamp,
    /// The last moment of its end, or `Timestamp::MAX`. The noes that were made until then cross it.
    pub until: Timestamp,
    pub is_verified: bool,
    /// Whether it holds, is verified, and is the identifier's only one.
    pub passes_yeses: bool,
    /// Of the latest event that made it.
    pub origin: Option<Origin>,
}

/// The events about one subject and one spelling of the identifier.
struct Pair<'l> {
    /// Oldest first.
    events: &'l [Link],
    /// Of the subject and of the identifier.
    erasures: [Vec<Act<'static>>; 2],
}

/// From a link's start to the last moment of its end.
type Period = (Timestamp, Timestamp);

impl Holders {
    pub fn new<E>(
        mut links: Vec<Link>,
        as_of: AsOf,
        mut erasures: impl FnMut(&LinkEnd) -> Result<Vec<Act<'static>>, E>,
    ) -> Result<Self, E> {
        let pair_of = |link: &Link| (link.subject.key, link.identifier.key);
        links.sort_by_key(|link| (pair_of(link), link.at(), link.action, Reverse(link.end_of_period()), link.origin));
        // Each delivery of an event from the future gets a later time, so only the first counts.
        let mut seen = BTreeSet::new();
        links.retain(|link| {
            let is_dated_by_day = !link.registered_on.period().is_zero() && link.at() == link.registered_on;
            is_dated_by_day || seen.insert((pair_of(link), link.action, link.verified, link.registered_on))
        });
        let mut pairs = Vec::new();
        for events in links.chunk_by(|one, other| pair_of(one) == pair_of(other)) {
            let named = events.iter().find(|link| link.subject.name.is_some()).unwrap_or(&events[0]);
            pairs.push(Pair { events, erasures: [erasures(&named.subject)?, erasures(&named.identifier)?] });
        }

        let periods: Vec<_> = pairs.iter().map(|pair| pair.periods(as_of)).collect();
        let times = links
            .iter()
            .flat_map(|link| [link.at(), link.registered_on])
            .chain(periods.iter().flatten().map(|(_, end)| *end));
        Ok(Self {
            holdings: pairs.iter().zip(&periods).filter_map(|(pair, own)| pair.holding(own, &pairs, as_of)).collect(),
            shared_until: shared_until(&pairs, &periods),
            erased_with: pairs.iter().filter_map(|pair| pair.erased_with_subject(&pairs)).collect(),
            due: times.filter(|time| as_of.time < *time && *time < Timestamp::MAX).min(),
        })
    }
}

/// The latest end of a link at or after whose start another subject has linked the identifier.
fn shared_until(pairs: &[Pair<'_>], periods: &[Vec<Period>]) -> Option<Timestamp> {
    let all = || pairs.iter().zip(periods);
    let followed = |(pair, own): (&Pair<'_>, &Vec<Period>)| {
        let others = all().filter(|(other, _)| other.subject().key != pair.subject().key);
        let last_start = others.filter_map(|(_, periods)| Some(periods.last()?.0)).max()?;
        own.iter().filter(|(start, _)| *start <= last_start).map(|(_, end)| *end).max()
    };
    all().filter(|(_, own)| !own.is_empty()).filter_map(followed).max()
}

impl Pair<'_> {
    fn subject(&self) -> &LinkEnd {
        &self.events[0].subject
    }

    fn erased_until(&self) -> [Option<Timestamp>; 2] {
        self.erasures.each_ref().map(|erasures| erased_until(erasures))
    }

    fn due(&self, as_of: AsOf) -> impl DoubleEndedIterator<Item = &Link> {
        self.events.iter().filter(move |link| as_of.is_live || link.at() <= as_of.time)
    }

    /// The subject's erasure ends a link as an `UNLINK` does.
    fn periods(&self, as_of: AsOf) -> Vec<Period> {
        let [erased, _] = self.erased_until();
        let mut periods: Vec<Period> = Vec::new();
        let mut is_open = false;
        for link in self.due(as_of) {
            is_open &= periods.last().is_some_and(|(_, end)| link.at() <= *end);
            match (link.action, periods.last_mut().filter(|_| is_open)) {
                (LinkAction::Link, None) => {
                    periods.push((link.at(), erased.filter(|until| link.at() <= *until).unwrap_or(Timestamp::MAX)));
                }
                (LinkAction::Unlink, Some((_, end))) => *end = link.end_of_period().min(*end),
                _ => {}
            }
            is_open = link.action == LinkAction::Link;
        }
        periods
    }

    /// When it was last verified, if nothing since has ended it or called it unverified, not even under a doubtful spelling.
    fn verified_at(&self, all: &[Self], as_of: AsOf) -> Option<Timestamp> {
        let link = self.events.iter().rfind(|link| link.is_verified_link() && link.registered_on <= as_of.time)?;
        let (verified, stated) = (link.at(), link.registered_on);
        let alike = all.iter().filter(|other| other.subject().is_like(self.subject()));
        // Events from the future are in the order of their arrival, and in the order that they state.
        let undoes =
            |other: &Link| !other.is_verified_link() && (other.latest() >= verified || other.registered_on >= stated);
        let is_undone = alike.flat_map(|pair| pair.due(as_of)).any(undoes);
        let [_, identifier_erased] = self.erased_until();
        (!is_undone && identifier_erased < Some(verified)).then_some(verified)
    }

    fn is_only_holder(&self, all: &[Self], as_of: AsOf) -> bool {
        let holds =
            |other: &Self| other.periods(as_of).iter().any(|(_, end)| *end > as_of.time || *end == Timestamp::MAX);
        !all.iter().any(|other| other.subject().key != self.subject().key && holds(other))
    }

    fn holding(&self, periods: &[Period], all: &[Self], as_of: AsOf) -> Option<Holding> {
        let mut latest = self.due(as_of).rfind(|link| link.action == LinkAction::Link)?.clone();
        latest.forget_erased(self.erased_until());
        let is_verified = self.verified_at(all, as_of) > self.erased_until()[0];
        Some(Holding {
            subject: latest.subject,
            identifier: latest.identifier,
            since: periods.last()?.0,
            until: periods.iter().map(|(_, end)| *end).max()?,
            is_verified,
            passes_yeses: is_verified && self.is_only_holder(all, as_of),
            origin: latest.origin,
        })
    }

    fn erased_with_subject(&self, all: &[Self]) -> Option<(NameKey, Act<'static>)> {
        let was_theirs = |time| {
            let then = AsOf { time, is_live: false, known_at: None };
            self.verified_at(all, then).is_some() && self.is_only_holder(all, then)
        };
        // Systems end a person's links as they erase them.
        let just_before = |erasure: &Act<'_>| Timestamp::from_micros(erasure.at.micros().saturating_sub(1));
        let erasures =
            self.erasures[0].iter().filter(|erasure| was_theirs(erasure.latest()) || was_theirs(just_before(erasure)));
        erasures
            .max_by_key(|erasure| (erasure.latest(), Reverse(erasure.origin)))
            .map(|erasure| (self.events[0].identifier.key, *erasure))
    }
}
