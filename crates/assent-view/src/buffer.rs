//! The events that are not in a run yet.

use std::hint::black_box;

use hashbrown::{HashMap, HashSet, HashTable, hash_table};

use crate::{PersonKey, pack, varint};

/// Two buffers are most of the memory during a catch-up: one fills while one is written.
const MOST_LINK_BYTES: usize = 16 << 20;
/// A little short of where the table would double.
const MOST_PEOPLE: usize = 225_000;

/// How many people's memory is loaded into the processor's cache at a time.
pub const WARM_AHEAD: usize = 32;

/// Each person's items form a chain through one byte array, newest first. The last link holds the subject.
#[derive(Clone, Default)]
pub struct Buffer {
    people: HashTable<Chain>,
    /// Links: how far back the next link starts (0 at the end), and a length with that many bytes.
    links: Vec<u8>,
    erased: HashSet<PersonKey>,
    letters: HashSet<PersonKey>,
    /// For the chains that began without a subject: the one that came later, or nothing.
    late_subjects: HashMap<PersonKey, Box<[u8]>>,
}

#[derive(Clone, Copy)]
pub struct Chain {
    pub key: PersonKey,
    head: usize,
}

impl Buffer {
    /// An empty buffer with room for as much as this one holds.
    pub fn as_roomy(&self) -> Self {
        let (people, links) = (self.people.len(), self.links.len());
        Self {
            people: HashTable::with_capacity(people),
            links: Vec::with_capacity(links + links / 8),
            ..Self::default()
        }
    }

    pub fn clear(&mut self) {
        self.people.clear();
        self.links.clear();
        self.erased.clear();
        self.letters.clear();
        self.late_subjects.clear();
    }

    #[inline]
    pub fn add(&mut self, key: PersonKey, subject: &[u8], item: &[u8]) {
        let links = &mut self.links;
        if subject.is_empty() && key >= PersonKey::FIRST_PERSON && !pack::is_link(item) {
            self.late_subjects.entry(key).or_default();
        } else if let Some(late) = self.late_subjects.get_mut(&key) {
            *late = subject.into();
        }
        let chain =
            match self.people.entry(key.fingerprint(), |chain| chain.key == key, |chain| chain.key.fingerprint()) {
                hash_table::Entry::Occupied(known) => known.into_mut(),
                hash_table::Entry::Vacant(place) => {
                    let head = links.len();
                    links.push(0);
                    varint::put_bytes(links, subject);
                    place.insert(Chain { key, head }).into_mut()
                }
            };
        let head = links.len();
        varint::put(links, (head - chain.head) as u64);
        varint::put_bytes(links, item);
        chain.head = head;
        if pack::is_erasure(item) {
            self.erased.insert(key);
        } else if key < PersonKey::FIRST_PERSON {
            self.letters.insert(key);
        }
    }

    /// A copy with the dead letters alone.
    pub fn letters(&self) -> Self {
        let (mut copy, mut items) = (Self::default(), Vec::new());
        for chain in self.letters.iter().filter_map(|&key| self.find(key)) {
            items.clear();
            self.read(chain, &mut items);
            copy.add(chain.key, &[], &items);
        }
        copy
    }

    pub fn is_full(&self) -> bool {
        self.links.len() >= MOST_LINK_BYTES || self.people.len() >= MOST_PEOPLE
    }

    pub fn erased(&self) -> &HashSet<PersonKey> {
        &self.erased
    }

    #[inline]
    pub fn find(&self, key: PersonKey) -> Option<Chain> {
        self.people.find(key.fingerprint(), |chain| chain.key == key).copied()
    }

    /// Appends the items under these keys.
    #[inline]
    pub fn gather(&self, keys: &[PersonKey], items: &mut Vec<u8>) {
        for chain in keys.iter().filter_map(|&key| self.find(key)) {
            self.read(chain, items);
        }
    }

    /// Appends the chain's items, and gives its subject.
    #[inline]
    pub fn read(&self, chain: Chain, items: &mut Vec<u8>) -> &[u8] {
        let mut at = chain.head;
        loop {
            let mut link = &self.links[at..];
            let back = varint::take(&mut link).unwrap_or(0);
            let bytes = varint::take_bytes(&mut link).unwrap_or_default();
            if back == 0 {
                return if bytes.is_empty() {
                    self.late_subjects.get(&chain.key).map_or(bytes, |late| late)
                } else {
                    bytes
                };
            }
            items.extend_from_slice(bytes);
            at -= back as usize;
        }
    }

    /// Loads the start of each chain into the processor's cache. The loads overlap, which reading chain by chain cannot.
    pub fn warm(&self, chains: &[Chain]) {
        // Most chains are a subject and, right after it, one item.
        let around = |at: usize| self.links[at.saturating_sub(16)] ^ self.links.get(at + 44).unwrap_or(&0);
        let second = |head: usize| head - varint::take(&mut &self.links[head..]).unwrap_or(0) as usize;
        black_box(chains.iter().fold(0, |sum, chain| sum ^ around(chain.head)));
        black_box(chains.iter().fold(0, |sum, chain| sum ^ around(second(chain.head))));
    }

    /// The same for the table's places of people who are about to be added.
    #[inline]
    pub fn warm_places(&self, keys: impl Iterator<Item = PersonKey>) {
        let first_match = |key: PersonKey| self.people.find(key.fingerprint(), |_| true).map_or(0, |chain| chain.head);
        black_box(keys.map(first_match).fold(0, |sum, head| sum ^ head));
    }

    pub fn sorted(&self) -> Vec<Chain> {
        let mut chains: Vec<_> = self.people.iter().copied().collect();
        chains.sort_unstable_by_key(|chain| chain.key.wide());
        chains
    }
}
