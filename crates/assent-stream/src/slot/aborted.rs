//! Finds the keys whose last record in a partition is an aborted one. A consumer with `read_uncommitted` has applied it.
//!
//! Aborted records lie in the gaps between the offsets of committed ones, so only the gaps are read for them.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use assent_engine::SegmentRoll;
use assent_kafka::{Connection, Message, Reader, StreamError};

use super::HEADERS;

/// Gaps that are nearer to each other are fetched together.
const NEAR: i64 = 20_000;
/// A record, its marker, and the two offsets of the fence that follows before anything else is written.
const NARROWEST_FENCED: i64 = 4;

pub(super) struct Gaps {
    next: i64,
    all: Vec<Range<i64>>,
}

pub(super) struct Aborted {
    offset: i64,
    pub value: Option<Vec<u8>>,
    pub headers: [Option<Vec<u8>>; HEADERS.len()],
}

impl Gaps {
    pub fn from(start: i64) -> Self {
        Self { next: start, all: Vec::new() }
    }

    /// For each committed record, in order.
    #[inline]
    pub fn pass(&mut self, offset: i64) {
        if offset - self.next >= NARROWEST_FENCED {
            self.all.push(self.next..offset);
        }
        self.next = offset + 1;
    }

    /// The partition must have no open transaction before `end`.
    pub fn aborted(
        mut self,
        (connection, committed): (&Connection, &mut Reader),
        partition: (&str, i32),
        (end, is_fenced): (i64, bool),
        patience: Duration,
    ) -> Result<BTreeMap<Vec<u8>, Aborted>, StreamError> {
        self.all.extend((end - self.next >= if is_fenced { NARROWEST_FENCED } else { 2 }).then_some(self.next..end));
        let mut found = BTreeMap::new();
        if self.all.is_empty() {
            return Ok(found);
        }
        let mut reader = Reader::uncommitted(connection, "read-back", Duration::from_millis(1))?;
        for gaps in self.all.chunk_by(|one, next| next.start - one.end < NEAR) {
            reader.read_range(partition, gaps[0].start..gaps[gaps.len() - 1].end, patience, |message| {
                let offset = message.position().offset;
                let is_in_gap =
                    gaps.get(gaps.partition_point(|gap| gap.end <= offset)).is_some_and(|gap| gap.start <= offset);
                if let Some(key) = message.key().filter(|key| is_in_gap && *key != SegmentRoll::KEY) {
                    found.insert(key.to_vec(), Aborted::of(message));
                }
                Ok(())
            })?;
        }
        // A later committed record has made up for an aborted one.
        let first = found.values().map(|aborted| aborted.offset).min().unwrap_or(end);
        committed.read_range(partition, first..self.next, patience, |message| {
            let key = message.key().unwrap_or_default();
            if found.get(key).is_some_and(|aborted| aborted.offset < message.position().offset) {
                found.remove(key);
            }
            Ok(())
        })?;
        Ok(found)
    }
}

impl Aborted {
    fn of(message: Message<'_>) -> Self {
        let headers = HEADERS.map(|header| message.header(header).map(<[u8]>::to_vec));
        Self { offset: message.position().offset, value: message.value().map(<[u8]>::to_vec), headers }
    }
}
