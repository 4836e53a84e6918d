//! One part of the ledger: entries in the order of their keys.

use std::ops::Range;

use assent_core::Timestamp;

use super::key::Key;

/// With this many, a shard is sorted within the processor's cache.
pub(super) const SHARDS: usize = 256;
const PAGE_ENTRIES: usize = 256;

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub key: Key,
    /// The place of what it has in common with other events.
    pub shape: u32,
    pub at: Timestamp,
    pub valid_until: Timestamp,
    /// For a yes a hash of the event's id, and for a no its subject's mark.
    pub id: u64,
}

/// A list that grows without moving. Fresh memory costs more here than the work on it.
#[derive(Clone, Default)]
pub(super) struct Pages(Vec<Vec<Entry>>);

pub(super) struct Shard {
    pages: Vec<Vec<Entry>>,
    /// Where each bucket of keys starts.
    starts: Vec<u32>,
}

impl Pages {
    #[inline]
    pub fn push(&mut self, entry: Entry) {
        if self.0.last().is_none_or(|page| page.len() == PAGE_ENTRIES) {
            self.0.push(Vec::with_capacity(PAGE_ENTRIES));
        }
        if let Some(page) = self.0.last_mut() {
            page.push(entry);
        }
    }
}

impl Shard {
    /// Merges the threads' parts, each with the number of shapes that came before its own.
    pub fn of(parts: Vec<(u32, Pages)>) -> Self {
        let mut pages = Vec::new();
        for (first_shape, mut part) in parts {
            part.0.iter_mut().flatten().for_each(|entry| entry.shape += first_shape);
            pages.append(&mut part.0);
        }
        let mut sorted = pages.concat();
        let buckets = sorted.len() + 1;
        // A counting sort. Each bucket's count becomes its end, and then, as it is filled from there, its start.
        let mut starts = vec![0_u32; buckets + 1];
        sorted.iter().for_each(|entry| starts[entry.key.bucket(buckets)] += 1);
        (1..=buckets).for_each(|bucket| starts[bucket] += starts[bucket - 1]);
        for entry in pages.iter().flatten() {
            let start = &mut starts[entry.key.bucket(buckets)];
            *start -= 1;
            sorted[*start as usize] = *entry;
        }
        for bounds in starts.windows(2) {
            sorted[bounds[0] as usize..bounds[1] as usize].sort_unstable_by_key(|entry| entry.key);
        }
        pages.truncate(sorted.len().div_ceil(PAGE_ENTRIES));
        for (page, entries) in pages.iter_mut().zip(sorted.chunks(PAGE_ENTRIES)) {
            entries.clone_into(page);
        }
        Self { pages, starts }
    }

    pub fn all(&self) -> impl Iterator<Item = &Entry> {
        self.pages.iter().flatten()
    }

    /// The places of the key's entries, and of a few others.
    #[inline]
    pub fn bucket(&self, key: Key) -> Range<usize> {
        let bucket = key.bucket(self.starts.len() - 1);
        self.starts[bucket] as usize..self.starts[bucket + 1] as usize
    }

    /// Just the key's places in its bucket.
    #[inline(always)]
    pub fn narrow(&self, bucket: Range<usize>, key: Key) -> Range<usize> {
        let start = self.first_that_is_not(bucket.clone(), |other| other < key);
        start..self.first_that_is_not(start..bucket.end, |other| other == key)
    }

    #[inline]
    fn first_that_is_not(&self, Range { mut start, mut end }: Range<usize>, holds: impl Fn(Key) -> bool) -> usize {
        while start < end {
            let middle = start.midpoint(end);
            if holds(self.entry(middle).key) { start = middle + 1 } else { end = middle }
        }
        start
    }

    #[inline]
    pub fn entries(&self, places: Range<usize>) -> impl Iterator<Item = &Entry> {
        places.map(|place| self.entry(place))
    }

    #[inline]
    fn entry(&self, place: usize) -> &Entry {
        &self.pages[place / PAGE_ENTRIES][place % PAGE_ENTRIES]
    }
}

#[cfg(test)]
mod tests {
    use assent_core::Subject;

    use super::{super::key::Keyer, *};

    #[test]
    fn every_entry_is_in_its_keys_bucket_across_pages_and_parts() {
        let keyer = Keyer::random();
        let key = |person: u64| keyer.key(&Subject::new(person.to_string()).unwrap());
        let mut parts = vec![(0, Pages::default()), (7, Pages::default())];
        for id in 0..1800 {
            let entry = Entry { key: key(id % 300), shape: 1, at: Timestamp::MIN, valid_until: Timestamp::MAX, id };
            parts[usize::from(id >= 600)].1.push(entry);
        }
        let shard = Shard::of(parts);
        for person in 0..300 {
            let theirs = shard.entries(shard.narrow(shard.bucket(key(person)), key(person)));
            let mut found: Vec<_> = theirs.map(|entry| (entry.id, entry.shape)).collect();
            found.sort_unstable();
            assert_eq!(found, (0..6).map(|n| (person + 300 * n, if n < 2 { 1 } else { 8 })).collect::<Vec<_>>());
        }
    }
}
