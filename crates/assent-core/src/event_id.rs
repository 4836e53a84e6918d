//! The id that a producer gave to an event.

use std::fmt;

use crate::name::trim;

/// UUIDs, the usual kind, ignore case and take 16 bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EventId<'a> {
    Uuid([u8; 16]),
    Text(&'a str),
}

const HYPHENS: [usize; 4] = [8, 13, 18, 23];
const DIGIT_PAIRS: [usize; 16] = [0, 2, 4, 6, 9, 11, 14, 16, 19, 21, 24, 26, 28, 30, 32, 34];
const NOT_HEX: u8 = 0x10;
const HEX_VALUES: [u8; 256] = {
    let mut values = [NOT_HEX; 256];
    let mut value = 0;
    while value < 16 {
        values[b"0123456789abcdef"[value] as usize] = value as u8;
        values[b"0123456789ABCDEF"[value] as usize] = value as u8;
        value += 1;
    }
    values
};

impl<'a> EventId<'a> {
    /// `None` for blank text, which would otherwise make all of a person's grants repeats of each other.
    pub fn new(text: &'a str) -> Option<Self> {
        let text = trim(text);
        (!text.is_empty()).then(|| read_uuid(text).map_or(Self::Text(text), Self::Uuid))
    }
}

fn read_uuid(text: &str) -> Option<[u8; 16]> {
    let text: &[u8; 36] = text.as_bytes().try_into().ok()?;
    let (mut bytes, mut seen) = ([0; 16], 0);
    for (byte, at) in bytes.iter_mut().zip(DIGIT_PAIRS) {
        let (high, low) = (HEX_VALUES[usize::from(text[at])], HEX_VALUES[usize::from(text[at + 1])]);
        seen |= high | low;
        *byte = (high << 4) | low;
    }
    (seen & NOT_HEX == 0 && HYPHENS.iter().all(|&at| text[at] == b'-')).then_some(bytes)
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
