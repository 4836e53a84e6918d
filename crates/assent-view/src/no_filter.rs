//! A Bloom filter of the keys that have a no.
//!
//! Each row's addresses are looked up in no order, and nearly none has a no. This spares the disk those look-ups.

use crate::{PersonKey, View, ViewError, pack, scan::Scan};

/// 4 MiB. With two million keys it errs once in 200 times.
const WORDS: usize = 1 << 19;

pub(crate) struct NoFilter {
    words: Vec<u64>,
    /// It is not stored, so after a restart it knows nothing until the runs have been read.
    is_complete: bool,
}

impl NoFilter {
    pub fn new(is_complete: bool) -> Self {
        Self { words: vec![0; WORDS], is_complete }
    }

    #[inline]
    pub fn insert(&mut self, key: PersonKey) {
        let (word, bits) = place(key);
        self.words[word] |= bits;
    }

    #[inline]
    pub fn may_contain(&self, key: PersonKey) -> bool {
        let (word, bits) = place(key);
        !self.is_complete || self.words[word] & bits == bits
    }
}

#[inline]
fn place(key: PersonKey) -> (usize, u64) {
    let hash = key.1;
    ((hash >> 18) as usize % WORDS, 1 << (hash & 63) | 1 << (hash >> 6 & 63) | 1 << (hash >> 12 & 63))
}

impl View {
    /// `false` only where the key surely has no no. It needs no disk.
    #[inline]
    pub fn may_have_no(&self, key: PersonKey) -> bool {
        self.state.read().noes.may_contain(key)
    }

    /// Reads a view that was opened from the disk once, which [`may_have_no`](Self::may_have_no) needs to say `false`.
    pub fn index_noes(&self, is_stopped: impl Fn() -> bool) -> Result<(), ViewError> {
        if self.state.read().noes.is_complete {
            return Ok(());
        }
        let (runs, mut found) = (self.state.read().layers.runs.clone(), NoFilter::new(true));
        let mut scan = Scan::new(&[], &runs)?;
        while let Some((key, entry)) = scan.next()? {
            if is_stopped() {
                return Ok(());
            }
            if pack::items(entry.items, &self.shapes).any(|item| item.is_none_or(|(_, bytes)| pack::is_no(bytes))) {
                found.insert(key);
            }
        }
        let noes = &mut self.state.write().noes;
        noes.words.iter_mut().zip(found.words).for_each(|(own, found)| *own |= found);
        noes.is_complete = true;
        Ok(())
    }
}
