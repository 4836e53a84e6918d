//! Kafka as far as an erasable log needs it: transactions, trimming, compaction, and segments that close on an append.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    rc::Rc,
    time::Duration,
};

use assent_client::archive::{Each, Partitions, Topic};
use assent_core::{Position, Timestamp};
use assent_kafka::{Edge, LogRecord, wire};
use assent_view::InputTopic;

use crate::{StreamError, archiver::term::Cluster};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    CommitsInPart,
    TrimsTooFar,
    NeverCleans,
}

/// A packed record.
#[derive(Clone)]
struct Stored(Vec<u8>);

#[derive(Default)]
struct Partition {
    span: Range<i64>,
    records: BTreeMap<i64, Stored>,
}

pub struct Kafka {
    pub now: Timestamp,
    pub has_faults: bool,
    random: u64,
    sabotage: Option<Sabotage>,
    partitions: BTreeMap<(Topic, i32), Partition>,
    transaction: Vec<(i32, Stored)>,
}

#[derive(Clone)]
pub struct Simulated(pub Rc<RefCell<Kafka>>);

impl Stored {
    fn new(time: Timestamp, (key, value): (Option<&[u8]>, Option<&[u8]>), corrects: Option<Position>) -> Self {
        let (mut bytes, corrects) = (Vec::new(), corrects.map(|position| position.to_string()));
        let header = corrects.as_ref().map(|position| (wire::CORRECTS.as_bytes(), position.as_bytes()));
        LogRecord::empty(Position { partition: 0, offset: 0 }, Some(time)).with(key, value).pack(header, &mut bytes);
        Self(bytes)
    }

    fn record(&self, partition: i32, offset: i64) -> LogRecord<'_> {
        LogRecord::unpack(Position { partition, offset }, &self.0).unwrap()
    }
}

impl Partition {
    fn append(&mut self, stored: Stored) -> (i64, &Stored) {
        self.span.end += 1;
        (self.span.end - 1, self.records.entry(self.span.end - 1).or_insert(stored))
    }
}

impl Kafka {
    pub fn new(seed: u64, sabotage: Option<Sabotage>) -> Self {
        // The archive has fewer partitions for each input than that has.
        let counts =
            [(Topic::Input(InputTopic::Consents), 3), (Topic::Input(InputTopic::Links), 3), (Topic::Archive, 7)];
        let all = counts
            .into_iter()
            .flat_map(|(topic, count)| (0..count).map(move |own| ((topic, own), Partition::default())));
        let now = Timestamp::from_millis(1_800_000_000_000);
        Self { now, has_faults: false, random: seed, sabotage, partitions: all.collect(), transaction: Vec::new() }
    }

    /// SplitMix64.
    pub fn below(&mut self, bound: u64) -> u64 {
        self.random = self.random.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.random ^ self.random >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        ((mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb) >> 32) % bound
    }

    pub fn tick(&mut self) -> Timestamp {
        self.now = self.now.plus(Duration::from_millis(1234));
        self.now
    }

    pub fn append(
        &mut self,
        (input, partition): (InputTopic, i32),
        value: &[u8],
        corrects: Option<Position>,
    ) -> LogRecord<'_> {
        let stored = Stored::new(self.tick(), (None, Some(value)), corrects);
        let (offset, stored) = self.partitions.get_mut(&(Topic::Input(input), partition)).unwrap().append(stored);
        stored.record(partition, offset)
    }

    pub fn fence(&mut self) {
        self.transaction.clear();
    }

    pub fn clean(&mut self) {
        let is_compacted = |topic: Topic| topic == Topic::Archive && self.sabotage != Some(Sabotage::NeverCleans);
        for (_, partition) in self.partitions.iter_mut().filter(|((topic, _), _)| is_compacted(*topic)) {
            let mut keys = BTreeSet::new();
            let latest = std::mem::take(&mut partition.records)
                .into_iter()
                .rev()
                .filter(|(_, own)| keys.insert(own.record(0, 0).key.map(<[u8]>::to_vec)));
            partition.records = latest.collect();
        }
    }

    pub fn holds(&self, text: &str) -> bool {
        let values =
            self.partitions.values().flat_map(|own| own.records.values()).filter_map(|own| own.record(0, 0).value);
        values.into_iter().any(|value| String::from_utf8_lossy(value).contains(text))
    }

    fn fail_once_in(&mut self, calls: u64) -> Result<(), StreamError> {
        let fails = self.has_faults && self.below(calls) == 0;
        if fails { Err(StreamError::Unavailable("no answer".into())) } else { Ok(()) }
    }
}

impl Simulated {
    /// The request or its answer may be lost.
    fn call<T>(&self, effect: impl FnOnce(&mut Kafka) -> T) -> Result<T, StreamError> {
        let kafka = &mut *self.0.borrow_mut();
        kafka.fail_once_in(40)?;
        let answer = effect(kafka);
        kafka.fail_once_in(40).map(|()| answer)
    }
}

impl Partitions for Simulated {
    fn spans(&mut self, topic: Topic, _: Edge) -> Result<Vec<Range<i64>>, StreamError> {
        let kafka = &mut *self.0.borrow_mut();
        kafka.fail_once_in(200)?;
        Ok(kafka.partitions.range((topic, 0)..=(topic, i32::MAX)).map(|(_, own)| own.span.clone()).collect())
    }

    fn read(&mut self, own: (Topic, i32), mut range: Range<i64>, each: Each<'_>) -> Result<(), StreamError> {
        while !range.is_empty() {
            let mut kafka = self.0.borrow_mut();
            kafka.fail_once_in(300)?;
            if kafka.below(50) == 0 {
                kafka.clean();
            }
            if range.start < kafka.partitions[&own].span.start {
                return Err(StreamError::Unavailable("the offset is out of range".into()));
            }
            let next = kafka.partitions[&own].records.range(range.clone()).next();
            let Some((offset, stored)) = next.map(|(offset, stored)| (*offset, stored.clone())) else { break };
            drop(kafka);
            each(stored.record(own.1, offset))?;
            range.start = offset + 1;
        }
        Ok(())
    }
}

impl Cluster for Simulated {
    fn send(&mut self, partition: i32, key: &[u8], value: Option<&[u8]>) -> Result<(), StreamError> {
        let kafka = &mut *self.0.borrow_mut();
        kafka.transaction.push((partition, Stored::new(kafka.now, (Some(key), value), None)));
        assert!(value.is_none_or(|value| value.len() < 1_000_000), "a producer would refuse it");
        kafka.fail_once_in(100)
    }

    fn is_commit_due(&mut self) -> Result<bool, StreamError> {
        let kafka = &mut *self.0.borrow_mut();
        Ok(!kafka.transaction.is_empty() && kafka.below(3) == 0)
    }

    fn commit(&mut self) -> Result<(), StreamError> {
        self.call(|kafka| {
            for (partition, stored) in std::mem::take(&mut kafka.transaction) {
                if kafka.sabotage != Some(Sabotage::CommitsInPart) || partition == 0 || kafka.below(10) > 0 {
                    kafka.partitions.get_mut(&(Topic::Archive, partition)).unwrap().append(stored);
                }
            }
        })
    }

    fn trim(&mut self, input: InputTopic, starts: &[i64]) -> Result<(), StreamError> {
        self.call(|kafka| {
            let excess = if kafka.sabotage == Some(Sabotage::TrimsTooFar) { 3 } else { 0 };
            for (partition, start) in (0..).zip(starts) {
                let own = kafka.partitions.get_mut(&(Topic::Input(input), partition)).unwrap();
                own.span.start = own.span.start.max(*start + excess);
                // The bytes stay until a record that has closed their segment is the first one.
                let is_roll = |stored: &Stored| stored.record(0, 0).value == Some(wire::ROLL);
                let closed = own.records.range(..=own.span.start).rfind(|(_, stored)| is_roll(stored));
                own.records = own.records.split_off(&closed.map_or(0, |(offset, _)| *offset));
            }
        })
    }

    fn segment_age(&mut self, _: InputTopic) -> Result<Duration, StreamError> {
        Ok(Duration::from_secs(2))
    }

    fn roll(&mut self, input: InputTopic, partition: i32) -> Result<i64, StreamError> {
        self.call(|kafka| kafka.append((input, partition), wire::ROLL, None).position.offset)
    }

    fn purged_as_of(&mut self) -> Result<Option<Timestamp>, StreamError> {
        Ok(Some(self.0.borrow().now))
    }
}
