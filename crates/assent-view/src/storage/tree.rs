//! One run's sled tree, used so as to avoid sled's troubles. How large values are cut is part of the stored format.

use std::path::PathBuf;

use sled::IVec;

use super::database::guarded;
use crate::ViewError;

/// sled gives a page of 128 KiB a file of its own, and hangs for good if writing that fails. So a key holds only so
/// much of its value, and the rest follows under `x`, the key and a number, ending with a piece that is not full.
const HEAD_BYTES: usize = 32 << 10;
const PIECE_BYTES: usize = 4 << 10;

pub struct Tree {
    tree: sled::Tree,
    path: PathBuf,
}

/// Whether time or memory is the scarcer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Haste {
    Awaited,
    Background,
}

fn piece_key(key: &[u8], number: u32) -> Vec<u8> {
    [b"x", key, &number.to_be_bytes()].concat()
}

impl Tree {
    pub fn new(tree: sled::Tree, path: PathBuf) -> Self {
        Self { tree, path }
    }

    /// The key comes last, so it is never there without its pieces.
    pub fn insert(&self, key: &[u8], value: &[u8]) -> Result<(), ViewError> {
        guarded(&self.path, || {
            let (head, rest) = value.split_at(value.len().min(HEAD_BYTES));
            if head.len() == HEAD_BYTES {
                let (full, last) = rest.as_chunks::<PIECE_BYTES>();
                for (number, piece) in (0..).zip(full.iter().map(|piece| &piece[..]).chain([last])) {
                    self.tree.insert(piece_key(key, number), piece)?;
                }
            }
            self.tree.insert(key, head).map(drop)
        })
    }

    /// What cannot be read counts as damage, since waiting does not mend it.
    pub fn get(&self, key: &[u8]) -> Result<Option<IVec>, ViewError> {
        let read = || {
            let head = self.tree.get(key)?;
            let Some(mut value) = head.as_ref().filter(|head| head.len() == HEAD_BYTES).map(|head| head.to_vec())
            else {
                return Ok(head);
            };
            for number in 0.. {
                let Some(piece) = self.tree.get(piece_key(key, number))? else { return Ok(None) };
                value.extend_from_slice(&piece);
                if piece.len() < PIECE_BYTES {
                    break;
                }
            }
            Ok(Some(value.into()))
        };
        guarded(&self.path, read).map_err(|error| match error {
            ViewError::Io { cause, .. } => self.damaged(&format!("it cannot be read: {cause}")),
            other => other,
        })
    }

    /// sled evicts only after every 64 accesses to one of its 256 cache shards, so it holds on to thousands of pages
    /// whatever its capacity. Reading a page that was just used again, from memory, makes it evict in time.
    pub fn let_go(&self, key: &[u8], haste: Haste) {
        let times = if haste == Haste::Awaited { 24 } else { 64 };
        drop(guarded(&self.path, || (0..times).try_for_each(|_| self.tree.get(key).map(drop))));
    }

    pub fn flush(&self) -> Result<(), ViewError> {
        guarded(&self.path, || self.tree.flush())?;
        super::folder::sync_all_below(&self.path).map_err(ViewError::io(&self.path))
    }

    pub fn damaged(&self, what: &str) -> ViewError {
        ViewError::Damaged(format!("{}: {what}", self.path.display()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::storage::database::open_db;

    #[test]
    fn values_of_any_length_come_back_whole_and_none_gets_a_file() {
        let folder = tempfile::tempdir().unwrap();
        let store = Tree::new(sled::Tree::clone(&open_db(folder.path()).unwrap()), folder.path().to_owned());
        for length in [0, HEAD_BYTES - 1, HEAD_BYTES, HEAD_BYTES + 1, HEAD_BYTES + PIECE_BYTES, 1 << 20] {
            let value: Vec<_> = (0..length).map(|place| (place % 251) as u8).collect();
            let key = [&[length as u8][..], &length.to_be_bytes()].concat();
            store.insert(&key, &value).unwrap();
            assert_eq!(store.get(&key).unwrap().unwrap(), value);
            store.tree.remove(&key).unwrap();
        }
        assert_eq!(std::fs::read_dir(folder.path().join("blobs")).unwrap().count(), 0);
    }
}
