//! A slot's open transaction, and the outlet through which a job writes to it.

use std::time::Instant;

use assent_core::{DatasetName, Timestamp};
use prometheus::IntCounter;

use super::roll::abort_in;
use crate::{
    job::{Output, Sink},
    kafka::TopicId,
    metrics::Metrics,
    publisher::{Place, PublishError, Publisher, Record},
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
    /// For observations and for tombstones.
    pub counters: [IntCounter; 2],
}

/// A dataset that has records under way.
pub(super) struct Writer {
    pub dataset: DatasetName,
    pub is_suspect: bool,
    counts: Vec<(IntCounter, u64)>,
}

/// Records that consumers cannot see yet.
#[derive(Default)]
struct UnderWay {
    writers: Vec<Writer>,
    /// When each no that they answer had reached the log.
    served: Vec<Timestamp>,
}

pub(super) struct Transaction<'m> {
    pub publisher: Publisher,
    metrics: &'m Metrics,
    number: u64,
    open: UnderWay,
    /// The tombstones that go beside the transaction.
    express: UnderWay,
    /// Whether it holds an urgent tombstone.
    is_awaited: bool,
}

impl Writer {
    fn of(partition: &Partition) -> Self {
        let counts = partition.counters.iter().map(|counter| (counter.clone(), 0)).collect();
        Self { dataset: partition.dataset.clone(), is_suspect: partition.is_suspect, counts }
    }
}

impl UnderWay {
    fn arrive(&mut self, metrics: &Metrics) {
        metrics.withdrawals_served(self.served.drain(..), now());
        self.writers.drain(..).flat_map(|writer| writer.counts).for_each(|(counter, count)| counter.inc_by(count));
    }
}

impl<'m> Transaction<'m> {
    pub fn new(publisher: Publisher, metrics: &'m Metrics) -> Self {
        let (open, express) = Default::default();
        Self { publisher, metrics, number: 0, open, express, is_awaited: false }
    }

    pub fn has_written(&self, partition: &Partition) -> bool {
        partition.written_in.is_some_and(|(number, _)| number == self.number)
    }

    /// After a failure, the datasets that may have caused it.
    pub fn take_writers(&mut self) -> impl Iterator<Item = Writer> + use<> {
        std::mem::take(&mut self.express.writers).into_iter().chain(std::mem::take(&mut self.open.writers))
    }

    /// Finishes what is under way, where that or the next writer must be alone.
    pub fn make_way(&mut self, is_suspect: bool) -> Result<(), PublishError> {
        let has_suspect = self.open.writers.first().is_some_and(|writer| writer.is_suspect);
        if is_suspect || has_suspect { self.commit() } else { Ok(()) }
    }

    /// Returns once consumers can see every urgent tombstone.
    pub fn deliver_urgent(&mut self) -> Result<(), PublishError> {
        if self.is_awaited { self.commit() } else { self.flush_express() }
    }

    fn flush_express(&mut self) -> Result<(), PublishError> {
        self.publisher.flush_express()?;
        let counts = self.express.writers.iter().flat_map(|writer| &writer.counts);
        self.metrics.express_tombstones.inc_by(counts.map(|(_, count)| count).sum());
        self.express.arrive(self.metrics);
        Ok(())
    }

    pub fn commit(&mut self) -> Result<(), PublishError> {
        self.flush_express()?;
        let Some(open_for) = self.publisher.open_for() else { return Ok(()) };
        let began = Instant::now();
        self.publisher.commit()?;
        (self.number, self.is_awaited) = (self.number + 1, false);
        self.metrics.transaction_committed(open_for + began.elapsed());
        self.open.arrive(self.metrics);
        Ok(())
    }

    /// Commits, and then [aborts a record](abort_in) in these datasets' partitions. They are blamed if that fails.
    pub fn abort_in(
        &mut self,
        names: &[DatasetName],
        is_suspect: bool,
        places: Vec<Place>,
    ) -> Result<(), PublishError> {
        self.commit()?;
        self.open.writers.extend(names.iter().map(|name| Writer {
            dataset: name.clone(),
            is_suspect,
            counts: Vec::new(),
        }));
        abort_in(&mut self.publisher, places)?;
        self.open.writers.clear();
        Ok(())
    }

    #[inline]
    fn send(&mut self, partition: &mut Partition, record: Record<'_>) -> Result<(), PublishError> {
        let writer = match partition.written_in {
            Some((number, writer)) if number == self.number => writer,
            _ => {
                self.make_way(partition.is_suspect)?;
                let writer = self.open.writers.len();
                partition.written_in = Some((self.number, writer));
                // The transaction's marker takes an offset too.
                partition.expected_end += 1;
                self.open.writers.push(Writer::of(partition));
                writer
            }
        };
        self.open.writers[writer].counts[usize::from(record.value.is_none())].1 += 1;
        partition.expected_end += 1;
        self.publisher.send(partition.place, record)
    }

    fn send_urgent(&mut self, partition: &mut Partition, key: &[u8]) -> Result<(), PublishError> {
        if !partition.is_suspect {
            self.make_way(false)?;
            if self.express.writers.last().is_none_or(|writer| writer.dataset != partition.dataset) {
                self.express.writers.push(Writer::of(partition));
            }
            if let (true, Some(writer)) =
                (self.publisher.send_express(partition.place, key)?, self.express.writers.last_mut())
            {
                writer.counts[1].1 += 1;
                partition.expected_end += 1;
                return Ok(());
            }
        }
        self.send(partition, Record::tombstone(key))?;
        self.is_awaited = true;
        Ok(())
    }
}

pub(super) struct Outlet<'a, 'm> {
    pub transaction: &'a mut Transaction<'m>,
    /// `None` where there is no topic, and so nothing to take back and no leave to add.
    pub partition: Option<&'a mut Partition>,
    /// Whether its tombstones are of people who were marked one by one, and not of a sweep.
    pub is_urgent: bool,
}

impl Sink for Outlet<'_, '_> {
    type Error = PublishError;

    #[inline]
    fn write(&mut self, output: Output<'_>) -> Result<(), PublishError> {
        let no_topic = || PublishError::Failed("the dataset has no topic".to_owned());
        let partition = self.partition.as_mut().ok_or_else(no_topic)?;
        match output {
            Output::Observation { key, value, person } => {
                let bare = person.bare.as_ref().map(|bare| bare.as_str().as_bytes());
                let headers =
                    [(wire::SUBJECT, person.term.as_str().as_bytes()), (wire::BARE_SUBJECT, bare.unwrap_or_default())];
                self.transaction.send(partition, Record::new(key, value, &headers[..1 + usize::from(bare.is_some())]))
            }
            Output::Tombstone { .. } if sabotage::no_removals() => Ok(()),
            Output::Tombstone { key } if self.is_urgent => self.transaction.send_urgent(partition, key),
            Output::Tombstone { key } => self.transaction.send(partition, Record::tombstone(key)),
        }
    }

    fn withdrawal_served(&mut self, arrived: Timestamp) {
        let is_open = self.partition.as_ref().is_some_and(|partition| self.transaction.has_written(partition));
        if is_open { &mut self.transaction.open } else { &mut self.transaction.express }.served.push(arrived);
    }
}
