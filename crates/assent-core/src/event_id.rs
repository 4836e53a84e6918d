//! The id that a producer gave to an event.

use std::fmt;

use crate::{Timestamp, name::trim};

/// UUIDs, the usual kind, ignore case and take 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EventId<'a> {
    Uuid([u8; 16]),
    Text(&'a str),
}

const HYPHENS: [usize; 4] = [8, 13, 18, 23];
/// Where each four digits start.
const QUARTETS: [[usize; 2]; 4] = [[0, 4], [9, 14], [19, 24], [28, 32]];
/// Starts an id that is made from a time. The first digit of its seventh byte is a version that no UUID has.
const FROM_TIME: [u8; 8] = *b"stated\xf0\0";

impl<'a> EventId<'a> {
    /// `None` for blank text, which would otherwise make all of a person's grants repeats of each other.
    #[inline]
    pub fn new(text: &'a str) -> Option<Self> {
        let text = trim(text);
        (!text.is_empty()).then(|| read_uuid(text).map_or(Self::Text(text), Self::Uuid))
    }

    /// The id of a grant that has none but the time that it states.
    #[inline]
    pub(crate) fn of(time: Timestamp) -> Self {
        Self::of_hash(time.micros().cast_unsigned())
    }

    /// Stands in for the id of a no whose evidence is erased, so that its repeats are still known.
    #[doc(hidden)]
    #[inline]
    pub fn of_hash(hash: u64) -> Self {
        let mut bytes = [0; 16];
        bytes[..8].copy_from_slice(&FROM_TIME);
        bytes[8..].copy_from_slice(&hash.to_be_bytes());
        Self::Uuid(bytes)
    }

    /// Whether the producer gave it. Assent makes one for a grant that arrives before the time that it states.
    #[inline]
    pub fn is_from_producer(self) -> bool {
        !matches!(self, Self::Uuid(bytes) if bytes.starts_with(&FROM_TIME))
    }
}

#[inline]
fn read_uuid(text: &str) -> Option<[u8; 16]> {
    let text: &[u8; 36] = text.as_bytes().try_into().ok()?;
    let quartet = |at: usize| u64::from(u32::from_be_bytes([text[at], text[at + 1], text[at + 2], text[at + 3]]));
    let mut number = 0_u128;
    for [high, low] in QUARTETS {
        number = number << 32 | u128::from(read_hex(quartet(high) << 32 | quartet(low))?);
    }
    HYPHENS.iter().all(|&at| text[at] == b'-').then(|| number.to_be_bytes())
}

/// Reads the eight digits in a word at once.
#[inline]
fn read_hex(digits: u64) -> Option<u32> {
    const EACH: u64 = 0x0101_0101_0101_0101;
    // Sets the top bit of each ASCII byte that is in the range.
    let within = |bytes: u64, first: u8, last: u8| {
        let reaches = |least: u8| (bytes & (0x7f * EACH)) + u64::from(0x80 - least) * EACH;
        reaches(first) & !reaches(last + 1) & !bytes & (0x80 * EACH)
    };
    let letters = within(digits | (0x20 * EACH), b'a', b'f');
    let values = (digits & (0x0f * EACH)) + 9 * (letters >> 7);
    let pairs = (values | values >> 4) & 0x00ff_00ff_00ff_00ff;
    let halves = (pairs | pairs >> 8) & 0x0000_ffff_0000_ffff;
    (letters | within(digits, b'0', b'9') == 0x80 * EACH).then_some((halves | halves >> 16) as u32)
}

pub(crate) fn is_uuid(text: &str) -> bool {
    read_uuid(text).is_some()
}

impl fmt::Display for EventId<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => formatter.write_str(text),
            Self::Uuid(bytes) => bytes.iter().enumerate().try_for_each(|(index, byte)| {
                write!(formatter, "{}{byte:02x}", if matches!(index, 4 | 6 | 8 | 10) { "-" } else { "" })
            }),
        }
    }
}

impl serde::Serialize for EventId<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_digit_of_a_uuid_is_read_in_either_case_and_nothing_else_passes() {
        for (place, character) in (0..36).flat_map(|place| ('\0'..='\x7f').map(move |character| (place, character))) {
            let mut text = "01234567-89ab-cdef-ABCD-EF0123456789".to_owned();
            text.replace_range(place..=place, &character.to_string());
            let fits = if HYPHENS.contains(&place) { character == '-' } else { character.is_ascii_hexdigit() };
            let number = fits.then(|| u128::from_str_radix(&text.replace('-', ""), 16).unwrap());
            assert_eq!(read_uuid(&text), number.map(u128::to_be_bytes), "{text}");
        }
        assert_eq!(read_uuid("012345\u{b0}-89ab-cdef-ABCD-EF0123456789"), None);
    }
}
