//! A run: one sled database, written once in key order and only read after that.
//!
//! Key `b` with a big-endian number holds a block, `d` with a number a piece of the directory of blocks, `e` with a
//! number a piece of the list of erased people, and `h` the header. Other keys are empty, and are never read.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
};

use serde::{Deserialize, Serialize};
use sled::IVec;

use crate::{
    PersonKey, ViewError,
    block::{Block, BlockBuilder},
    checkpoint::Checkpoint,
    database::{guarded, open_db},
    folder::{self, RunName},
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
    pub name: RunName,
    /// The size of the blocks.
    pub bytes: u64,
    pub bytes_on_disk: u64,
    /// How many erased people may have bytes in this run or an older one.
    pub unpurged: u64,
    /// Sorted.
    pub erased: Vec<PersonKey>,
    /// The first key of each block.
    directory: Vec<PersonKey>,
    db: sled::Db,
    /// After `db`, so that the files are closed before they are removed.
    files: Files,
}

/// A folder that is removed on drop where it is unfinished or superseded.
struct Files {
    path: PathBuf,
    discard: AtomicBool,
}

impl Drop for Files {
    fn drop(&mut self) {
        if *self.discard.get_mut() {
            // sled's threads may still add or remove a file.
            let removed = (0..3).map(|_| fs::remove_dir_all(&self.path)).find(|_| !self.path.exists());
            if removed.is_none() {
                tracing::error!("cannot remove {}, which may hold erased people. Delete it", self.path.display());
            }
        }
    }
}

fn numbered(prefix: u8, number: usize) -> [u8; 5] {
    let [a, b, c, d] = (number as u32).to_be_bytes();
    [prefix, a, b, c, d]
}

impl Run {
    pub fn open(view_folder: &Path, name: RunName) -> Result<(Self, Checkpoint), ViewError> {
        let path = view_folder.join(name.to_string());
        let db = open_db(&path)?;
        let damaged = |what: &str| ViewError::Damaged(format!("{}: {what}", path.display()));
        let get = |key: &[u8]| guarded(&path, || db.get(key))?.ok_or_else(|| damaged("a part is missing"));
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
            name,
            bytes: header.bytes,
            bytes_on_disk: folder::size_of(&path),
            unpurged: header.unpurged,
            erased: keys(b'e', header.erased)?,
            directory: keys(b'd', header.blocks)?,
            db,
            files: Files { path, discard: false.into() },
        };
        Ok((run, header.checkpoint))
    }

    pub fn checkpoint(&self) -> Result<Checkpoint, ViewError> {
        let header = guarded(&self.files.path, || self.db.get(b"h"))?.ok_or_else(ViewError::unreadable_entry)?;
        Ok(serde_json::from_slice::<Header>(&header).map_err(|_| ViewError::unreadable_entry())?.checkpoint)
    }

    /// Reads every block, since sled recovers from damage by silently dropping what came after it.
    pub fn verify(&self) -> Result<(), ViewError> {
        (0..self.blocks()).try_for_each(|number| self.block(number).map(drop))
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

    pub fn block(&self, number: usize) -> Result<IVec, ViewError> {
        let key = numbered(b'b', number);
        let block = guarded(&self.files.path, || {
            // sled evicts only after every 64 accesses to one of its 256 cache shards, so it holds on to thousands
            // of pages whatever its capacity. Reading the page again, from memory, makes it evict in time.
            for _ in 0..24 {
                self.db.get(key)?;
            }
            self.db.get(key)
        })?;
        let is_whole = |bytes: &IVec| Block::new(bytes).and_then(|block| block.key(0)) == Some(self.directory[number]);
        let missing = || ViewError::Damaged(format!("{}: block {number} is missing", self.files.path.display()));
        block.filter(is_whole).ok_or_else(missing)
    }

    /// The files go when the last reader has let go of them.
    pub fn discard(&self) {
        self.files.discard.store(true, Ordering::Relaxed);
    }
}

pub struct RunWriter {
    name: RunName,
    block: BlockBuilder,
    directory: Vec<PersonKey>,
    erased: Vec<PersonKey>,
    bytes: u64,
    leaves: usize,
    db: sled::Db,
    files: Files,
}

impl RunWriter {
    pub fn create(view_folder: &Path, name: RunName) -> Result<Self, ViewError> {
        let files = Files { path: view_folder.join(name.unfinished()), discard: true.into() };
        let db = open_db(&files.path)?;
        Ok(Self {
            name,
            block: BlockBuilder::default(),
            directory: Vec::new(),
            erased: Vec::new(),
            bytes: 0,
            leaves: 0,
            db,
            files,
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
            self.insert(&[a, b, c, d, e], Vec::new())?;
            (1..KEYS_PER_LEAF).try_for_each(|filler| self.insert(&[a, b, c, d, e, filler], Vec::new()))?;
            self.leaves += 1;
        }
        self.insert(&numbered(b'b', self.directory.len() - 1), block)
    }

    fn insert(&self, key: &[u8], value: Vec<u8>) -> Result<(), ViewError> {
        guarded(&self.files.path, || self.db.insert(key, value)).map(drop)
    }

    /// The rename is the commit: a crash leaves the run whole or absent, with its offsets.
    pub fn finish(mut self, view_folder: &Path, checkpoint: Checkpoint, unpurged: u64) -> Result<Run, ViewError> {
        self.end_block()?;
        for (prefix, keys) in [(b'd', &self.directory), (b'e', &self.erased)] {
            for (piece, keys) in keys.chunks(KEYS_PER_PIECE).enumerate() {
                let words = keys.iter().flat_map(|key| [key.0, key.1]);
                self.insert(&numbered(prefix, piece), words.flat_map(u64::to_le_bytes).collect())?;
            }
        }
        let (blocks, erased, bytes) = (self.directory.len(), self.erased.len(), self.bytes);
        let header = serde_json::to_vec(&Header { blocks, erased, bytes, unpurged, checkpoint });
        self.insert(b"h", header.map_err(|error| ViewError::io(&self.files.path)(error.into()))?)?;
        guarded(&self.files.path, || self.db.flush())?;

        // Opening it anew frees all that sled cached while writing.
        let Self { db, mut files, name, .. } = self;
        drop(db);
        let finished = view_folder.join(name.to_string());
        let renamed = Files { path: finished, discard: true.into() };
        folder::commit(&files.path, &renamed.path)?;
        files = renamed;
        let (run, _) = Run::open(view_folder, name)?;
        *files.discard.get_mut() = false;
        Ok(run)
    }
}
