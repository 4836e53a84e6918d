//! A Bloom filter of the keys that have a no.
//!
//! Each row's addresses are looked up in no order, and nearly none has a no. This spares the disk those look-ups.

use crate::{PersonKey, View, ViewError, pack, scan::Scan};

/// 4 MiB for each filter. With two million keys it errs once in 200 times.
const WORDS: usize = 1 << 19;

pub(crate) struct NoFilter {
    /// One filter for plain ids, and then one for all else. So a million withdrawals under ids make no address seem to have one.
    words: Vec<u64>,
    /// It is not stored, so after a restart it knows nothing until the runs have been read.
    is_complete: bool,
}

impl NoFilter {
    pub fn new(is_complete: bool) -> Self {
        Self { words: vec![0; 2 * WORDS], is_complete }
    }

    #[inline]
    pub fn insert(&mut self, key: PersonKey, subject: &[u8]) {
        let is_id =
            !subject.is_empty() && subject.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte));
        let (word, bits) = place(key);
        self.words[if is_id { word } else { WORDS + word }] |= bits;
    }

    #[inline]
    fn may_contain(&self, key: PersonKey, may_be_id: bool) -> bool {
        let (word, bits) = place(key);
        !self.is_complete || self.words[WORDS + word] & bits == bits || (may_be_id && self.words[word] & bits == bits)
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
        self.state.read().noes.may_contain(key, true)
    }

    /// The same for the key of an e-mail address, for which it errs less often.
    #[inline]
    pub fn may_have_no_under_email(&self, key: PersonKey) -> bool {
        self.state.read().noes.may_contain(key, false)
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
                found.insert(key, entry.subject);
            }
        }
        let noes = &mut self.state.write().noes;
        noes.words.iter_mut().zip(found.words).for_each(|(own, found)| *own |= found);
        noes.is_complete = true;
        Ok(())
    }
}
