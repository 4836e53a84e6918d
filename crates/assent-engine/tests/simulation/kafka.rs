//! The output topics and the transaction coordinator, as Kafka 4 has them: each transaction has an epoch of its own.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
};

use assent_engine::Record;
use fastrand::Rng;

use crate::{SECOND, Time};

const TRANSACTION_TIMEOUT: Time = 20 * SECOND;

/// A dataset, or `None` for the manifests, and a partition.
pub type TopicPartition = (Option<usize>, i32);
/// A slot. Where fencing is sabotaged, also the process.
pub type TransactionalId = (u16, u32);
pub type Bytes = Vec<u8>;

#[derive(Clone, Debug)]
pub struct Call {
    pub id: TransactionalId,
    pub epoch: u32,
    pub kind: CallKind,
}

#[derive(Clone, Debug)]
pub enum CallKind {
    InitProducer,
    /// `sequence` is the same for each try, and tells the broker a repeat.
    Produce {
        to: TopicPartition,
        records: Vec<Record<Bytes>>,
        is_express: bool,
        sequence: u64,
    },
    End {
        commit: bool,
    },
}

#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The markers of the last transaction are still being written.
    Busy,
    Fenced,
    Express,
    NotAuthorized,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Open(TransactionalId),
    Committed,
    Aborted,
}

#[derive(Default)]
pub struct Partition {
    records: Vec<(i64, Status, Record<Bytes>)>,
    pub end: i64,
    /// The latest epoch that it has seen of each producer.
    epochs: BTreeMap<TransactionalId, u32>,
}

#[derive(Default)]
struct Transaction {
    epoch: u32,
    began: Option<Time>,
    written: Vec<(TopicPartition, Record<Bytes>)>,
    /// How the last one has ended, and whether its producer asked for that.
    outcome: (bool, bool),
    unmarked: BTreeSet<TopicPartition>,
}

#[derive(Default)]
pub struct Kafka {
    pub partitions: BTreeMap<TopicPartition, Partition>,
    transactions: BTreeMap<TransactionalId, Transaction>,
    sequences: BTreeSet<u64>,
    /// The keys that have had an aborted record since the checker last saw them get a committed one.
    pub aborted: BTreeSet<(TopicPartition, Bytes)>,
    pub refuses_express: bool,
    /// A dataset whose records are refused, and until when.
    pub forbidden: Option<(usize, Time)>,
    /// What has become final since the checker last looked: each commit's records, and each batch of express tombstones.
    pub delivered: Vec<Vec<(TopicPartition, Record<Bytes>)>>,
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "slot {} epoch {} ", self.id.0, self.epoch)?;
        let CallKind::Produce { to, records, is_express, .. } = &self.kind else { return write!(f, "{:?}", self.kind) };
        write!(f, "{} to {to:?}", if *is_express { "express" } else { "produce" })?;
        records.iter().try_for_each(|Record { key, value, .. }| {
            let value =
                value.as_deref().filter(|_| to.0.is_none()).unwrap_or(if value.is_some() { b"row" } else { b"null" });
            write!(f, " {} = {}", String::from_utf8_lossy(key), String::from_utf8_lossy(value))
        })
    }
}

impl Partition {
    pub fn stable_end(&self) -> i64 {
        self.records
            .iter()
            .find(|(_, status, _)| matches!(status, Status::Open(_)))
            .map_or(self.end, |(offset, ..)| *offset)
    }

    /// What a consumer with `read_committed` gets.
    pub fn read(&self) -> impl Iterator<Item = &Record<Bytes>> {
        let stable = self.records.iter().take_while(|(_, status, _)| !matches!(status, Status::Open(_)));
        stable.filter(|(_, status, _)| *status == Status::Committed).map(|(.., record)| record)
    }

    /// Of what a consumer with `read_uncommitted` ends with, the records that were aborted.
    pub fn last_aborted(&self) -> impl Iterator<Item = &Record<Bytes>> {
        let last: BTreeMap<_, _> =
            self.records.iter().map(|(_, status, record)| (&record.key, (*status, record))).collect();
        last.into_values().filter(|(status, _)| *status == Status::Aborted).map(|(_, record)| record)
    }

    pub fn append_plain(&mut self, record: Record<Bytes>) {
        self.append(Status::Committed, record);
    }

    fn append(&mut self, status: Status, record: Record<Bytes>) {
        self.records.push((self.end, status, record));
        self.end += 1;
    }

    /// Keeps each key's last record, and drops even that if it is a tombstone.
    pub fn compact(&mut self) {
        let open = self.records.split_off(self.records.partition_point(|(offset, ..)| *offset < self.stable_end()));
        let mut seen = BTreeSet::new();
        self.records.reverse();
        self.records.retain(|(_, status, record)| {
            *status == Status::Committed && seen.insert(record.key.clone()) && record.value.is_some()
        });
        self.records.reverse();
        self.records.extend(open);
    }
}

impl Transaction {
    fn end(&mut self, commit: bool, is_asked: bool) -> Vec<(TopicPartition, Record<Bytes>)> {
        (self.epoch, self.began, self.outcome) = (self.epoch + 1, None, (commit, is_asked));
        self.unmarked = self.written.iter().map(|(to, _)| *to).collect();
        std::mem::take(&mut self.written)
    }
}

impl Kafka {
    /// Gives the producer's epoch from now on.
    pub fn handle(&mut self, Call { id, epoch, kind }: &Call, now: Time) -> Result<u32, Refusal> {
        let transaction = self.transactions.entry(*id).or_default();
        match kind {
            CallKind::InitProducer if transaction.began.is_some() => {
                transaction.end(false, false);
                Err(Refusal::Busy)
            }
            CallKind::InitProducer if !transaction.unmarked.is_empty() => Err(Refusal::Busy),
            CallKind::InitProducer => {
                transaction.end(false, false);
                Ok(transaction.epoch)
            }
            CallKind::End { commit } if *epoch + 1 == transaction.epoch && transaction.outcome == (*commit, true) => {
                Ok(transaction.epoch)
            }
            CallKind::End { .. } if *epoch != transaction.epoch => Err(Refusal::Fenced),
            CallKind::End { commit } => {
                let records = transaction.end(*commit, true);
                self.delivered.extend(commit.then_some(records));
                Ok(transaction.epoch)
            }
            CallKind::Produce { to, records, is_express, sequence } => {
                let partition = self.partitions.entry(*to).or_default();
                // The coordinator never sees an express tombstone, so only the partition can refuse it.
                let present =
                    if *is_express { partition.epochs.get(id).copied().unwrap_or(0) } else { transaction.epoch };
                if *epoch < present {
                    return Err(Refusal::Fenced);
                } else if self.forbidden.is_some_and(|(dataset, until)| to.0 == Some(dataset) && now < until) {
                    return Err(Refusal::NotAuthorized);
                } else if transaction.unmarked.contains(to) || (!is_express && !transaction.unmarked.is_empty()) {
                    return Err(Refusal::Busy);
                } else if self.sequences.contains(sequence) {
                    return Ok(*epoch);
                } else if *is_express && (self.refuses_express || transaction.written.iter().any(|(own, _)| own == to))
                {
                    return Err(Refusal::Express);
                }
                self.sequences.insert(*sequence);
                partition.epochs.insert(*id, *epoch);
                let status = if *is_express { Status::Committed } else { Status::Open(*id) };
                records.iter().for_each(|record| partition.append(status, record.clone()));
                let records = records.iter().map(|record| (*to, record.clone()));
                if *is_express {
                    self.delivered.push(records.collect());
                } else {
                    transaction.began.get_or_insert(now);
                    transaction.written.extend(records);
                }
                Ok(*epoch)
            }
        }
    }

    /// Aborts the transactions that have timed out and writes some markers. Says whether any are left to write.
    pub fn coordinate(&mut self, rng: &mut Rng, now: Time) -> bool {
        for (id, transaction) in &mut self.transactions {
            if transaction.began.is_some_and(|began| now > began + TRANSACTION_TIMEOUT) {
                transaction.end(false, false);
            }
            for to in transaction.unmarked.extract_if(.., |_| rng.u8(..4) > 0) {
                let partition = self.partitions.get_mut(&to).unwrap();
                let open = partition.records.iter().filter(|(_, status, _)| *status == Status::Open(*id));
                self.aborted.extend(
                    open.filter(|_| !transaction.outcome.0 && to.0.is_some())
                        .map(|(.., record)| (to, record.key.clone())),
                );
                let outcome = if transaction.outcome.0 { Status::Committed } else { Status::Aborted };
                partition
                    .records
                    .iter_mut()
                    .filter(|(_, status, _)| *status == Status::Open(*id))
                    .for_each(|(_, status, _)| *status = outcome);
                partition.epochs.insert(*id, transaction.epoch);
                partition.end += 1;
                // Only the checker reads the manifests, and it has seen these.
                if to.0.is_none() {
                    partition.records.retain(|(_, status, _)| matches!(status, Status::Open(_)));
                }
            }
        }
        self.has_unwritten_markers()
    }

    pub fn has_unwritten_markers(&self) -> bool {
        self.transactions.values().any(|transaction| !transaction.unmarked.is_empty())
    }
}
