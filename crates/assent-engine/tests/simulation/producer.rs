//! Turns the engine's commands into calls to Kafka, as the real producers do, and sends them over a bad network.

use std::collections::{BTreeMap, VecDeque};

use assent_engine::{Command, Commands, Destination, FailureKind, ProduceFailure, Produced, Record};

use crate::{
    DATASETS, MS, SECOND, Time,
    faults::Fault,
    kafka::{Bytes, Call, CallKind, Refusal, TopicPartition, TransactionalId},
    trace,
    world::Cluster,
};

type Batches = BTreeMap<TopicPartition, Vec<Record<Bytes>>>;

pub struct Producer {
    id: TransactionalId,
    process: u32,
    /// If not, it is like librdkafka.
    has_express: bool,
    epoch: u32,
    topics: Vec<Option<usize>>,
    unsent: Batches,
    unsent_express: Batches,
    /// Each with the place of its command. `None` asks the group.
    calls: VecDeque<(usize, Option<CallKind>)>,
}

pub enum Progress {
    /// Go on after this long.
    After(Time),
    Done(Result<Produced, ProduceFailure>),
}

impl Producer {
    pub fn new(id: TransactionalId, process: u32, has_express: bool) -> Self {
        let (topics, unsent, unsent_express, calls) = Default::default();
        Self { id, process, has_express, epoch: 0, topics, unsent, unsent_express, calls }
    }

    pub fn begin(&mut self, commands: &Commands, cluster: &mut Cluster) {
        for (place, command) in commands.iter().enumerate() {
            let partition = |topics: &[Option<usize>], to: Destination| (topics[to.topic], to.partition);
            match command.map(<[u8]>::to_vec) {
                Command::ConfirmOwnership => self.calls.push_back((place, None)),
                Command::Fence => {
                    (self.topics, self.unsent, self.unsent_express) = Default::default();
                    self.calls.push_back((place, Some(CallKind::InitProducer)));
                }
                Command::Open(name) => {
                    self.topics.push(name.and_then(|name| DATASETS.iter().position(|own| *own == name.as_str())))
                }
                Command::Send(to, record) => {
                    self.flush(place, true, cluster);
                    self.unsent.entry(partition(&self.topics, to)).or_default().push(record);
                    // A batch may be full at any record.
                    if cluster.rng.u8(..4) == 0 {
                        self.flush(place, false, cluster);
                    }
                }
                Command::SendExpress(to, key) => {
                    assert!(self.has_express);
                    self.unsent_express.entry(partition(&self.topics, to)).or_default().push(Record {
                        key,
                        value: None,
                        headers: [None, None, None],
                    });
                }
                Command::FlushExpress => self.flush(place, true, cluster),
                end @ (Command::Commit | Command::Abort) => {
                    self.flush(place, true, cluster);
                    self.flush(place, false, cluster);
                    self.calls.push_back((place, Some(CallKind::End { commit: end == Command::Commit })));
                }
            }
        }
    }

    fn flush(&mut self, place: usize, is_express: bool, cluster: &mut Cluster) {
        for (to, records) in std::mem::take(if is_express { &mut self.unsent_express } else { &mut self.unsent }) {
            self.calls
                .push_back((place, Some(CallKind::Produce { to, records, is_express, sequence: cluster.rng.u64(..) })));
        }
    }

    /// Makes one call.
    pub fn step(&mut self, is_refused: bool, cluster: &mut Cluster) -> Progress {
        let Some((place, kind)) = self.calls.front().cloned() else {
            return Progress::Done(Ok(Produced { offers_express: self.has_express }));
        };
        let answer = match kind {
            Some(CallKind::Produce { .. }) if is_refused => Some(Err(Refusal::NotAuthorized)),
            Some(kind) => cluster.send(Call { id: self.id, epoch: self.epoch, kind }),
            None if self.id.1 != 0 || cluster.group.confirms(self.process, self.id.0) => Some(Ok(self.epoch)),
            None => return self.fail(place, FailureKind::Unconfirmed),
        };
        match answer {
            Some(Ok(epoch)) => {
                self.epoch = epoch;
                self.calls.pop_front();
                Progress::After(cluster.rng.u64(..3 * MS))
            }
            Some(Err(Refusal::Busy)) => Progress::After(MS),
            Some(Err(Refusal::Fenced)) => self.fail(place, FailureKind::Fenced),
            Some(Err(Refusal::Express)) => self.fail(place, FailureKind::ExpressRefused),
            None if cluster.rng.u8(..3) > 0 => Progress::After(cluster.rng.u64(..SECOND / 4)),
            Some(Err(Refusal::NotAuthorized)) | None => self.fail(place, FailureKind::Failed),
        }
    }

    fn fail(&mut self, command: usize, kind: FailureKind) -> Progress {
        self.calls.clear();
        Progress::Done(Err(ProduceFailure { command, kind, cause: format!("{kind:?}") }))
    }
}

impl Cluster {
    /// `None` where no answer comes.
    fn send(&mut self, call: Call) -> Option<Result<u32, Refusal>> {
        let fault = match call.kind {
            CallKind::Produce { is_express: true, .. } => self.faults.of_express_request(&mut self.rng),
            _ => self.faults.of_request(&mut self.rng),
        };
        if matches!(fault, Some(Fault::LateRequest | Fault::RepeatedRequest)) {
            let longest = [20 * MS, 300 * MS, SECOND, 10 * SECOND][self.rng.usize(..4)];
            self.late.push((self.now + self.rng.u64(..longest), call.clone()));
        }
        let arrives = !matches!(fault, Some(Fault::LateRequest | Fault::LostRequest));
        fault.inspect(|fault| trace(self.now, format_args!("{fault:?} strikes {call}")));
        arrives.then(|| self.receive(&call)).filter(|_| fault != Some(Fault::LostAnswer))
    }

    pub fn receive(&mut self, call: &Call) -> Result<u32, Refusal> {
        let answer = self.kafka.handle(call, self.now);
        trace(self.now, format_args!("{call}: {answer:?}"));
        answer
    }
}
