//! A run: one sled tree, written once in key order and only read after that.
//!
//! Key `b` with a big-endian number holds a block, `d` with a number a piece of the directory of blocks, `e` with a
//! number a piece of the list of erased people, and `h` the header. Other keys in `b` are empty, and are never read.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use serde::{Deserialize, Serialize};
use sled::IVec;

use super::{
    Volume,
    tree::{Haste, Tree},
};
use crate::{
    PersonKey, ViewError,
    block::{Block, BlockBuilder},
    checkpoint::Checkpoint,
    key_bitmap::KeyBitmap,
};

/// Larger blocks write faster, and smaller ones make a look-up cheaper.
const BLOCK_BYTES: usize = 16 << 10;
/// sled rewrites a leaf when it splits, and reads a leaf whole. So empty keys run ahead of the blocks: the leaves
/// split while they are still empty, and since a split leaves nine keys behind, each ends up with one block.
/// That writes a third of the bytes and leaves no garbage. Nothing but speed and size rests on it.
const KEYS_PER_LEAF: u8 = 9;
const LEAVES_AHEAD: usize = 3;
const KEYS_PER_PIECE: usize = 128;

#[derive(Serialize, Deserialize)]
struct Header {
    blocks: usize,
    erased: usize,
    bytes: u64,
    unpurged: u64,
    checkpoint: Checkpoint,
}

pub struct Run {
    /// No other run of this process has it.
    pub id: u64,
    /// The number of the last buffer that it holds.
    pub last: u64,
    /// The size of the blocks.
    pub bytes: u64,
    /// How many erased people may have bytes in this run or an older one.
    pub unpurged: u64,
    /// Sorted.
    pub erased: Vec<PersonKey>,
    pub bitmap: KeyBitmap,
    /// The first key of each block.
    directory: Vec<PersonKey>,
    store: Tree,
    /// After `store`, which keeps its files open.
    pub volume: Arc<Volume>,
}

fn numbered(prefix: u8, number: usize) -> [u8; 5] {
    let [a, b, c, d] = (number as u32).to_be_bytes();
    [prefix, a, b, c, d]
}

impl Run {
    pub fn open(volume: &Arc<Volume>, last: u64) -> Result<(Self, Checkpoint), ViewError> {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let store = volume.store(last)?;
        let damaged = |what: &str| store.damaged(what);
        let get = |key: &[u8]| store.get(key)?.ok_or_else(|| damaged("a part is missing"));
        let header: Header = serde_json::from_slice(&get(b"h")?).map_err(|_| damaged("the header cannot be read"))?;
        let keys = |prefix: u8, count: usize| {
            let mut keys = Vec::new();
            for piece in 0..count.div_ceil(KEYS_PER_PIECE) {
                let bytes = get(&numbered(prefix, piece))?;
                let (pairs, _) = bytes.as_chunks::<8>().0.as_chunks();
                keys.extend(
                    pairs.iter().map(|&[high, low]| PersonKey(u64::from_le_bytes(high), u64::from_le_bytes(low))),
                );
            }
            if keys.len() == count { Ok(keys) } else { Err(damaged("a list is cut short")) }
        };
        let run = Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            last,
            bytes: header.bytes,
            unpurged: header.unpurged,
            erased: keys(b'e', header.erased)?,
            bitmap: KeyBitmap::default(),
            directory: keys(b'd', header.blocks)?,
            store,
            volume: volume.clone(),
        };
        Ok((run, header.checkpoint))
    }

    /// The header is written last, so a run that a crash has cut short has none.
    pub fn open_if_finished(volume: &Arc<Volume>, buffer: u64) -> Result<Option<(Self, Checkpoint)>, ViewError> {
        let is_finished = volume.has_tree(buffer) && volume.store(buffer)?.get(b"h")?.is_some();
        is_finished.then(|| Self::open(volume, buffer)).transpose()
    }

    pub fn is_first_in_volume(&self) -> bool {
        self.last == self.volume.name.last
    }

    pub fn checkpoint(&self) -> Result<Checkpoint, ViewError> {
        let header = self.store.get(b"h")?.ok_or_else(ViewError::unreadable_entry)?;
        Ok(serde_json::from_slice::<Header>(&header).map_err(|_| ViewError::unreadable_entry())?.checkpoint)
    }

    /// Reads every block, since sled recovers from damage by silently dropping what came after it.
    pub fn verify(&mut self) -> Result<(), ViewError> {
        for number in 0..self.blocks() {
            let bytes = self.block(number, Haste::Awaited)?;
            let block = Block::new(&bytes).ok_or_else(ViewError::unreadable_entry)?;
            (0..).map_while(|index| block.key(index)).for_each(|key| self.bitmap.add(key));
        }
        Ok(())
    }

    pub fn blocks(&self) -> usize {
        self.directory.len()
    }

    /// Whether `key` would be in this block.
    #[inline]
    pub fn covers(&self, number: usize, key: PersonKey) -> bool {
        self.directory[number] <= key && self.directory.get(number + 1).is_none_or(|&next| key < next)
    }

    pub fn block_for(&self, key: PersonKey) -> Option<usize> {
        self.directory.partition_point(|&first| first <= key).checked_sub(1)
    }

    pub fn block(&self, number: usize, haste: Haste) -> Result<IVec, ViewError> {
        let key = numbered(b'b', number);
        let block = self.store.get(&key)?;
        self.store.let_go(&key, haste);
        let is_whole = |bytes: &IVec| Block::new(bytes).and_then(|block| block.key(0)) == Some(self.directory[number]);
        let missing = || self.store.damaged(&format!("block {number} is missing"));
        block.filter(is_whole).ok_or_else(missing)
    }
}

/// Where a new run goes.
pub enum Home {
    Draft(Volume),
    /// After the runs that it has.
    Shared(Arc<Volume>),
}

impl Home {
    fn volume(&self) -> &Volume {
        match self {
            Self::Draft(volume) => volume,
            Self::Shared(volume) => volume,
        }
    }
}

pub struct RunWriter {
    last: u64,
    block: BlockBuilder,
    directory: Vec<PersonKey>,
    erased: Vec<PersonKey>,
    bytes: u64,
    bitmap: KeyBitmap,
    leaves: usize,
    store: Tree,
    /// After `store`, which keeps its files open.
    home: Home,
}

impl RunWriter {
    pub fn create(home: Home, last: u64) -> Result<Self, ViewError> {
        Ok(Self {
            last,
            block: BlockBuilder::default(),
            directory: Vec::new(),
            erased: Vec::new(),
            bytes: 0,
            bitmap: KeyBitmap::default(),
            leaves: 0,
            store: home.volume().store(last)?,
            home,
        })
    }

    /// Keys must ascend.
    #[inline]
    pub fn push(&mut self, key: PersonKey, subject: &[u8], items: &[u8], is_erased: bool) -> Result<(), ViewError> {
        if self.block.bytes() == 0 {
            self.directory.push(key);
        }
        if is_erased {
            self.erased.push(key);
        }
        self.bitmap.add(key);
        self.block.push(key, subject, items);
        if self.block.bytes() >= BLOCK_BYTES { self.end_block() } else { Ok(()) }
    }

    fn end_block(&mut self) -> Result<(), ViewError> {
        if self.block.bytes() == 0 {
            return Ok(());
        }
        let block = self.block.finish();
        self.bytes += block.len() as u64;
        while self.leaves < self.directory.len() + LEAVES_AHEAD {
            let [a, b, c, d, e] = numbered(b'b', self.leaves);
            self.store.insert(&[a, b, c, d, e], &[])?;
            (1..KEYS_PER_LEAF).try_for_each(|filler| self.store.insert(&[a, b, c, d, e, filler], &[]))?;
            self.leaves += 1;
        }
        let key = numbered(b'b', self.directory.len() - 1);
        self.store.insert(&key, &block)?;
        // A catch-up has no time for this, and no datasets to share the memory with.
        if let Home::Draft(_) = self.home {
            self.store.let_go(&key, Haste::Background);
        }
        Ok(())
    }

    /// A crash leaves the run whole or absent, with its offsets.
    pub fn finish(mut self, checkpoint: Checkpoint, unpurged: u64) -> Result<Run, ViewError> {
        self.end_block()?;
        for (prefix, keys) in [(b'd', &self.directory), (b'e', &self.erased)] {
            for (piece, keys) in keys.chunks(KEYS_PER_PIECE).enumerate() {
                let words = keys.iter().flat_map(|key| [key.0, key.1]);
                self.store.insert(&numbered(prefix, piece), &words.flat_map(u64::to_le_bytes).collect::<Vec<_>>())?;
            }
        }
        let (blocks, erased, bytes) = (self.directory.len(), self.erased.len(), self.bytes);
        let header = serde_json::to_vec(&Header { blocks, erased, bytes, unpurged, checkpoint });
        let header = header.map_err(|error| ViewError::io(self.home.volume().path())(error.into()))?;
        // sled recovers its writes in order, so the header commits a run in a shared volume.
        self.store.insert(b"h", &header)?;
        self.store.flush()?;
        drop(self.store);
        let volume = match self.home {
            Home::Draft(draft) => Arc::new(draft.commit()?),
            Home::Shared(volume) => volume,
        };
        let (run, _) = Run::open(&volume, self.last)?;
        volume.keep();
        Ok(Run { bitmap: self.bitmap, ..run })
    }
}
