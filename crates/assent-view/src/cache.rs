//! Blocks that were read out of order, in a cache whose size is really bounded.

use crate::storage::Bytes;
use parking_lot::Mutex;

use crate::memo::Memo;

/// About 64 MiB once look-ups have filled it. Sweeps and merges pass it by.
pub const PLACES: usize = 4096;
const LARGEST_BLOCK: usize = 32 << 10;

/// A run's id, and a block's number in it.
pub type BlockId = (u64, usize);

/// Each block has one place, and pushes out whatever was there.
pub struct BlockCache {
    places: Box<[Bucket]>,
    /// For the look-ups whose block is not here.
    pub memo: Memo,
}

type Bucket = Mutex<Option<(BlockId, Bytes)>>;

impl Default for BlockCache {
    fn default() -> Self {
        Self { places: (0..PLACES).map(|_| Mutex::default()).collect(), memo: Memo::default() }
    }
}

impl BlockCache {
    fn bucket(&self, (run, block): BlockId) -> &Bucket {
        &self.places[(run as usize).wrapping_mul(2_654_435_761).wrapping_add(block) % PLACES]
    }

    pub fn get(&self, id: BlockId) -> Option<Bytes> {
        self.bucket(id).lock().as_ref().filter(|(held, _)| *held == id).map(|(_, block)| block.clone())
    }

    pub fn put(&self, id: BlockId, block: &Bytes) {
        if block.len() <= LARGEST_BLOCK {
            *self.bucket(id).lock() = Some((id, block.clone()));
        }
    }
}
