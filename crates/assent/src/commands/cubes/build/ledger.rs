//! The events that bear on a dataset's purposes, in 40 bytes each, to be looked up by person.
//!
//! It stores and finds; `Rule` alone decides.

use std::{hash::BuildHasher, hint::black_box, ops::Range, panic::resume_unwind, thread};

use assent_core::{Act, ConsentEvent, EventId, Kind, Name, Policies, Status, Timestamp, Unmatched};
use assent_engine::Rules;
use hashbrown::HashTable;

use super::{
    key::{Key, Keyer, Keys},
    shard::{Entry, Pages, SHARDS, Shard},
};

/// What many events have in common.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Shape<T> {
    kind: Kind,
    policy: Option<T>,
    version: Option<T>,
    /// Its place among the rules.
    purpose: Option<u8>,
    has_end: bool,
    has_id: bool,
    /// Whether it is a no that is also filed under its subject's shared spelling.
    has_copy: bool,
}

/// What one thread has read.
pub(super) struct Notes<'r> {
    keyer: Keyer,
    rules: &'r Rules,
    policies: &'r Policies,
    aside: Aside,
    shapes: Vec<Shape<String>>,
    shape_places: HashTable<u32>,
    hasher: hashbrown::DefaultHashBuilder,
    shards: Vec<Pages>,
}

pub(super) struct Ledger {
    purposes: Vec<String>,
    shapes: Vec<Shape<String>>,
    shards: Vec<Shard>,
    pub aside: Aside,
}

/// What is noted of events beside their entries.
#[derive(Default)]
pub(super) struct Aside {
    /// The marks of the yeses that a no's key does not lead to: those to other purposes, and under doubtful spellings.
    pub other_yeses: Vec<Vec<u64>>,
    /// How many noes name what no revision defines.
    pub undefined: u64,
    pub has_no_under_address: bool,
}

/// Where the entries of one key are.
pub(super) struct Found<'l>(&'l Shard, Range<usize>);

impl Found<'_> {
    pub fn count(&self) -> usize {
        self.1.len()
    }
}

impl<T> Shape<T> {
    fn map<'s, U>(&'s self, convert: impl Fn(&'s T) -> U) -> Shape<U> {
        let Self { kind, purpose, has_end, has_id, has_copy, .. } = *self;
        let (policy, version) = (self.policy.as_ref().map(&convert), self.version.as_ref().map(&convert));
        Shape { kind, policy, version, purpose, has_end, has_id, has_copy }
    }
}

impl<'r> Notes<'r> {
    pub fn new(keyer: Keyer, rules: &'r Rules, policies: &'r Policies) -> Self {
        Self {
            keyer,
            rules,
            policies,
            aside: Aside::default(),
            shapes: Vec::new(),
            shape_places: HashTable::new(),
            hasher: Default::default(),
            shards: vec![Pages::default(); SHARDS],
        }
    }

    #[inline]
    pub fn record(&mut self, event: &ConsentEvent<'_>) {
        if event.status != Status::Given {
            return self.record_no(event);
        }
        let purpose = event.purpose.as_deref().map(Name::new).filter(|purpose| !purpose.as_str().is_empty());
        let place = purpose.and_then(|purpose| self.rules.all().iter().position(|rule| rule.purpose() == purpose));
        let is_other = purpose.is_some() && place.is_none();
        if is_other || event.subject.shared_spelling().is_some() {
            self.aside.add_yes(self.keyer.mark(&event.subject));
        }
        if !is_other {
            let act = event.act(None);
            self.push(self.keyer.key(&event.subject), (&act, place), act.event_id.map(|id| self.keyer.id(id)), false);
        }
    }

    fn record_no(&mut self, event: &ConsentEvent<'_>) {
        let act = event.act(None);
        self.aside.undefined += u64::from(Unmatched::by_names(&act, self.policies).is_some());
        let concerned = self.rules.all().iter().enumerate().filter(|(_, rule)| rule.concerns(&act));
        // A no whose purpose is misspelt is filed under each that it may mean.
        let times = if act.purpose.is_none() || act.kind.is_blanket() { 1 } else { usize::MAX };
        for place in concerned.take(times).map(|(place, _)| act.purpose.map(|_| place)) {
            let (shared, mark) = (event.subject.shared_spelling(), Some(self.keyer.mark(&event.subject)));
            // As in the view, which keeps no name to list it by, an erasure never counts as unmatched.
            let mark = mark.filter(|_| act.kind != Kind::Erased);
            self.aside.has_no_under_address |= event.subject.identity().contains('@');
            self.push(self.keyer.key(&event.subject), (&act, place), mark, shared.is_some());
            if let Some((shared, copy)) = shared.zip(act.under_another_name()) {
                self.push(self.keyer.key(&shared), (&copy, place), mark, false);
            }
        }
    }

    #[inline(always)]
    fn push(&mut self, key: Key, (act, purpose): (&Act<'_>, Option<usize>), id: Option<u64>, has_copy: bool) {
        let shape = self.place_of(Shape {
            kind: act.kind,
            policy: act.policy.map(Name::as_str),
            version: act.version.map(Name::as_str),
            purpose: purpose.filter(|_| act.purpose.is_some()).map(|place| place as u8),
            has_end: act.valid_until.is_some(),
            // Only a grant can be a retry.
            has_id: id.is_some() && act.kind == Kind::Given,
            has_copy,
        });
        let valid_until = act.valid_until.unwrap_or(Timestamp::MAX);
        self.shards[key.shard(SHARDS)].push(Entry { key, shape, at: act.at, valid_until, id: id.unwrap_or(0) });
    }

    #[inline]
    fn place_of(&mut self, shape: Shape<&str>) -> u32 {
        let Self { shapes, shape_places, hasher, .. } = self;
        let known = |place: &u32| shapes[*place as usize].map(String::as_str);
        let entry = shape_places.entry(
            hasher.hash_one(shape),
            |place| known(place) == shape,
            |place| hasher.hash_one(known(place)),
        );
        let place = *entry.or_insert(shapes.len() as u32).get();
        if place as usize == shapes.len() {
            shapes.push(shape.map(|name| (*name).to_owned()));
        }
        place
    }
}

impl Aside {
    const PAGE: usize = 8192;

    #[inline]
    fn add_yes(&mut self, mark: u64) {
        match self.other_yeses.last_mut().filter(|page| page.len() < Self::PAGE) {
            Some(page) => page.push(mark),
            None => self.other_yeses.push(vec![mark]),
        }
    }
}

impl Ledger {
    pub fn of(all_notes: Vec<Notes<'_>>) -> Self {
        let mut ledger = Self { purposes: Vec::new(), shapes: Vec::new(), shards: Vec::new(), aside: Aside::default() };
        let mut parts = vec![Vec::new(); SHARDS];
        for notes in all_notes {
            for (parts, entries) in parts.iter_mut().zip(notes.shards) {
                parts.push((ledger.shapes.len() as u32, entries));
            }
            ledger.shapes.extend(notes.shapes);
            ledger.purposes = notes.rules.all().iter().map(|rule| rule.purpose().to_string()).collect();
            ledger.aside.other_yeses.extend(notes.aside.other_yeses);
            ledger.aside.undefined += notes.aside.undefined;
            ledger.aside.has_no_under_address |= notes.aside.has_no_under_address;
        }
        ledger.shards = thread::scope(|scope| {
            let shares = parts.chunks_mut(SHARDS.div_ceil(super::threads()));
            let sort = |share: &mut [Vec<_>]| share.iter_mut().map(std::mem::take).map(Shard::of).collect::<Vec<_>>();
            let workers: Vec<_> = shares.map(|share| scope.spawn(move || sort(share))).collect();
            workers.into_iter().flat_map(|worker| worker.join().unwrap_or_else(|panic| resume_unwind(panic))).collect()
        });
        ledger
    }

    pub fn is_empty(&self) -> bool {
        self.shapes.is_empty()
    }

    /// Going through all keys step by step lets the processor wait for many cache misses at once, which is several
    /// times as fast as one key after another.
    pub fn find_all(&self, keys: &[Keys]) -> Vec<[Option<Found<'_>>; 2]> {
        let near = |key: Key| {
            let shard = &self.shards[key.shard(SHARDS)];
            Found(shard, shard.bucket(key))
        };
        let mut all: Vec<_> = keys.iter().map(|[term, bare]| [term.map(near), bare.map(near)]).collect();
        let ends = |entry: &Entry| entry.at.micros().cast_unsigned() ^ u64::from(entry.shape);
        let touch =
            |Found(shard, places): &Found| shard.entries(places.clone()).take(8).map(ends).fold(0, u64::wrapping_add);
        black_box(all.as_flattened().iter().flatten().map(touch).fold(0, u64::wrapping_add));
        for (Found(shard, places), &key) in
            all.as_flattened_mut().iter_mut().flatten().zip(keys.as_flattened().iter().flatten())
        {
            *places = shard.narrow(places.clone(), key);
        }
        all
    }

    /// Puts the acts of all these spellings in the place of `history`.
    #[inline]
    pub fn history<'l>(&'l self, spellings: &[Option<Found<'_>>], history: &mut Vec<Act<'l>>) {
        history.clear();
        for Found(shard, places) in spellings.iter().flatten() {
            history.extend(shard.entries(places.clone()).map(|entry| self.act(entry)));
        }
    }

    pub fn acts_under(&self, key: Key) -> impl Iterator<Item = Act<'_>> {
        let Found(shard, places) = self.find(key);
        shard.entries(places).map(|entry| self.act(entry))
    }

    pub fn find(&self, key: Key) -> Found<'_> {
        let shard = &self.shards[key.shard(SHARDS)];
        Found(shard, shard.narrow(shard.bucket(key), key))
    }

    /// Visits each withdrawal and refusal that has no copy, with its key, its subject's mark, and the latest yes under that key.
    pub fn for_each_no(&self, mut each: impl FnMut(Key, u64, &Act<'_>, Option<Timestamp>)) {
        let mut noes: Vec<&Entry> = Vec::new();
        for mut entries in self.shards.iter().map(|shard| shard.all().peekable()) {
            while let Some(key) = entries.peek().map(|entry| entry.key) {
                let mut latest_yes = None;
                while let Some(entry) = entries.next_if(|entry| entry.key == key) {
                    match &self.shapes[entry.shape as usize] {
                        Shape { kind: Kind::Given, .. } => latest_yes = latest_yes.max(Some(entry.at)),
                        shape => noes.extend((!shape.has_copy && entry.id != 0).then_some(entry)),
                    }
                }
                noes.drain(..).for_each(|entry| each(key, entry.id, &self.act(entry), latest_yes));
            }
        }
    }

    #[inline]
    fn act(&self, entry: &Entry) -> Act<'_> {
        let shape = self.shapes[entry.shape as usize].map(|name| Name::new(name));
        Act {
            policy: shape.policy,
            version: shape.version,
            purpose: shape.purpose.map(|place| Name::new(&self.purposes[usize::from(place)])),
            valid_until: shape.has_end.then_some(entry.valid_until),
            event_id: shape.has_id.then(|| EventId::Uuid(u128::from(entry.id).to_le_bytes())),
            ..Act::blanket(shape.kind, entry.at, None)
        }
    }
}

#[cfg(test)]
mod tests {
    use assent_core::{Conditions, Policies, PolicyRevision, Subject};
    use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    fn day(day: i64) -> Timestamp {
        Timestamp::from_millis(day * 86_400_000)
    }

    fn any_event() -> impl Strategy<Value = ConsentEvent<'static>> {
        let name = |names: &'static [&'static str]| option::weighted(0.8, select(names).prop_map(Into::into));
        let statuses =
            select(&[Status::Given, Status::Given, Status::Given, Status::Refused, Status::Withdrawn, Status::Erased]);
        let names = (
            name(&["shop", "SHOP", "urn:v1", "other"]),
            name(&["urn:v1", "v2"]),
            name(&["news", "News", "ads", " ", "all", "nevs"]),
        );
        ("[1-3]", statuses, 0..9_i64, option::of(0..12_i64), names, name(&["a", "b"])).prop_map(
            |(subject, status, at, end, (policy, version, purpose), event_id)| ConsentEvent {
                policy,
                version,
                purpose,
                event_id,
                valid_until: end.map(day),
                ..ConsentEvent::new(Subject::new(subject).unwrap(), status, day(at))
            },
        )
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..ProptestConfig::with_cases(1000) })]

        #[test]
        fn the_ledger_gives_the_same_answer_as_the_whole_history(events in prop::collection::vec(any_event(), 0..24), time in 0..12_i64, purposes in 1..3_usize) {
            let mut policies = Policies::default();
            policies.add(PolicyRevision::new("shop", "urn:v1", day(0), ["news", "ads"]), None).unwrap();
            policies.add(PolicyRevision::new("shop", "v2", day(6), ["news"]), None).unwrap();
            let mut conditions = Conditions::default();
            conditions.purposes = ["news", "ads"][..purposes].iter().map(ToString::to_string).collect();
            let (rules, keyer) = (Rules::new(&conditions, |purpose| policies.rule(Name::new("shop"), purpose, day(time))), Keyer::random());
            let mut notes = [(); 2].map(|()| Notes::new(keyer, &rules, &policies));
            events.iter().enumerate().for_each(|(index, event)| notes[index % 2].record(event));
            let ledger = Ledger::of(notes.into());

            let spellings = ["1", "2"].map(|name| Subject::new(name).unwrap());
            let whole: Vec<_> = events.iter().filter(|event| spellings.contains(&event.subject)).map(|event| event.act(None)).collect();
            let mut kept = Vec::new();
            ledger.history(&ledger.find_all(&[spellings.each_ref().map(|name| Some(keyer.key(name)))])[0], &mut kept);
            for rule in rules.all() {
                prop_assert_eq!(rule.decide(&kept).reason, rule.decide(&whole).reason);
            }
        }
    }
}
