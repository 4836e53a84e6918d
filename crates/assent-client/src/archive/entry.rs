//! One record of the archive, which wraps a record of an input topic.

use assent_core::Position;
use assent_kafka::{LogRecord, StreamError};

use crate::InputTopic;

pub struct Entry<'a> {
    pub input: InputTopic,
    /// In the input topic.
    pub position: Position,
    /// `None` for a tombstone.
    pub record: Option<LogRecord<'a>>,
}

impl<'a> Entry<'a> {
    /// The input, then its partition and offset, big-endian.
    pub fn key(input: InputTopic, Position { partition, offset }: Position) -> [u8; 13] {
        let mut key = [input as u8; 13];
        key[1..5].copy_from_slice(&partition.to_be_bytes());
        key[5..].copy_from_slice(&offset.to_be_bytes());
        key
    }

    /// In the place of what `out` holds. The first byte is 1 for a record as it was moved, and 2 for a replacement.
    pub fn value<'h>(
        record: LogRecord<'_>,
        headers: impl IntoIterator<Item = (&'h [u8], &'h [u8])>,
        out: &mut Vec<u8>,
    ) {
        out.clear();
        out.push(1 + u8::from(record.is_replacement));
        record.pack(headers, out);
    }

    /// A record that cannot be read may hold a withdrawal, so it is never passed over.
    #[inline]
    pub fn read(stored: LogRecord<'a>) -> Result<Self, StreamError> {
        let read = || {
            let (input, rest) = stored.key?.split_first()?;
            let (partition, offset) = rest.split_first_chunk()?;
            let position = Position {
                partition: i32::from_be_bytes(*partition),
                offset: i64::from_be_bytes(offset.try_into().ok()?),
            };
            let record = match stored.value {
                None => None,
                Some([version @ (1 | 2), packed @ ..]) => {
                    let mut record = LogRecord::unpack(position, packed)?;
                    record.is_replacement = *version == 2;
                    Some(record)
                }
                Some(_) => return None,
            };
            Some(Self { input: *InputTopic::ALL.get(usize::from(*input))?, position, record })
        };
        read().ok_or_else(|| {
            StreamError::Refused(format!(
                "the archive's record at {} is not one that this Assent writes. Run a later Assent, or restore a backup",
                stored.position
            ))
        })
    }
}
