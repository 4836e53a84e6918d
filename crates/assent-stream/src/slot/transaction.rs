//! A slot's open transaction, and the outlet through which a job writes to it.

use std::time::Instant;

use assent_core::{DatasetName, Timestamp};
use prometheus::IntCounter;

use crate::{
    job::{Output, Sink},
    kafka::TopicId,
    metrics::Metrics,
    publisher::{Company, Place, PublishError, Seat},
    sabotage,
    shared::now,
    wire,
};

/// A slot's partition of one dataset topic.
pub(super) struct Partition {
    pub dataset: DatasetName,
    pub place: Place,
    pub topic_id: TopicId,
    /// Where the partition ends if nobody else writes to it, once the open transaction is committed.
    pub expected_end: i64,
    /// An end that is committed, and since when.
    pub committed_end: (i64, Instant),
    /// Whether its records get transactions of their own, since they may be what made one fail.
    pub is_suspect: bool,
    /// The number of the last transaction that wrote to it, and its place among that one's writers.
    pub written_in: Option<(u64, usize)>,
    /// When the last transaction that wrote to it began to.
    pub written_at: Instant,
    /// For observations and for tombstones.
    pub counters: [IntCounter; 2],
}

/// A dataset that has records in the open transaction.
pub(super) struct Writer {
    pub dataset: DatasetName,
    pub is_suspect: bool,
    counts: [(IntCounter, u64); 2],
}

pub(super) struct Transaction<'m> {
    pub publisher: Seat<'m>,
    pub writers: Vec<Writer>,
    metrics: &'m Metrics,
    number: u64,
    /// When each no that it answers had reached the log.
    served: Vec<Timestamp>,
}

impl<'m> Transaction<'m> {
    pub fn new(publisher: Seat<'m>, metrics: &'m Metrics) -> Self {
        Self { publisher, writers: Vec::new(), metrics, number: 0, served: Vec::new() }
    }

    pub fn has_written(&self, partition: &Partition) -> bool {
        partition.written_in.is_some_and(|(number, _)| number == self.number)
    }

    /// Commits what is open, where that or the next writer must be alone.
    pub fn make_way(&mut self, is_suspect: bool) -> Result<(), PublishError> {
        if is_suspect || self.writers.first().is_some_and(|writer| writer.is_suspect) { self.commit() } else { Ok(()) }
    }

    pub fn commit(&mut self) -> Result<(), PublishError> {
        self.commit_in(Company::Alone)
    }

    /// A suspect is alone whatever is `wanted`.
    pub fn commit_in(&mut self, wanted: Company) -> Result<(), PublishError> {
        let Some(open_for) = self.publisher.open_for() else { return Ok(()) };
        let (began, has_suspect) = (Instant::now(), self.writers.iter().any(|writer| writer.is_suspect));
        let company = self.publisher.commit(if has_suspect { Company::Alone } else { wanted })?;
        self.metrics.transactions_shared.inc_by((company == Company::Joint).into());
        self.number += 1;
        self.metrics.transaction_committed(open_for + began.elapsed(), self.served.drain(..), now());
        for (counter, count) in self.writers.drain(..).flat_map(|writer| writer.counts) {
            counter.inc_by(count);
        }
        Ok(())
    }

    #[inline]
    fn count(&mut self, partition: &mut Partition, is_tombstone: bool) -> Result<(), PublishError> {
        let place = match partition.written_in {
            Some((number, place)) if number == self.number => place,
            _ => {
                self.make_way(partition.is_suspect)?;
                (partition.written_in, partition.written_at) =
                    (Some((self.number, self.writers.len())), Instant::now());
                // The transaction's marker takes an offset too.
                partition.expected_end += 1;
                let counts = partition.counters.clone().map(|counter| (counter, 0));
                self.writers.push(Writer {
                    dataset: partition.dataset.clone(),
                    is_suspect: partition.is_suspect,
                    counts,
                });
                self.writers.len() - 1
            }
        };
        self.writers[place].counts[usize::from(is_tombstone)].1 += 1;
        partition.expected_end += 1;
        Ok(())
    }
}

pub(super) struct Outlet<'a, 'm> {
    pub transaction: &'a mut Transaction<'m>,
    /// `None` where there is no topic, and so nothing to take back and no leave to add.
    pub partition: Option<&'a mut Partition>,
}

impl Sink for Outlet<'_, '_> {
    type Error = PublishError;

    #[inline]
    fn write(&mut self, output: Output<'_>) -> Result<(), PublishError> {
        let no_topic = || PublishError::Failed("the dataset has no topic".to_owned());
        let partition = self.partition.as_mut().ok_or_else(no_topic)?;
        match output {
            Output::Observation { key, value, person } => {
                self.transaction.count(partition, false)?;
                let bare = person.bare.as_ref().map(|bare| bare.as_str().as_bytes());
                let headers =
                    [(wire::SUBJECT, person.term.as_str().as_bytes()), (wire::BARE_SUBJECT, bare.unwrap_or_default())];
                self.transaction.publisher.send(
                    partition.place,
                    key,
                    Some(value),
                    &headers[..1 + usize::from(bare.is_some())],
                )
            }
            Output::Tombstone { .. } if sabotage::no_removals() => Ok(()),
            Output::Tombstone { key } => {
                self.transaction.count(partition, true)?;
                self.transaction.publisher.send(partition.place, key, None, &[])
            }
        }
    }

    fn withdrawal_served(&mut self, arrived: Timestamp) {
        self.transaction.served.push(arrived);
    }
}
