//! The events that bear on one purpose, in 40 bytes each, to be looked up by person.
//!
//! It stores and finds; `Rule` alone decides.

use std::{hash::BuildHasher, hint::black_box, ops::Range, panic::resume_unwind, thread};

use assent_core::{Act, ConsentEvent, EventId, Kind, Name, Status, Timestamp};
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
    has_purpose: bool,
    has_end: bool,
    has_id: bool,
}

/// What one thread has read.
pub(super) struct Notes {
    keyer: Keyer,
    purpose: String,
    shapes: Vec<Shape<String>>,
    shape_places: HashTable<u32>,
    hasher: hashbrown::DefaultHashBuilder,
    shards: Vec<Pages>,
}

pub(super) struct Ledger {
    purpose: String,
    shapes: Vec<Shape<String>>,
    shards: Vec<Shard>,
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
        let Self { kind, has_purpose, has_end, has_id, .. } = *self;
        let (policy, version) = (self.policy.as_ref().map(&convert), self.version.as_ref().map(&convert));
        Shape { kind, policy, version, has_purpose, has_end, has_id }
    }
}

impl Notes {
    pub fn new(keyer: Keyer, purpose: Name<'_>) -> Self {
        Self {
            keyer,
            purpose: purpose.as_str().to_owned(),
            shapes: Vec::new(),
            shape_places: HashTable::new(),
            hasher: Default::default(),
            shards: vec![Pages::default(); SHARDS],
        }
    }

    #[inline]
    pub fn record(&mut self, event: &ConsentEvent<'_>) {
        let purpose = event.purpose.as_deref().map(Name::new).filter(|purpose| !purpose.as_str().is_empty());
        if event.status != Status::Erased && purpose.is_some_and(|purpose| purpose != Name::new(&self.purpose)) {
            return;
        }
        let act = event.act(None);
        // Only a grant can be a retry.
        let id = act.event_id.filter(|_| act.kind == Kind::Given).map(|id| self.keyer.id(id));
        let shape = self.place_of(Shape {
            kind: act.kind,
            policy: act.policy.map(Name::as_str),
            version: act.version.map(Name::as_str),
            has_purpose: act.purpose.is_some(),
            has_end: act.valid_until.is_some(),
            has_id: id.is_some(),
        });
        let (key, valid_until) = (self.keyer.key(&event.subject), act.valid_until.unwrap_or(Timestamp::MAX));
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

impl Ledger {
    pub fn of(all_notes: Vec<Notes>) -> Self {
        let mut ledger = Self { purpose: String::new(), shapes: Vec::new(), shards: Vec::new() };
        let mut parts = vec![Vec::new(); SHARDS];
        for notes in all_notes {
            for (parts, entries) in parts.iter_mut().zip(notes.shards) {
                parts.push((ledger.shapes.len() as u32, entries));
            }
            ledger.shapes.extend(notes.shapes);
            ledger.purpose = notes.purpose;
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

    #[inline]
    fn act(&self, entry: &Entry) -> Act<'_> {
        let shape = self.shapes[entry.shape as usize].map(|name| Name::new(name));
        Act {
            policy: shape.policy,
            version: shape.version,
            purpose: shape.has_purpose.then(|| Name::new(&self.purpose)),
            valid_until: shape.has_end.then_some(entry.valid_until),
            event_id: shape.has_id.then(|| EventId::Uuid(u128::from(entry.id).to_le_bytes())),
            ..Act::blanket(shape.kind, entry.at, None)
        }
    }
}

#[cfg(test)]
mod tests {
    use assent_core::{Policies, PolicyRevision, Subject};
    use proptest::{option, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    fn day(day: i64) -> Timestamp {
        Timestamp::from_millis(day * 86_400_000)
    }

    fn any_event() -> impl Strategy<Value = ConsentEvent<'static>> {
        let name = |names: &'static [&'static str]| option::weighted(0.8, select(names).prop_map(Into::into));
        let statuses =
            select(&[Status::Given, Status::Given, Status::Given, Status::Refused, Status::Withdrawn, Status::Erased]);
        let names =
            (name(&["shop", "SHOP", "urn:v1", "other"]), name(&["urn:v1", "v2"]), name(&["news", "News", "ads", " "]));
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
        fn the_ledger_gives_the_same_answer_as_the_whole_history(events in prop::collection::vec(any_event(), 0..24), time in 0..12_i64) {
            let mut policies = Policies::default();
            policies.add(PolicyRevision::new("shop", "urn:v1", day(0), ["news", "ads"]), None).unwrap();
            policies.add(PolicyRevision::new("shop", "v2", day(6), ["news"]), None).unwrap();
            let (rule, keyer) = (policies.rule(Name::new("shop"), Name::new("news"), day(time)), Keyer::random());
            let mut notes = [(); 2].map(|()| Notes::new(keyer, rule.purpose()));
            events.iter().enumerate().for_each(|(index, event)| notes[index % 2].record(event));
            let ledger = Ledger::of(notes.into());

            let spellings = ["1", "2"].map(|name| Subject::new(name).unwrap());
            let whole: Vec<_> = events.iter().filter(|event| spellings.contains(&event.subject)).map(|event| event.act(None)).collect();
            let mut kept = Vec::new();
            ledger.history(&ledger.find_all(&[spellings.each_ref().map(|name| Some(keyer.key(name)))])[0], &mut kept);
            prop_assert_eq!(rule.decide(&kept).reason, rule.decide(&whole).reason);
        }
    }
}
