//! Turns a slot's records into commands: which go in the open transaction, which go express, and when to commit.

use std::time::{Duration, Instant};

use assent_core::{DatasetName, Subject, Timestamp};

use super::{
    commands::{Command, Commands, Destination, Record},
    input::TopicId,
    output::{Delivered, Report},
};
use crate::{
    Now, SegmentRoll,
    job::{self, Sink},
};

/// A partition forgets the epoch of a quiet producer, by default after a day, and can then no longer refuse its express
/// tombstones. So they need a transaction to have ended this recently. Manifests end one every two seconds.
const LEASE: Duration = Duration::from_secs(10);

/// A slot's partition of one dataset topic.
pub(super) struct Partition {
    pub dataset: DatasetName,
    pub destination: Destination,
    pub topic_id: TopicId,
    /// Where the partition ends if nobody else writes to it, once the open transaction is committed.
    pub expected_end: i64,
    /// An end that is committed, and since when.
    pub committed_end: (i64, Instant),
    /// Whether its records get transactions of their own, since they may be what made one fail.
    pub is_suspect: bool,
    /// The number of the last transaction that wrote to it, and its place among that one's datasets.
    pub written_in: Option<(u64, usize)>,
}

/// Records that consumers cannot see yet.
#[derive(Default)]
struct UnderWay {
    records: Delivered,
    /// Whether they are one suspect's alone.
    is_suspect: bool,
    /// When the transaction began, for one that is to be committed.
    began: Option<Instant>,
}

pub(super) struct Transaction {
    commands: Commands,
    /// What is delivered once the command at each of these places has run.
    ending: Vec<(usize, UnderWay)>,
    topics: Vec<Option<DatasetName>>,
    number: u64,
    open: UnderWay,
    express: UnderWay,
    /// Whether the open transaction holds a removal that must not wait.
    is_awaited: bool,
    pub offers_express: bool,
    /// When the coordinator was last asked, and then showed that the transactional id was still ours.
    confirmed: Timestamp,
    now: Now,
}

impl Transaction {
    /// `fenced` is when the fencing was asked for.
    pub fn new(fenced: Now, offers_express: bool) -> Self {
        let (commands, ending, topics, open, express) = Default::default();
        Self {
            commands,
            ending,
            topics,
            number: 0,
            open,
            express,
            is_awaited: false,
            offers_express,
            confirmed: fenced.wall,
            now: fenced,
        }
    }

    pub fn set_time(&mut self, now: Now) {
        self.now = now;
    }

    /// A dataset's topic, or with `None` that of the manifests.
    pub fn open_topic(&mut self, dataset: Option<&DatasetName>, partition: u16) -> Destination {
        let topic = self.topics.iter().position(|known| known.as_ref() == dataset).unwrap_or_else(|| {
            self.commands.push(Command::Open(dataset.cloned()));
            self.topics.push(dataset.cloned());
            self.topics.len() - 1
        });
        Destination { topic, partition: partition.into() }
    }

    pub fn has_written(&self, partition: &Partition) -> bool {
        partition.written_in.is_some_and(|(number, _)| number == self.number)
    }

    /// How long the transaction has been open, if one is.
    pub fn open_for(&self) -> Option<Duration> {
        self.open.began.map(|began| self.now.since(began))
    }

    pub fn send_manifest(&mut self, key: &[u8], value: &[u8]) {
        let destination = self.open_topic(None, 0);
        self.make_way(false);
        self.push(destination, Record { key, value: Some(value), headers: [None; 3] });
    }

    /// Lets consumers see every urgent tombstone.
    pub fn deliver_urgent(&mut self) {
        if self.is_awaited { self.commit() } else { self.flush_express() }
    }

    pub fn commit(&mut self) {
        self.flush_express();
        if self.open.began.is_some() {
            self.end(Command::Commit);
        }
    }

    /// Commits, and then appends to each partition a tombstone that is aborted, so that no consumer sees it.
    ///
    /// From then on the partition refuses former owners' express tombstones. The marker also aborts an earlier
    /// transaction whose own marker the broker has lost.
    pub fn abort_in(&mut self, partitions: Vec<(DatasetName, Destination)>, is_suspect: bool) {
        if partitions.is_empty() {
            return;
        }
        self.commit();
        for (dataset, destination) in partitions {
            self.commands.push(Command::Send(destination, Record::tombstone(SegmentRoll::KEY)));
            self.open.records.records.push((dataset, [0, 0]));
        }
        self.open.is_suspect = is_suspect;
        self.end(Command::Abort);
    }

    /// The commands so far, if there are any. They must be answered before anything more is written.
    pub fn take_commands(&mut self) -> Option<Commands> {
        (self.commands.len() > 0).then(|| self.commands.take())
    }

    /// Reports what the commands have delivered. Where one has `failed`, gives the datasets that may be its cause, each
    /// with whether it was alone.
    pub fn answered(
        &mut self,
        failed: Option<usize>,
        now: Now,
        mut report: impl FnMut(Report),
    ) -> Vec<(DatasetName, bool)> {
        let mut ending = std::mem::take(&mut self.ending).into_iter().peekable();
        while let Some((_, done)) = ending.next_if(|(place, _)| failed.is_none_or(|failed| *place < failed)) {
            if !done.records.is_express {
                self.confirmed = self.now.wall;
            }
            done.began.into_iter().for_each(|began| report(Report::Committed(now.since(began))));
            report(Report::Delivered(done.records));
        }
        if failed.is_none() {
            return Vec::new();
        }
        let (mut blamed, mut has_ended) = (Vec::new(), false);
        let mut blame =
            |lost: UnderWay| blamed.extend(lost.records.records.into_iter().map(|(name, _)| (name, lost.is_suspect)));
        while let Some((_, lost)) = ending.next_if(|_| !has_ended) {
            has_ended = !lost.records.is_express;
            blame(lost);
        }
        if !has_ended {
            [&mut self.express, &mut self.open].map(std::mem::take).into_iter().for_each(blame);
        }
        blamed
    }

    /// Finishes what is under way, where that or the next writer must be alone.
    fn make_way(&mut self, is_suspect: bool) {
        if is_suspect || self.open.is_suspect {
            self.commit();
        }
    }

    fn flush_express(&mut self) {
        if !self.express.records.records.is_empty() || !self.express.records.noes.is_empty() {
            self.express.records.is_express = true;
            self.ending.push((self.commands.len(), std::mem::take(&mut self.express)));
            self.commands.push(Command::FlushExpress);
        }
    }

    fn end(&mut self, command: Command<&[u8]>) {
        self.ending.push((self.commands.len(), std::mem::take(&mut self.open)));
        self.commands.push(command);
        (self.number, self.is_awaited) = (self.number + 1, false);
    }

    #[inline]
    fn push(&mut self, destination: Destination, record: Record<&[u8]>) {
        self.open.began.get_or_insert(self.now.steady);
        self.commands.push(Command::Send(destination, record));
    }

    #[inline]
    fn send(&mut self, partition: &mut Partition, record: Record<&[u8]>) {
        let place = match partition.written_in {
            Some((number, place)) if number == self.number => place,
            _ => {
                self.make_way(partition.is_suspect);
                let place = self.open.records.records.len();
                partition.written_in = Some((self.number, place));
                // The transaction's marker takes an offset too.
                partition.expected_end += 1;
                self.open.records.records.push((partition.dataset.clone(), [0, 0]));
                self.open.is_suspect = partition.is_suspect;
                place
            }
        };
        self.open.records.records[place].1[usize::from(record.value.is_none())] += 1;
        partition.expected_end += 1;
        self.push(partition.destination, record);
    }

    /// docs/architecture.md gives the reason for each case in which it needs a transaction.
    fn send_urgent(&mut self, partition: &mut Partition, key: &[u8]) {
        let has_lease = (self.confirmed..self.confirmed.plus(LEASE)).contains(&self.now.wall);
        if !self.offers_express || !has_lease || partition.is_suspect || self.has_written(partition) {
            self.send(partition, Record::tombstone(key));
            self.is_awaited = true;
            return;
        }
        self.make_way(false);
        match self.express.records.records.last_mut().filter(|(dataset, _)| *dataset == partition.dataset) {
            Some((_, [_, tombstones])) => *tombstones += 1,
            None => self.express.records.records.push((partition.dataset.clone(), [0, 1])),
        }
        partition.expected_end += 1;
        self.commands.push(Command::SendExpress(partition.destination, key));
    }
}

/// Where one job's records go.
pub(super) struct PartitionWriter<'a> {
    pub transaction: &'a mut Transaction,
    /// `None` where there is no topic. The job then has nothing to take back, and no cube to add rows by.
    pub partition: Option<&'a mut Partition>,
    pub tombstones: Tombstones,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Tombstones {
    /// Of people who were marked one by one.
    Urgent,
    /// Of a sweep, or beside additions.
    InTransaction,
    /// See [`Sabotage::Removals`](crate::Sabotage::Removals).
    Dropped,
}

impl Sink for PartitionWriter<'_> {
    #[inline]
    fn write(&mut self, output: job::Output<'_>) {
        let Some(partition) = &mut self.partition else { return };
        match (output, self.tombstones) {
            (job::Output::Observation { key, value, person, conditions }, tombstones) => {
                let headers = [Some(person.term.as_str()), person.bare.as_ref().map(Subject::as_str), conditions];
                let headers = headers.map(|text| text.map(str::as_bytes));
                self.transaction.send(partition, Record { key, value: Some(value), headers });
                // Among urgent removals, it is one that takes a value back.
                self.transaction.is_awaited |= tombstones == Tombstones::Urgent;
            }
            (job::Output::Tombstone { key }, Tombstones::Urgent) => self.transaction.send_urgent(partition, key),
            (job::Output::Tombstone { key }, Tombstones::InTransaction) => {
                self.transaction.send(partition, Record::tombstone(key))
            }
            (job::Output::Tombstone { .. }, Tombstones::Dropped) => {}
        }
    }

    fn withdrawal_served(&mut self, arrived: Timestamp) {
        let is_open = self.partition.as_ref().is_some_and(|partition| self.transaction.has_written(partition));
        if is_open { &mut self.transaction.open } else { &mut self.transaction.express }.records.noes.push(arrived);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn partition(transaction: &mut Transaction, name: &str, is_suspect: bool) -> Partition {
        let dataset: DatasetName = name.parse().unwrap();
        let (destination, committed_end) = (transaction.open_topic(Some(&dataset), 0), (0, transaction.now.steady));
        Partition { dataset, destination, topic_id: 1, expected_end: 0, committed_end, is_suspect, written_in: None }
    }

    fn goes_express(prepare: impl FnOnce(&mut Transaction, &mut Partition)) -> bool {
        let mut transaction = Transaction::new(Now::for_tests(), true);
        let mut partition = partition(&mut transaction, "news", false);
        prepare(&mut transaction, &mut partition);
        transaction.send_urgent(&mut partition, b"key");
        transaction.deliver_urgent();
        transaction.take_commands().unwrap().iter().last() == Some(Command::FlushExpress)
    }

    #[test]
    fn an_urgent_tombstone_goes_express_unless_it_could_not_be_fenced_or_would_overtake_a_row() {
        assert!(goes_express(|_, _| {}));
        assert!(!goes_express(|transaction, _| transaction.offers_express = false));
        assert!(!goes_express(|transaction, _| transaction.now.wall = transaction.now.wall.plus(LEASE)));
        assert!(
            !goes_express(|transaction, _| transaction.now.wall = Timestamp::MIN),
            "a clock that went back proves nothing"
        );
        assert!(!goes_express(|_, partition| partition.is_suspect = true));
        assert!(!goes_express(|transaction, partition| transaction.send(partition, Record::tombstone(b"other"))));
    }

    #[test]
    fn a_failure_is_blamed_on_the_datasets_of_its_own_transaction() {
        for (failed, expected) in [(3, vec![("a", false)]), (5, vec![("suspect", true)]), (7, vec![("b", false)])] {
            let mut transaction = Transaction::new(Now::for_tests(), true);
            for mut partition in
                [("a", false), ("suspect", true), ("b", false)].map(|(name, is)| partition(&mut transaction, name, is))
            {
                transaction.send(&mut partition, Record::tombstone(b"key"));
            }
            let blamed = transaction.answered(Some(failed), transaction.now, drop);
            assert_eq!(
                blamed.iter().map(|(name, was_alone)| (name.as_str(), *was_alone)).collect::<Vec<_>>(),
                expected
            );
        }
    }
}
