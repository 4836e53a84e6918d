//! What look-ups found in blocks that the cache did not have. People who are active lie all over a large run, so their
//! blocks do not fit in memory, but their entries do.

use hashbrown::HashMap;
use parking_lot::Mutex;

use crate::PersonKey;

const SHARDS: usize = 16;
/// Up to 48 MiB in all, since a person with links takes several entries. A shard that is full starts again.
const SHARD_BYTES: usize = 3 << 20;
const ENTRY_OVERHEAD: usize = 64;
const LARGEST_ENTRY: usize = 4 << 10;

/// A run's id, and a key that it may or may not have. A run never changes, so nothing here goes out of date.
type EntryId = (u64, PersonKey);

#[derive(Default)]
pub struct Memo([Mutex<Shard>; SHARDS]);

#[derive(Default)]
struct Shard {
    items: HashMap<EntryId, Box<[u8]>>,
    bytes: usize,
}

impl Memo {
    fn shard(&self, (_, key): EntryId) -> &Mutex<Shard> {
        &self.0[(key.fingerprint() >> 32) as usize % SHARDS]
    }

    /// Appends the entry's items, and says whether they were known.
    pub fn recall(&self, id: EntryId, items: &mut Vec<u8>) -> bool {
        self.shard(id).lock().items.get(&id).inspect(|known| items.extend_from_slice(known)).is_some()
    }

    pub fn note(&self, id: EntryId, items: &[u8]) {
        if items.len() > LARGEST_ENTRY {
            return;
        }
        let (mut shard, bytes) = (self.shard(id).lock(), items.len() + ENTRY_OVERHEAD);
        if shard.bytes + bytes > SHARD_BYTES {
            *shard = Shard::default();
        }
        shard.bytes += bytes;
        shard.items.insert(id, items.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_only_what_was_noted_of_that_run_and_stays_within_its_size() {
        let (memo, key) = (Memo::default(), |number| PersonKey(number, 0));
        for number in 0..900_000 {
            let mut items = vec![7];
            memo.note((1, key(number)), &number.to_le_bytes());
            assert!(!memo.recall((2, key(number)), &mut items) && memo.recall((1, key(number)), &mut items));
            assert_eq!(items, [&[7][..], &number.to_le_bytes()].concat());
        }
        assert!(memo.0.iter().all(|shard| shard.lock().items.len() <= SHARD_BYTES / ENTRY_OVERHEAD));
    }
}
