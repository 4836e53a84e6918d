//! The index topic, which says where in a dataset a person's records can be.
//!
//! Each record is a Bloom filter of the names in one range of offsets. Compaction only takes records away, so a filter
//! stays true whoever wrote it and whenever, and its writers need no fencing. What no filter covers is read directly.

mod indexer;
mod segment;

use std::{collections::BTreeMap, ops::Range};

use assent_core::{DatasetName, Subject};
use assent_cube::{Table, addresses_in_value};
use assent_kafka::{Edge, Message, Reader, StreamError, TopicId, topics, wire};

pub use self::indexer::Indexer;
pub(crate) use self::segment::{Entry, Segment};
use crate::{Client, PATIENCE};

/// Filters beyond this are left out, and their ranges read directly.
const MOST_BYTES: usize = 512 << 20;

/// Each partition's segments, by their numbers.
pub(crate) struct Index(BTreeMap<(DatasetName, i32), BTreeMap<u32, Segment>>);

impl Index {
    /// `each` may drop what it does not need of a segment. An index that is absent or forbidden is empty.
    pub fn read(client: &Client, reader: &mut Reader, each: impl Fn(&mut Segment)) -> Result<Self, StreamError> {
        let topic = topics::index(&client.connection, &client.tuning).name;
        let span = match client.inspector.extent(&topic, Edge::Stable) {
            Err(StreamError::Refused(_)) => None,
            found => found?.spans.into_iter().next(),
        };
        let (mut index, mut bytes) = (Self(BTreeMap::new()), 0);
        reader.read_range((&topic, 0), span.unwrap_or_default(), PATIENCE, |message| {
            let Some((partition, number)) = message.key().and_then(read_key) else { return Ok(()) };
            let segments = index.0.entry(partition).or_default();
            bytes -= segments.remove(&number).map_or(0, |old| old.bytes());
            if let Some(mut segment) = message.value().and_then(Segment::read).filter(|_| bytes < MOST_BYTES) {
                each(&mut segment);
                bytes += segment.bytes();
                segments.insert(number, segment);
            }
            Ok(())
        })?;
        Ok(index)
    }

    fn segments(&self, dataset: &DatasetName, partition: i32) -> impl Iterator<Item = (u32, &Segment)> {
        self.0.get(&(dataset.clone(), partition)).into_iter().flatten().map(|(number, segment)| (*number, segment))
    }

    /// The parts of `span` that may have a record with one of the entries, in order.
    pub fn ranges(
        &self,
        (dataset, topic_id, partition): (&DatasetName, TopicId, i32),
        span: Range<i64>,
        entries: &[Entry],
    ) -> Vec<Range<i64>> {
        let segments = self.segments(dataset, partition).map(|(_, segment)| segment);
        let own = segments.filter(|segment| segment.topic_id == topic_id && segment.offsets.end <= span.end);
        let ruled_out = own.filter(|segment| !entries.iter().any(|entry| segment.may_have(*entry)));
        without(span.clone(), ruled_out.map(|segment| segment.offsets.clone()).collect())
    }
}

/// What is left of `whole`, in order. The `parts` may overlap.
pub(crate) fn without(whole: Range<i64>, mut parts: Vec<Range<i64>>) -> Vec<Range<i64>> {
    parts.sort_unstable_by_key(|part| part.start);
    let (mut left, mut next) = (Vec::new(), whole.start);
    for part in parts.into_iter().chain(std::iter::once(whole.end..whole.end)) {
        left.extend(Some(next..part.start.min(whole.end)).filter(|range| !range.is_empty()));
        next = next.max(part.end);
    }
    left
}

fn key(dataset: &DatasetName, partition: i32, number: u32) -> Vec<u8> {
    format!("{dataset}/{partition}/{number}").into_bytes()
}

fn read_key(key: &[u8]) -> Option<((DatasetName, i32), u32)> {
    let mut parts = str::from_utf8(key).ok()?.split('/');
    Some(((parts.next()?.parse().ok()?, parts.next()?.parse().ok()?), parts.next()?.parse().ok()?))
}

/// The term and the bare value that a row's headers give.
pub(crate) fn person_of(message: Message<'_>) -> impl Iterator<Item = Subject<'_>> {
    let is_name = |(header, _): &(&[u8], _)| [wire::SUBJECT, wire::BARE_SUBJECT].map(str::as_bytes).contains(header);
    message.headers().filter(is_name).filter_map(|(_, name)| Subject::new(str::from_utf8(name).ok()?))
}

/// Visits the addresses that a row publishes.
pub(crate) fn addresses_of((key, value): (&[u8], &[u8]), table: Option<&Table>, mut each: impl FnMut(&Subject<'_>)) {
    if !table.is_some_and(|table| table.addresses_in(key, value, &mut each)) {
        addresses_in_value(value, each);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_no_part_covers_is_left() {
        assert_eq!(without(5..100, vec![40..60, 0..10, 20..50, 90..120]), [10..20, 60..90]);
        assert_eq!(without(0..9, vec![3..4, 20..30]), [0..3, 4..9]);
        assert!(without(0..9, vec![0..5, 5..9]).is_empty());
    }
}
