//! Keeps the index in line with the partitions that one instance owns.

use std::{collections::BTreeMap, ops::Range};

use assent_core::{DatasetName, Timestamp};
use assent_cube::{Table, parts_of_key};
use assent_kafka::{Appender, Edge, Message, Reader, StreamError, TopicAdmin, TopicId, WholeRecord, topics};

use super::{Entry, Index, Segment, addresses_of, key, person_of};
use crate::{Client, PATIENCE, TIMEOUT};

/// So many entries close a segment, which then has about 16,000 rows.
const FULL: usize = 32_768;
/// Fewer offsets than this are quick to read directly. While a partition grows, it may have 16 times as many.
const SHORT_TAIL: i64 = 1024;

pub struct Indexer<'c> {
    client: &'c Client,
    partitions: BTreeMap<(DatasetName, i32), Progress>,
}

#[derive(Clone, Copy, Default)]
struct Progress {
    topic_id: TopicId,
    /// The number and the start of the last segment, which is written again as it grows.
    last: (u32, i64),
    indexed: i64,
    /// One more than the highest number in the index.
    count: u32,
    pass_began: Timestamp,
    /// The partition's end at the last look.
    seen: i64,
}

/// What writing needs, which is made only once there is work.
struct Writer {
    reader: Reader,
    appender: Appender,
    topic: String,
}

impl<'c> Indexer<'c> {
    pub fn new(client: &'c Client) -> Self {
        Self { client, partitions: BTreeMap::new() }
    }

    /// Indexes what these partitions have gained. It gives up once `is_stopped`.
    pub fn update(
        &mut self,
        owned: &[(DatasetName, i32, Option<Table>)],
        now: Timestamp,
        is_stopped: &dyn Fn() -> bool,
    ) -> Result<(), StreamError> {
        let Client { connection, inspector, tuning, .. } = self.client;
        let names: Vec<_> = owned.iter().map(|(dataset, ..)| connection.dataset_topic(dataset)).collect();
        let mut distinct = names.clone();
        distinct.dedup();
        let infos = inspector.describe(&distinct)?;
        let exists = |((_, partition, _), topic): &(&(_, i32, _), &String)| {
            infos.get(*topic).is_some_and(|info| *partition < info.partitions)
        };
        let existing: Vec<_> = owned.iter().zip(&names).filter(exists).collect();
        let places: Vec<_> = existing.iter().map(|((_, partition, _), topic)| (topic.as_str(), *partition)).collect();
        let (mut stored, mut writer, mut known) = (None, None, std::mem::take(&mut self.partitions));
        for (((dataset, partition, table), topic), end) in
            existing.into_iter().zip(inspector.offsets(&places, Edge::Stable)?)
        {
            if end < SHORT_TAIL {
                continue;
            }
            let (place, topic_id) = ((dataset.clone(), *partition), infos[topic].id);
            let mut progress = match known.remove(&place) {
                Some(progress) => progress,
                None => Progress::stored(self.stored(&mut stored)?, &place),
            };
            // A new pass forgets the names in the records that compaction has taken away.
            let is_due = now.since(progress.pass_began) > tuning.max_compaction_lag;
            if is_due || progress.topic_id != topic_id || end < progress.indexed {
                progress = Progress { topic_id, last: (0, 0), indexed: 0, pass_began: now, ..progress };
            }
            let is_quiet = std::mem::replace(&mut progress.seen, end) == end || progress.indexed == 0;
            if end - progress.indexed >= if is_quiet { SHORT_TAIL } else { 16 * SHORT_TAIL } {
                let writer = match &mut writer {
                    Some(writer) => writer,
                    none => none.insert(Writer::new(self.client)?),
                };
                let start = inspector.offsets(&[(topic, *partition)], Edge::Start)?.pop().unwrap_or(0);
                writer.index(
                    (&place, topic, table.as_ref()),
                    start.max(progress.last.1)..end,
                    &mut progress,
                    is_stopped,
                )?;
            }
            self.partitions.insert(place, progress);
        }
        Ok(())
    }

    fn stored<'i>(&self, stored: &'i mut Option<Index>) -> Result<&'i Index, StreamError> {
        match stored {
            Some(index) => Ok(index),
            none => Ok(none.insert(Index::read(self.client, &mut self.client.reader()?, |own| own.bits = Vec::new())?)),
        }
    }
}

impl Progress {
    /// Where the partition's former owner has left off.
    fn stored(index: &Index, (dataset, partition): &(DatasetName, i32)) -> Self {
        let segments = || index.segments(dataset, *partition);
        let Some((number, last)) = segments().max_by_key(|(number, own)| (own.pass_began, *number)) else {
            return Self::default();
        };
        Self {
            topic_id: last.topic_id,
            last: (number, last.offsets.start),
            indexed: last.offsets.end,
            count: segments().map(|(number, _)| number.saturating_add(1)).max().unwrap_or(0),
            pass_began: last.pass_began,
            seen: 0,
        }
    }
}

impl Writer {
    fn new(client: &Client) -> Result<Self, StreamError> {
        let spec = topics::index(&client.connection, &client.tuning);
        TopicAdmin::new(&client.connection, &client.tuning)?.ensure(std::slice::from_ref(&spec))?;
        let appender = Appender::new(&client.connection, false, TIMEOUT)?;
        appender.learn(&spec.name);
        Ok(Self { reader: client.reader()?, appender, topic: spec.name })
    }

    fn index(
        &mut self,
        ((dataset, partition), topic, table): (&(DatasetName, i32), &str, Option<&Table>),
        range: Range<i64>,
        progress: &mut Progress,
        is_stopped: &dyn Fn() -> bool,
    ) -> Result<(), StreamError> {
        let put = |number, value| {
            let record = WholeRecord { key: Some(key(dataset, *partition, number)), value, ..WholeRecord::default() };
            self.appender.send((&self.topic, 0), &record)?.wait().map(drop)
        };
        let write = |Progress { topic_id, last: (number, start), pass_began, .. }, end, entries: &[Entry]| {
            put(number, Some(Segment::new(topic_id, start..end, pass_began, entries).to_bytes()))
        };
        let mut entries = Vec::new();
        self.reader.read_range((topic, *partition), range.clone(), PATIENCE, |message| {
            if entries.len() >= FULL {
                let end = message.position().offset;
                write(*progress, end, &entries)?;
                progress.last = (progress.last.0 + 1, end);
                entries.clear();
            }
            add_entries(message, table, &mut entries);
            if is_stopped() { Err(StreamError::Unavailable("the service is stopping".to_owned())) } else { Ok(()) }
        })?;
        write(*progress, range.end, &entries)?;
        (progress.last.0 + 1..progress.count).try_for_each(|number| put(number, None))?;
        (progress.indexed, progress.count) = (range.end, progress.last.0 + 1);
        Ok(())
    }
}

fn add_entries(message: Message<'_>, table: Option<&Table>, entries: &mut Vec<Entry>) {
    let key = message.key().unwrap_or_default();
    let mut add = |entry| {
        if entries.last() != Some(&entry) {
            entries.push(entry);
        }
    };
    match message.value() {
        Some(value) => {
            person_of(message).for_each(|name| add(Entry::of_name(&name)));
            addresses_of((key, value), table, |address| add(Entry::of_name(address)));
        }
        None => {
            [Entry::TOMBSTONE, Entry::of_bytes(key)].into_iter().for_each(&mut add);
            parts_of_key(key).iter().map(Entry::of_name).for_each(add);
        }
    }
}
