//! Finds the names whose events count for a person.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::{
    AsOf, Excess, Holders, Holding, Link, LinkEnd, NameKey,
    bounds::{LONGEST_CHAIN, MOST_NAMES},
};
use crate::{Act, LinkAction, Position, Subject, Timestamp};

/// Links and erasures, wherever they are kept.
pub trait LinkStore {
    type Error;

    /// What [`Link::counting`] leaves of the links that have this shared key at either end.
    fn links(&mut self, shared: NameKey) -> Result<Result<Vec<Link>, Excess>, Self::Error>;

    fn erasures(&mut self, key: NameKey) -> Result<Vec<Act<'static>>, Self::Error>;

    /// The other name that the dataset has for a person, such as the IRI of a bare id.
    fn other_spelling(&self, name: &Subject<'_>) -> Option<LinkEnd>;
}

/// A person's own names, and those that their links lead to.
#[derive(Debug)]
pub struct Reach {
    pub(super) names: Vec<Reached>,
    /// The links of those names as identifiers. Paths are places in this list.
    pub(super) holdings: Vec<Holding>,
    pub(super) time: Timestamp,
    /// If so, no link was followed and the person is held.
    pub excess: Option<Excess>,
    /// When the clock alone may change it.
    pub due: Option<Timestamp>,
    /// Of every link event that it rests on.
    pub positions: Vec<Position>,
}

#[derive(Debug)]
pub(super) struct Reached {
    pub end: LinkEnd,
    pub is_own: bool,
    /// The noes that were made under it until then count, and the links that they cross.
    pub for_noes: (Timestamp, Vec<usize>),
    /// The links that its yeses cross, if they do.
    pub for_yeses: Option<Vec<usize>>,
    /// The same time as in `for_noes`, for a path that has only gone up to holders.
    upward: Option<Timestamp>,
    pub shared_until: Option<Timestamp>,
    /// That of the subject who alone held it.
    pub erasure: Option<Act<'static>>,
    other_spellings: Vec<LinkEnd>,
}

/// A name that is yet to be visited.
#[derive(Clone)]
struct Step {
    end: LinkEnd,
    until: Timestamp,
    path: Vec<usize>,
    is_upward: bool,
}

/// What is filed under one shared key.
struct Filed {
    /// Places in `Reach::holdings`, of those who hold it.
    holders: std::ops::Range<usize>,
    /// The shared keys of what it holds.
    held: BTreeSet<NameKey>,
    shared_until: Option<Timestamp>,
    erased_with: Vec<(NameKey, Act<'static>)>,
}

struct Search<'s, S> {
    store: &'s mut S,
    as_of: AsOf,
    filed: BTreeMap<NameKey, Filed>,
    /// Working out a spelling costs more than a look-up, and each event of a link names the same two.
    spellings: BTreeMap<NameKey, Option<LinkEnd>>,
    reach: Reach,
}

enum Halt<E> {
    Excess(Excess),
    Store(E),
}

impl Reach {
    /// `None` where the person has no links, and so only their own events count.
    pub fn find<S: LinkStore>(store: &mut S, own: &[LinkEnd], as_of: AsOf) -> Result<Option<Self>, S::Error> {
        let mut search =
            Search { store, as_of, filed: BTreeMap::new(), spellings: BTreeMap::new(), reach: Self::of(own, as_of) };
        match search.run(own) {
            Ok(has_links) => Ok(has_links.then_some(search.reach)),
            Err(Halt::Excess(excess)) => Ok(Some(Self { excess: Some(excess), ..Self::of(own, as_of) })),
            Err(Halt::Store(error)) => Err(error),
        }
    }

    fn of(own: &[LinkEnd], as_of: AsOf) -> Self {
        let own = own.iter().map(|end| Reached { is_own: true, for_yeses: Some(Vec::new()), ..Reached::new(end) });
        let (holdings, excess, due, positions) = Default::default();
        Self { names: own.collect(), holdings, time: as_of.time, excess, due, positions }
    }

    /// The keys whose events [`history`](Self::history) needs, each with whether that includes the yeses.
    pub fn keys(&self) -> impl Iterator<Item = (NameKey, bool)> {
        self.names.iter().flat_map(|name| [(name.end.key, name.for_yeses.is_some()), (name.end.shared, false)])
    }

    /// The names for which a no counts that the person made at this time. A path that a no can take leads both ways.
    pub fn reached_by_no(&self, time: Timestamp) -> impl Iterator<Item = &LinkEnd> {
        self.names.iter().filter(move |name| time <= name.for_noes.0).map(|name| &name.end)
    }

    /// The names that are surely the person's own: theirs, and those across verified, sole links.
    pub fn own_names(&self) -> impl Iterator<Item = &Subject<'static>> {
        self.names.iter().filter(|name| name.for_yeses.is_some()).filter_map(|name| name.end.name.as_ref())
    }

    /// Whether the person's events of that time went with the erasure of the subject who held their name.
    pub fn is_erased(&self, time: Timestamp) -> bool {
        self.names.iter().any(|name| name.is_own && name.erasure.is_some_and(|erasure| time <= erasure.latest()))
    }

    /// The links between the names that were reached.
    pub fn links(&self) -> impl Iterator<Item = &Holding> {
        self.holdings.iter().filter(|holding| self.names.iter().any(|name| name.end.key == holding.subject.key))
    }

    /// The links that the person has made, under any of their [own names](Self::own_names). Who else holds those is not theirs to see.
    pub fn own_links(&self) -> impl Iterator<Item = &Holding> {
        let is_own = |key| self.names.iter().any(|name| name.for_yeses.is_some() && name.end.key == key);
        self.holdings.iter().filter(move |holding| is_own(holding.subject.key))
    }

    /// Spreads yeses from the person's own names, in both directions.
    fn follow_yeses(&mut self) {
        let mut queue: VecDeque<_> = (0..self.names.len()).filter(|place| self.names[*place].is_own).collect();
        while let Some(place) = queue.pop_front() {
            let Reached { end, for_yeses: Some(path), other_spellings, .. } = &self.names[place] else { continue };
            let mut next = Vec::from_iter(other_spellings.iter().map(|other| (other.key, path.clone())));
            for (number, link) in self.holdings.iter().enumerate().filter(|(_, link)| link.passes_yeses) {
                let both_ways = [(&link.subject, &link.identifier), (&link.identifier, &link.subject)];
                let across = both_ways.into_iter().filter(|(from, _)| from.key == end.key);
                next.extend(across.map(|(_, to)| (to.key, [path, &[number][..]].concat())));
            }
            for (key, path) in next {
                let is_it = |name: &Reached| name.end.key == key && name.for_noes.0 == Timestamp::MAX;
                if let Some(place) = self.names.iter().position(|name| is_it(name) && name.for_yeses.is_none()) {
                    self.names[place].for_yeses = Some(path);
                    queue.push_back(place);
                }
            }
        }
    }
}

impl Reached {
    /// A record that was read back has only the keys of its person's two spellings.
    pub fn is_spelling_of(&self, other: &Self) -> bool {
        let leads_to = |from: &Self, to: &Self| from.other_spellings.iter().any(|end| end.key == to.end.key);
        let is_read_back = |name: &Self| name.is_own && name.end.name.is_none();
        self.end.key == other.end.key
            || leads_to(self, other)
            || leads_to(other, self)
            || (is_read_back(self) && is_read_back(other))
    }

    fn new(end: &LinkEnd) -> Self {
        let (is_own, for_yeses, upward, shared_until, erasure, other_spellings) = Default::default();
        let for_noes = (Timestamp::MIN, Vec::new());
        Self { end: end.clone(), is_own, for_noes, for_yeses, upward, shared_until, erasure, other_spellings }
    }
}

impl<S: LinkStore> Search<'_, S> {
    /// Goes up to holders and then down to what they hold, nearest first. Says whether there is any link.
    fn run(&mut self, own: &[LinkEnd]) -> Result<bool, Halt<S::Error>> {
        own.iter().try_for_each(|end| self.load(end.shared))?;
        let is_empty = |filed: &Filed| filed.holders.is_empty() && filed.held.is_empty();
        if self.reach.due.is_none() && self.filed.values().all(|filed| is_empty(filed) && filed.erased_with.is_empty())
        {
            return Ok(false);
        }
        let start = |end: &LinkEnd| Step { end: end.clone(), until: Timestamp::MAX, path: Vec::new(), is_upward: true };
        let (mut queue, mut linked) = (own.iter().map(start).collect::<VecDeque<_>>(), BTreeSet::new());
        while let Some(step) = queue.pop_front() {
            let Some(place) = self.visit(&step)? else { continue };
            for end in self.reach.names[place].other_spellings.clone() {
                queue.push_front(Step { end, ..step.clone() });
            }
            for next in self.steps_from(&step)? {
                linked.extend(own.iter().all(|end| end.key != next.end.key).then_some(next.end.key));
                queue.push_back(next);
            }
            if linked.len() > MOST_NAMES {
                return Err(Halt::Excess(Excess::TooManyNames));
            }
        }
        self.share_across_spellings();
        self.reach.follow_yeses();
        Ok(true)
    }

    /// A name whose two spellings have different holders has no sole one, and its yeses count for nobody.
    fn share_across_spellings(&mut self) {
        let Reach { names, holdings, .. } = &mut self.reach;
        let holders = |end: &LinkEnd| self.filed.get(&end.shared).map_or(0..0, |filed| filed.holders.clone());
        for name in names {
            for (own, others) in name.other_spellings.iter().map(|other| (holders(&name.end), holders(other))) {
                let differ =
                    |one: usize| others.clone().any(|other| !holdings[one].subject.is_like(&holdings[other].subject));
                if own.clone().any(differ) {
                    own.chain(others).for_each(|number| holdings[number].passes_yeses = false);
                    name.shared_until = Some(Timestamp::MAX);
                }
            }
        }
    }

    fn other_spelling(&mut self, end: &LinkEnd) -> Option<&LinkEnd> {
        let name = end.name.as_ref()?;
        self.spellings.entry(end.key).or_insert_with(|| self.store.other_spelling(name)).as_ref()
    }

    fn other_spellings(&mut self, end: &LinkEnd) -> Vec<LinkEnd> {
        match &end.name {
            Some(_) => Vec::from_iter(self.other_spelling(end).cloned()),
            None => end.also.iter().map(|key| LinkEnd::nameless(*key, *key)).collect(),
        }
    }

    /// Gives the name's place, unless an earlier path to it lets as many noes through.
    fn visit(&mut self, step: &Step) -> Result<Option<usize>, Halt<S::Error>> {
        let is_it = |name: &Reached| (name.end.key, name.end.shared) == (step.end.key, step.end.shared);
        let place = match self.reach.names.iter().position(is_it) {
            Some(place) => place,
            None if step.path.len() > LONGEST_CHAIN => return Err(Halt::Excess(Excess::ChainTooLong)),
            None => {
                self.load(step.end.shared)?;
                let other_spellings = self.other_spellings(&step.end);
                self.reach.names.push(Reached { other_spellings, ..Reached::new(&step.end) });
                self.reach.names.len() - 1
            }
        };
        if self.reach.names[place].is_own && !self.filed[&step.end.shared].holders.is_empty() {
            self.reach.names[place].other_spellings = self.other_spellings(&step.end);
        }
        let (name, filed) = (&mut self.reach.names[place], &self.filed[&step.end.shared]);
        let erasures = filed.erased_with.iter().filter(|(key, _)| *key == step.end.key).map(|(_, erasure)| *erasure);
        (name.shared_until, name.erasure) =
            (filed.shared_until, erasures.max_by_key(|own| (own.latest(), std::cmp::Reverse(own.origin))));
        let is_wider = step.until > name.for_noes.0;
        let is_wider_upward = step.is_upward && Some(step.until) > name.upward;
        if is_wider {
            name.for_noes = (step.until, step.path.clone());
        }
        if is_wider_upward {
            name.upward = Some(step.until);
        }
        Ok((is_wider || is_wider_upward).then_some(place))
    }

    fn steps_from(&mut self, step: &Step) -> Result<Vec<Step>, Halt<S::Error>> {
        let shared = step.end.shared;
        let held = self.filed[&shared].held.clone();
        held.iter().try_for_each(|identifier| self.load(*identifier))?;
        let holdings = &self.reach.holdings;
        let across = |number: usize, is_upward| Step {
            end: if is_upward { &holdings[number].subject } else { &holdings[number].identifier }.clone(),
            until: step.until.min(holdings[number].until),
            path: [&step.path, &[number][..]].concat(),
            is_upward,
        };
        let up = self.filed[&shared].holders.clone().filter(|_| step.is_upward).map(|number| across(number, true));
        let down = held.iter().flat_map(|identifier| self.filed[identifier].holders.clone());
        let down = down.filter(|number| holdings[*number].subject.shared == shared);
        Ok(up.chain(down.map(|number| across(number, false))).collect())
    }

    fn load(&mut self, shared: NameKey) -> Result<(), Halt<S::Error>> {
        if self.filed.contains_key(&shared) {
            return Ok(());
        }
        let mut links = self.store.links(shared).map_err(Halt::Store)?.map_err(Halt::Excess)?;
        self.reach.positions.extend(links.iter().filter_map(|link| Some(link.origin?.position)));
        let is_held = |link: &&Link| link.subject.shared == shared && link.action == LinkAction::Link;
        let held = links.iter().filter(is_held).map(|link| link.identifier.shared).collect();
        links.retain(|link| link.identifier.shared == shared);
        for end in links.iter_mut().flat_map(|link| [&mut link.subject, &mut link.identifier]) {
            let other = self.other_spelling(end).map(|other| other.key);
            end.also.extend(other);
        }
        let store = &mut *self.store;
        let erasure = |end: &LinkEnd| {
            let of_each = end.also.iter().chain([&end.key]).map(|key| store.erasures(*key));
            Ok(of_each.collect::<Result<Vec<_>, _>>()?.concat())
        };
        let Holders { holdings, shared_until, erased_with, due } =
            Holders::new(links, self.as_of, erasure).map_err(Halt::Store)?;
        let first = self.reach.holdings.len();
        self.reach.holdings.extend(holdings);
        self.reach.due = self.reach.due.into_iter().chain(due).min();
        self.filed.insert(shared, Filed { holders: first..self.reach.holdings.len(), held, shared_until, erased_with });
        Ok(())
    }
}
