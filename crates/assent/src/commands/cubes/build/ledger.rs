//! The events that bear on one purpose, in 40 bytes each, to be looked up by person.
//!
//! It stores and finds; `Rule` alone decides.

use std::{
    hash::{BuildHasher, Hash, Hasher, RandomState},
    panic::resume_unwind,
    thread,
};

use assent_core::{Act, ConsentEvent, EventId, Kind, Name, Subject, Timestamp};
use hashbrown::HashTable;
use siphasher::{sip::SipHasher13, sip128};

/// A shard is sorted within the processor's cache.
const SHARDS: usize = 256;

/// 96 bits of a hash whose key is random, so that two people do not share one by chance or by design.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key([u32; 3]);

#[derive(Clone, Copy)]
pub(super) struct Keyer(u64, u64);

#[derive(Clone, Copy)]
pub(super) struct Entry {
    key: Key,
    /// The place of its `Shape`.
    shape: u32,
    at: Timestamp,
    valid_until: Timestamp,
    /// A hash of the event's id.
    id: u64,
}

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
    shards: Vec<Vec<Entry>>,
}

pub(super) struct Ledger {
    purpose: String,
    shapes: Vec<Shape<String>>,
    shards: Vec<Shard>,
}

/// Entries in the order of their keys, and where those with the same first bits start.
struct Shard {
    entries: Vec<Entry>,
    starts: Vec<u32>,
}

impl Key {
    fn shard(self) -> usize {
        self.0[2] as usize % SHARDS
    }

    /// One of so many buckets, which are in the order of their keys.
    fn bucket(self, buckets: usize) -> usize {
        ((u64::from(self.0[0]) * buckets as u64) >> 32) as usize
    }

    pub fn spread(self) -> u64 {
        u64::from(self.0[0]) << 32 | u64::from(self.0[1])
    }
}

impl Keyer {
    pub fn random() -> Self {
        let secret = RandomState::new();
        Self(secret.hash_one(0), secret.hash_one(1))
    }

    #[inline]
    pub fn key(self, subject: &Subject<'_>) -> Key {
        let hash = sip128::SipHasher13::new_with_keys(self.0, self.1).hash(subject.as_str().as_bytes());
        Key([hash.h1 as u32, (hash.h1 >> 32) as u32, hash.h2 as u32])
    }

    fn id(self, id: EventId<'_>) -> u64 {
        let mut hasher = SipHasher13::new_with_keys(self.0, self.1);
        id.hash(&mut hasher);
        hasher.finish()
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
            shards: vec![Vec::new(); SHARDS],
        }
    }

    #[inline]
    pub fn record(&mut self, event: &ConsentEvent<'_>) {
        let act = event.act(None);
        if act.kind != Kind::Erased && act.purpose.is_some_and(|purpose| purpose != Name::new(&self.purpose)) {
            return;
        }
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
        self.shards[key.shard()].push(Entry { key, shape, at: act.at, valid_until, id: id.unwrap_or(0) });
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

    #[inline]
    pub fn find(&self, key: Option<Key>) -> &[Entry] {
        let Some(key) = key else { return &[] };
        let Shard { entries, starts } = &self.shards[key.shard()];
        let bucket = key.bucket(starts.len() - 1);
        let near = &entries[starts[bucket] as usize..starts[bucket + 1] as usize];
        let near = &near[near.partition_point(|entry| entry.key < key)..];
        &near[..near.partition_point(|entry| entry.key == key)]
    }

    #[inline]
    pub fn act(&self, entry: &Entry) -> Act<'_> {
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

impl Shard {
    /// Each part has the number of shapes that came before its own.
    fn of(parts: Vec<(u32, Vec<Entry>)>) -> Self {
        let unsorted = || {
            parts.iter().flat_map(|(first, entries)| {
                entries.iter().map(move |entry| Entry { shape: first + entry.shape, ..*entry })
            })
        };
        let mut entries: Vec<_> = unsorted().collect();
        let buckets = entries.len() + 1;
        // A counting sort. Each bucket's count becomes its end, and then, as it is filled from there, its start.
        let mut starts = vec![0_u32; buckets + 1];
        entries.iter().for_each(|entry| starts[entry.key.bucket(buckets)] += 1);
        (1..=buckets).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        unsorted().for_each(|entry| {
            let start = &mut starts[entry.key.bucket(buckets)];
            *start -= 1;
            entries[*start as usize] = entry;
        });
        for bounds in starts.windows(2) {
            entries[bounds[0] as usize..bounds[1] as usize].sort_unstable_by_key(|entry| entry.key);
        }
        Self { entries, starts }
    }
}

#[cfg(test)]
mod tests {
    use assent_core::{Policies, PolicyRevision, Status};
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
            (name(&["shop", "SHOP", "urn:v1", "other"]), name(&["urn:v1", "v2"]), name(&["news", "News", "ads"]));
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
            let (rule, keyer) = (policies.rule(Name::new("shop"), Name::new("news"), day(time)), Keyer(1, 2));
            let mut notes = [(); 2].map(|()| Notes::new(keyer, rule.purpose()));
            events.iter().enumerate().for_each(|(index, event)| notes[index % 2].record(event));
            let ledger = Ledger::of(notes.into());

            let spellings = ["1", "2"].map(|name| Subject::new(name).unwrap());
            let whole: Vec<_> = events.iter().filter(|event| spellings.contains(&event.subject)).map(|event| event.act(None)).collect();
            let kept = spellings.iter().flat_map(|name| ledger.find(Some(keyer.key(name))));
            let kept: Vec<_> = kept.map(|entry| ledger.act(entry)).collect();
            prop_assert_eq!(rule.decide(&kept).reason, rule.decide(&whole).reason);
        }
    }
}
