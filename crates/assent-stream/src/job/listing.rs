//! What a partition holds, where that is not simply the observations of the present rows.

use std::{
    hash::{BuildHasher, RandomState},
    sync::LazyLock,
};

use hashbrown::{HashTable, hash_table::Entry};

use super::people::Spellings;

/// Keyed, so that nobody can write a record that passes for the right one.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

pub fn digest(value: &[u8]) -> u64 {
    HASHER.hash_one(value)
}

/// One person's records, end to end: the value's digest, the key's length, and the key.
#[derive(Default)]
pub struct Listing(Vec<u8>);

impl Listing {
    pub fn push(&mut self, key: &[u8], digest: u64) {
        if self.0.is_empty() {
            self.0.reserve_exact(12 + key.len());
        }
        self.0.extend_from_slice(&digest.to_le_bytes());
        self.0.extend_from_slice(&(key.len() as u32).to_le_bytes());
        self.0.extend_from_slice(key);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], u64)> {
        let mut rest = self.0.as_slice();
        std::iter::from_fn(move || {
            let digest = u64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?);
            let length = u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?);
            Some((rest.split_off(..length as usize)?, digest))
        })
    }

    fn first_key(&self) -> &[u8] {
        self.0.get(12..).unwrap_or_default()
    }
}

/// A partition's content by person, in key order. Records that name nobody come under `None`.
#[derive(Default)]
pub struct Found(pub(super) Vec<(Option<Spellings>, Listing)>);

/// Folds a partition's records, oldest first, into what it holds now.
#[derive(Default)]
pub struct FoundBuilder {
    /// One record each. An emptied place is used again.
    records: Vec<(Option<Spellings>, Listing)>,
    by_key: HashTable<(u64, usize)>,
    emptied: Vec<usize>,
}

impl FoundBuilder {
    pub fn record(&mut self, key: &[u8], value: Option<&[u8]>, person: Option<Spellings>) {
        let hash = digest(key);
        let is_key = |&(own, place): &(u64, usize)| own == hash && self.records[place].1.first_key() == key;
        let entry = self.by_key.entry(hash, is_key, |(hash, _)| *hash);
        let Some(value) = value else {
            if let Entry::Occupied(known) = entry {
                let ((_, place), _) = known.remove();
                self.records[place].1 = Listing::default();
                self.emptied.push(place);
            }
            return;
        };
        let (_, place) = *entry.or_insert_with(|| (hash, self.emptied.pop().unwrap_or(self.records.len()))).get();
        let mut listing = Listing::default();
        listing.push(key, digest(value));
        match self.records.get_mut(place) {
            Some(record) => *record = (person, listing),
            None => self.records.push((person, listing)),
        }
    }

    pub fn finish(self) -> Found {
        let mut records = self.records;
        records.retain(|(_, listing)| !listing.is_empty());
        records.sort_unstable_by_key(|(person, _)| *person);
        records.dedup_by(|(person, listing), (previous, joined)| {
            let is_same = person == previous;
            if is_same {
                joined.0.extend_from_slice(&listing.0);
            }
            is_same
        });
        Found(records)
    }
}
