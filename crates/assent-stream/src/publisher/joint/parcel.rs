//! The records of a short transaction, kept until it is known which producer sends them.

use std::{ops::Range, sync::Arc};

use smallvec::SmallVec;

use crate::publisher::{Place, PublishError, Publisher, Record};

/// A longer transaction would keep the other slots' removals waiting.
const MOST_BYTES: usize = 32 << 10;

/// It is emptied and used again, so that a record costs no allocation.
#[derive(Default)]
pub struct Parcel {
    records: Vec<Kept>,
    headers: Vec<(&'static str, Range<usize>)>,
    bytes: Vec<u8>,
}

struct Kept {
    topic: Arc<str>,
    /// As the slot's own publisher knows it.
    place: Place,
    key: Range<usize>,
    value: Option<Range<usize>>,
    headers: Range<usize>,
}

impl Parcel {
    /// `false` where there is no room for it.
    pub fn push(&mut self, topic: &Arc<str>, place: Place, Record { key, value, headers }: Record<'_>) -> bool {
        let header_bytes: usize = headers.iter().map(|(_, value)| value.len()).sum();
        if self.bytes.len() + key.len() + value.map_or(0, <[u8]>::len) + header_bytes > MOST_BYTES {
            return false;
        }
        let mut keep = |bytes: &[u8]| {
            self.bytes.extend_from_slice(bytes);
            self.bytes.len() - bytes.len()..self.bytes.len()
        };
        let first = self.headers.len();
        self.headers.extend(headers.iter().map(|&(name, value)| (name, keep(value))));
        let headers = first..self.headers.len();
        self.records.push(Kept { topic: topic.clone(), place, key: keep(key), value: value.map(keep), headers });
        true
    }

    pub fn is_empty(&self) -> bool {
        self.records.is_empty()
    }

    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.records.iter().map(|record| record.place)
    }

    /// Moves the records, in order, to the publisher's transaction.
    pub fn unpack(&mut self, publisher: &mut Publisher) -> Result<(), PublishError> {
        let bytes = |range: &Range<usize>| &self.bytes[range.clone()];
        for Kept { topic, place, key, value, headers } in self.records.drain(..) {
            let headers: SmallVec<[_; 2]> =
                self.headers[headers].iter().map(|(name, value)| (*name, bytes(value))).collect();
            let place = (publisher.open(&topic)?, place.1);
            publisher.send(place, bytes(&key), value.as_ref().map(bytes), &headers)?;
        }
        self.headers.clear();
        self.bytes.clear();
        Ok(())
    }
}
