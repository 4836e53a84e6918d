//! Makes one history of the events under all the names that a person's links lead to.

use std::collections::{BTreeMap, BTreeSet};

use super::{Holding, LINKED_ERASURE, NameKey, Reach, TOO_MANY_LINKS, reach::Reached};
use crate::{Act, EventId, Kind, Name, Policies, Position, Subject, Timestamp, erased_until};

/// A person's history, with where each act came from.
#[derive(Debug, Default)]
pub struct LinkedHistory<'a> {
    /// All that count, for `Rule::decide`.
    pub acts: Vec<Act<'a>>,
    /// The yeses that count for nobody, since a second subject has linked the identifier that they were made under.
    pub shared_yeses: Vec<Act<'a>>,
    /// `None` for a person with no links.
    pub reach: Option<&'a Reach>,
    /// For each act, in the order of their times.
    routes: Vec<(Act<'a>, Route<'a>)>,
}

/// How an act comes to count for a person.
#[derive(Clone, Copy, Debug)]
pub struct Route<'a> {
    /// The name that it was made under. `None` once that is erased.
    pub under: Option<&'a Subject<'static>>,
    /// Whether it is surely the person's own: it crosses only verified, sole links, and is no former holder's.
    pub is_theirs: bool,
    path: &'a [usize],
    holdings: &'a [Holding],
}

impl<'a> Route<'a> {
    /// From the person to the name that the act was made under.
    pub fn links(&self) -> impl ExactSizeIterator<Item = &'a Holding> + use<'a> {
        let holdings = self.holdings;
        self.path.iter().map(move |number| &holdings[*number])
    }
}

impl<'a> LinkedHistory<'a> {
    pub fn without_links(acts: Vec<Act<'a>>) -> Self {
        Self { acts, ..Self::default() }
    }

    /// `None` for a person with no links. Events in files can be alike in all, and then the person's own is meant.
    pub fn route(&self, act: &Act<'_>) -> Option<Route<'a>> {
        // A void of a revision takes its names out of a no.
        let is_it =
            |own: &Act<'_>| own == act || (own.origin.is_some() && (own.kind, own.origin) == (act.kind, act.origin));
        let alike = self.routes_at(act.at).filter(|(own, _)| is_it(own));
        alike.min_by_key(|(own, route)| (own != act, !route.is_theirs, route.path.len())).map(|(_, route)| *route)
    }

    fn routes_at(&self, time: Timestamp) -> impl Iterator<Item = &(Act<'a>, Route<'a>)> {
        self.routes[self.routes.partition_point(|(own, _)| own.at < time)..]
            .iter()
            .take_while(move |(own, _)| own.at == time)
    }

    /// Of the names that have a yes at this time, the one that comes first. `None` for a person with no links.
    pub fn first_with_yes_at(&self, time: Timestamp) -> Option<&'a Subject<'static>> {
        self.routes_at(time)
            .filter(|(act, route)| act.kind == Kind::Given && route.is_theirs)
            .filter_map(|(_, route)| route.under)
            .min()
    }

    /// Whether it was made under one of the person's own names.
    pub fn is_own(&self, act: &Act<'_>) -> bool {
        self.route(act).is_none_or(|route| route.path.is_empty())
    }
}

type NoMark<'a> = (Kind, [Timestamp; 2], Option<Position>, [Option<&'a str>; 3]);

/// Collects a history, name by name.
struct Collector<'a, 'p> {
    reach: &'a Reach,
    policies: &'p Policies,
    history: LinkedHistory<'a>,
    /// A no is filed under a doubtful spelling and under the shared one, and must come only once.
    noes: BTreeSet<NoMark<'a>>,
    /// The first time of each yes that counts for nobody, so that its retries do not count either.
    lost_yeses: BTreeMap<(EventId<'a>, String), Timestamp>,
}

impl Reach {
    /// `under` gives the acts that are stored under one of the [`keys`](Self::keys).
    pub fn history<'a>(&'a self, policies: &Policies, under: impl Fn(NameKey) -> Vec<Act<'a>>) -> LinkedHistory<'a> {
        let history = LinkedHistory { reach: Some(self), ..LinkedHistory::default() };
        let mut collector =
            Collector { reach: self, policies, history, noes: BTreeSet::new(), lost_yeses: BTreeMap::new() };
        self.names.iter().for_each(|name| collector.add(name, under(name.end.key)));
        for name in self.names.iter().filter(|name| name.end.shared != name.end.key) {
            let shared = policies.standing(&under(name.end.shared)).into_owned();
            shared.iter().filter_map(as_anonymous_no).for_each(|no| collector.add_no(name, no, name.is_own));
        }
        collector.finish()
    }
}

impl<'a> Collector<'a, '_> {
    fn add(&mut self, name: &'a Reached, acts: Vec<Act<'a>>) {
        let alike = self.reach.names.iter().filter(|other| name.is_spelling_of(other));
        let shared_until = alike.filter_map(|other| other.shared_until).max();
        let erased = erased_until(&acts).max(name.erasure.map(|erasure| erasure.latest()));
        // The rule itself passes over what the person's own erasure covers.
        let is_wiped = |act: &Act<'_>| !name.is_own && (Some(act.at) <= erased || act.kind == Kind::Erased);
        if let Some(erasure) = name.erasure.filter(|_| name.is_own) {
            self.add_no(name, erasure, true);
        }
        if acts.iter().any(is_wiped) {
            for no in self.policies.standing(&acts).iter().filter(|act| is_wiped(act)).filter_map(as_anonymous_no) {
                self.add_no(name, Act { event_id: None, ..no }, false);
            }
        }
        for act in acts {
            let is_shared = Some(act.at) <= shared_until;
            match (act.kind, &name.for_yeses) {
                (Kind::Given, None) => {}
                (Kind::Given, Some(path)) if !is_shared && !is_wiped(&act) => {
                    self.history.acts.push(act);
                    self.note(act, name, path, true);
                }
                (Kind::Given, Some(path)) => {
                    if let Some(key) = act.event_id.and(retry_key(&act)) {
                        self.lost_yeses.entry(key).and_modify(|first| *first = act.at.min(*first)).or_insert(act.at);
                    }
                    if Some(act.at) > erased {
                        // It may be a former holder's.
                        let act = Act { event_id: None, given_by: None, source: None, ..act };
                        self.history.shared_yeses.push(act);
                        self.note(act, name, path, false);
                    }
                }
                _ if is_wiped(&act) => {}
                _ => self.add_no(name, act, name.for_yeses.is_some() && !is_shared),
            }
        }
    }

    fn add_no(&mut self, name: &'a Reached, no: Act<'a>, is_theirs: bool) {
        let (until, path) = &name.for_noes;
        let kind = if no.kind == Kind::Erased { Kind::Withdrawn } else { no.kind };
        let names = [no.policy, no.version, no.purpose].map(|name| name.map(Name::as_str));
        let mark = (kind, [no.at, no.latest()], no.origin.map(|origin| origin.position), names);
        if no.at <= *until && (self.noes.insert(mark) || no.kind == Kind::Erased) {
            self.history.acts.push(no);
            self.note(no, name, name.for_yeses.as_ref().unwrap_or(path), is_theirs);
        }
    }

    fn note(&mut self, act: Act<'a>, name: &'a Reached, path: &'a [usize], is_theirs: bool) {
        let route = Route { under: name.end.name.as_ref(), is_theirs, path, holdings: &self.reach.holdings };
        self.history.routes.push((act, route));
    }

    fn finish(mut self) -> LinkedHistory<'a> {
        let is_retry = |act: &Act<'a>| {
            retry_key(act).and_then(|key| self.lost_yeses.get(&key)).is_some_and(|first| *first < act.at)
        };
        self.history.acts.retain(|act| self.lost_yeses.is_empty() || !is_retry(act));
        if self.reach.excess.is_some() {
            let latest = self.history.acts.iter().map(|act| act.at).max();
            let at = latest.map_or(self.reach.time, |latest| latest.min(self.reach.time));
            self.history.acts.push(Act { source: Some(TOO_MANY_LINKS), ..Act::blanket(Kind::Held, at, None) });
        }
        self.history.routes.sort_by_key(|(act, _)| act.at);
        self.history
    }
}

fn retry_key<'a>(act: &Act<'a>) -> Option<(EventId<'a>, String)> {
    Some((act.retry_id()?, act.purpose.map(Name::folded).unwrap_or_default()))
}

fn as_anonymous_no<'a>(act: &Act<'a>) -> Option<Act<'a>> {
    let source = (act.kind == Kind::Erased).then_some(LINKED_ERASURE);
    act.under_another_name().map(|no| Act { source, ..no })
}
