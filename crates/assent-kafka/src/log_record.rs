//! A record with all that Kafka keeps of it, whether it was fetched just now or was packed into another record.

use assent_core::{Position, Timestamp};

use crate::Message;

/// The length that stands for a null.
const NULL: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct LogRecord<'a> {
    pub position: Position,
    pub timestamp: Option<Timestamp>,
    pub key: Option<&'a [u8]>,
    pub value: Option<&'a [u8]>,
    /// Whether it has taken the place of an erased record in the archive, and so comes out of order.
    pub is_replacement: bool,
    headers: Headers<'a>,
}

#[derive(Clone, Copy)]
enum Headers<'a> {
    Of(Message<'a>),
    Packed(&'a [u8]),
}

impl<'a> From<Message<'a>> for LogRecord<'a> {
    #[inline]
    fn from(message: Message<'a>) -> Self {
        let (position, timestamp) = (message.position(), message.timestamp());
        Self {
            position,
            timestamp,
            key: message.key(),
            value: message.value(),
            is_replacement: false,
            headers: Headers::Of(message),
        }
    }
}

impl<'a> LogRecord<'a> {
    /// Those that have a value, in order.
    #[inline]
    pub fn headers(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let (message, mut packed) = match self.headers {
            Headers::Of(message) => (Some(message), &[][..]),
            Headers::Packed(packed) => (None, packed),
        };
        let unpacked = std::iter::from_fn(move || Some((take(&mut packed)??, take(&mut packed)??)));
        message.into_iter().flat_map(Message::headers).chain(unpacked)
    }

    pub fn header(self, name: &str) -> Option<&'a [u8]> {
        self.headers().filter(|(own, _)| *own == name.as_bytes()).last().map(|(_, value)| value)
    }

    /// Appends the timestamp in milliseconds as eight bytes, or zero, and then the key, the value, and each header's
    /// name and value, each after four bytes of length. Numbers are big-endian. The archive stores this form.
    pub fn pack<'h>(self, headers: impl IntoIterator<Item = (&'h [u8], &'h [u8])>, out: &mut Vec<u8>) {
        out.extend(self.timestamp.map_or(0, Timestamp::millis).to_be_bytes());
        let mut put = |bytes: Option<&[u8]>| {
            out.extend(bytes.map_or(NULL, |bytes| bytes.len() as u32).to_be_bytes());
            out.extend_from_slice(bytes.unwrap_or_default());
        };
        put(self.key);
        put(self.value);
        headers.into_iter().flat_map(|(name, value)| [Some(name), Some(value)]).for_each(put);
    }

    /// `None` where the bytes are not from [`pack`](Self::pack).
    #[inline]
    pub fn unpack(position: Position, bytes: &'a [u8]) -> Option<Self> {
        let (millis, mut rest) = bytes.split_first_chunk()?;
        let timestamp = Some(i64::from_be_bytes(*millis)).filter(|millis| *millis > 0).map(Timestamp::from_millis);
        let (key, value) = (take(&mut rest)?, take(&mut rest)?);
        Some(Self { position, timestamp, key, value, is_replacement: false, headers: Headers::Packed(rest) })
    }

    /// One without a key, a value or headers.
    pub fn empty(position: Position, timestamp: Option<Timestamp>) -> Self {
        Self { position, timestamp, key: None, value: None, is_replacement: false, headers: Headers::Packed(&[]) }
    }

    pub fn with(self, key: Option<&'a [u8]>, value: Option<&'a [u8]>) -> Self {
        Self { key, value, ..self }
    }
}

#[inline]
fn take<'a>(bytes: &mut &'a [u8]) -> Option<Option<&'a [u8]>> {
    let (length, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    match u32::from_be_bytes(*length) {
        NULL => Some(None),
        length => bytes.split_off(..length as usize).map(Some),
    }
}
