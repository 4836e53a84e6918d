//! Spares a look-up most of the small runs that lack its person. It is kept in memory only.

use crate::PersonKey;

const BITS: u32 = 20;
/// With more keys it would let most look-ups through.
const MOST_KEYS: usize = 1 << BITS;

/// A bit for each start of a key, which a person's two spellings mostly share.
#[derive(Default)]
pub struct KeyBitmap {
    /// Empty until the first key, and after too many.
    words: Vec<u64>,
    keys: usize,
}

fn place(key: PersonKey) -> (usize, u64) {
    let bit = key.0 >> (64 - BITS);
    ((bit / 64) as usize, 1 << (bit % 64))
}

impl KeyBitmap {
    #[inline]
    pub fn add(&mut self, key: PersonKey) {
        match self.keys {
            0 => self.words = vec![0; 1 << BITS >> 6],
            MOST_KEYS => self.words = Vec::new(),
            _ => {}
        }
        self.keys += 1;
        let (word, bit) = place(key);
        if let Some(word) = self.words.get_mut(word) {
            *word |= bit;
        }
    }

    #[inline]
    pub fn may_hold(&self, key: PersonKey) -> bool {
        let (word, bit) = place(key);
        self.words.get(word).is_none_or(|word| word & bit != 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_never_turns_away_a_key_that_was_added_however_many_there_are() {
        let (mut bitmap, key) =
            (KeyBitmap::default(), |number: u64| PersonKey(number.wrapping_mul(0x9e37_79b9_7f4a_7c15), 0));
        (0..1000).for_each(|number| bitmap.add(key(number)));
        assert!((0..1000).all(|number| bitmap.may_hold(key(number))) && !bitmap.may_hold(key(1000)));
        (1000..MOST_KEYS as u64 + 9).for_each(|number| bitmap.add(key(number)));
        assert!((0..MOST_KEYS as u64 + 9).all(|number| bitmap.may_hold(key(number))));
    }
}
