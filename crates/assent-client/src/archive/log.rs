//! Reads one partition of an erasable log: from the archive as far as the input is trimmed, and then from the input.

use std::{collections::BTreeMap, ops::Range};

use assent_kafka::{Edge, LogRecord, StreamError};

use super::{Archive, Each, Entry, Partitions, Topic};
use crate::InputTopic;

/// Visits the records in the range, and then or among them every residue that has replaced one before its end.
///
/// So an erased record may come, or its residue, or both. A residue may be out of order and before the range, since a
/// reader cannot know whether the record was compacted away when it passed that offset.
pub fn read_log(
    partitions: &mut dyn Partitions,
    (input, partition): (InputTopic, i32),
    Range { start: mut next, end }: Range<i64>,
    each: Each<'_>,
) -> Result<(), StreamError> {
    let own = (Topic::Input(input), partition);
    loop {
        let start = partitions.span(own, Edge::Stable)?.start.min(end);
        if next < start {
            read_archived(partitions, (input, partition), next..start, each)?;
            next = start;
        }
        let outcome =
            partitions.read(own, next..end, &mut |record| each(record).map(|()| next = record.position.offset + 1));
        // The input may have been trimmed meanwhile.
        if outcome.is_ok() || partitions.span(own, Edge::Stable)?.start <= next {
            return outcome;
        }
    }
}

/// The same for a range that was seen to be trimmed.
pub fn read_archived(
    partitions: &mut dyn Partitions,
    (input, partition): (InputTopic, i32),
    Range { start: mut next, end }: Range<i64>,
    each: Each<'_>,
) -> Result<(), StreamError> {
    scan(partitions, (input, partition), end, &mut |Entry { position, record, .. }| match record {
        Some(record) if record.is_replacement => each(record),
        Some(record) if position.offset >= next => {
            next = position.offset + 1;
            each(record)
        }
        _ => Ok(()),
    })
}

/// Visits the latest version of each record before `end`, in the order of the offsets. It holds the residues in memory.
pub fn read_archived_in_order(
    partitions: &mut dyn Partitions,
    own: (InputTopic, i32),
    end: i64,
    each: Each<'_>,
) -> Result<(), StreamError> {
    let packed = |Entry { position, record, .. }: &Entry<'_>| match record {
        Some(record) if !record.is_replacement => None,
        Some(record) => {
            let mut bytes = Vec::new();
            record.pack(record.headers(), &mut bytes);
            Some((*position, bytes))
        }
        None => Some((*position, Vec::new())),
    };
    // The end may be from a commit whose marker this partition has yet to get. Reading up to its end waits for that.
    let place = (Topic::Archive, Archive::read(partitions)?.state.partition_of(own.0, own.1));
    let (stable, last) = (partitions.span(place, Edge::Stable)?.end, partitions.span(place, Edge::End)?.end);
    partitions.read(place, stable..last, &mut |_| Ok(()))?;
    let mut replaced = BTreeMap::new();
    scan(partitions, own, end, &mut |entry| {
        replaced.extend(packed(&entry));
        Ok(())
    })?;
    let mut waiting = replaced.iter().peekable();
    let mut give_until = |offset: i64, each: Each<'_>| {
        while let Some((position, bytes)) = waiting.next_if(|(position, _)| position.offset <= offset) {
            LogRecord::unpack(*position, bytes).map_or(Ok(()), &mut *each)?;
        }
        Ok(())
    };
    scan(partitions, own, end, &mut |entry| match entry.record {
        _ if replaced.contains_key(&entry.position) => Ok(()),
        Some(record) if !record.is_replacement => give_until(entry.position.offset, each).and_then(|()| each(record)),
        _ => Err(StreamError::Unavailable("an erasure was carried out meanwhile: try again".to_owned())),
    })?;
    give_until(end, each)
}

/// Compaction can remove a record whose replacement lies past the end that was seen, so this goes on to a quiet end.
fn scan(
    partitions: &mut dyn Partitions,
    (input, partition): (InputTopic, i32),
    end: i64,
    each: &mut dyn FnMut(Entry<'_>) -> Result<(), StreamError>,
) -> Result<(), StreamError> {
    let state = Archive::read(partitions)?.state;
    state.check_goes_on((input, partition), end..i64::MAX)?;
    let own = (Topic::Archive, state.partition_of(input, partition));
    let mut next = 0;
    loop {
        let span = partitions.span(own, Edge::Stable)?;
        if span.end <= next {
            return Ok(());
        }
        partitions.read(own, span.start.max(next)..span.end, &mut |stored| {
            let entry = Entry::read(stored)?;
            let is_wanted =
                (entry.input, entry.position.partition) == (input, partition) && entry.position.offset < end;
            if is_wanted { each(entry) } else { Ok(()) }
        })?;
        next = span.end;
    }
}
