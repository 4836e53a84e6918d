//! One stored value: the entries of some people with neighbouring keys. It is part of the stored format.
//!
//! A count, then for each entry its key and where it ends, then the entries: a subject, and items to the end.

use crate::{PersonKey, varint};

const SLOT: usize = 20;

#[derive(Default)]
pub struct BlockBuilder {
    slots: Vec<u8>,
    entries: Vec<u8>,
}

impl BlockBuilder {
    #[inline]
    pub fn push(&mut self, key: PersonKey, subject: &[u8], items: &[u8]) {
        varint::put_bytes(&mut self.entries, subject);
        self.entries.extend_from_slice(items);
        self.slots.extend_from_slice(&key.0.to_le_bytes());
        self.slots.extend_from_slice(&key.1.to_le_bytes());
        self.slots.extend_from_slice(&(self.entries.len() as u32).to_le_bytes());
    }

    pub fn bytes(&self) -> usize {
        self.slots.len() + self.entries.len()
    }

    pub fn finish(&mut self) -> Vec<u8> {
        let block = [&((self.slots.len() / SLOT) as u32).to_le_bytes(), &self.slots[..], &self.entries].concat();
        self.slots.clear();
        self.entries.clear();
        block
    }
}

#[derive(Clone, Copy)]
pub struct Block<'a> {
    slots: &'a [[u8; SLOT]],
    entries: &'a [u8],
}

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    /// Empty for dead letters and for people of whom only an erasure is left.
    pub subject: &'a [u8],
    pub items: &'a [u8],
}

#[inline]
fn key_in(slot: &[u8; SLOT]) -> PersonKey {
    let (words, _) = slot.as_chunks();
    PersonKey(u64::from_le_bytes(words[0]), u64::from_le_bytes(words[1]))
}

fn end_in(&[.., a, b, c, d]: &[u8; SLOT]) -> usize {
    u32::from_le_bytes([a, b, c, d]) as usize
}

impl<'a> Block<'a> {
    #[inline]
    pub fn new(mut bytes: &'a [u8]) -> Option<Self> {
        let count = u32::from_le_bytes(varint::take_array(&mut bytes)?) as usize;
        let (slots, entries) = bytes.split_at_checked(count.checked_mul(SLOT)?)?;
        Some(Self { slots: slots.as_chunks().0, entries })
    }

    #[inline]
    pub fn key(self, index: usize) -> Option<PersonKey> {
        self.slots.get(index).map(key_in)
    }

    /// The index of the first key that is not before `key`. It looks near `hint` first.
    #[inline]
    pub fn first_not_before(self, key: PersonKey, hint: usize) -> usize {
        let is_before = |slot: &[u8; SLOT]| key_in(slot).wide() < key.wide();
        let start = hint.saturating_sub(1);
        let near = self.slots.get(start..).unwrap_or_default().iter().take(8).position(|slot| !is_before(slot));
        match near {
            Some(steps) if steps > 0 => start + steps,
            _ => self.slots.partition_point(is_before),
        }
    }

    #[inline]
    pub fn entry(self, index: usize) -> Option<Entry<'a>> {
        let start = index.checked_sub(1).map_or(Some(0), |before| self.slots.get(before).map(end_in))?;
        let mut items = self.entries.get(start..end_in(self.slots.get(index)?))?;
        Some(Entry { subject: varint::take_bytes(&mut items)?, items })
    }
}
