//! A producer that speaks Kafka 4's transaction protocol (KIP-890) itself.
//!
//! librdkafka sends a request for each partition, and the broker checks each of them with the coordinator. Here a
//! transaction is one request to each leader and one to the coordinator, on the caller's thread. Nothing is sent while
//! a request is unanswered, so a retry repeats the very same batch, which the broker knows by its sequence number.

mod access;
mod batch;
mod cluster;
mod fault;
mod link;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use bytes::Bytes;
use kafka_protocol::{
    ResponseError,
    messages::{
        EndTxnRequest, InitProducerIdRequest, ProduceRequest, ProduceResponse, TransactionalId,
        produce_request::{PartitionProduceData, TopicProduceData},
    },
    protocol::StrBytes,
};

pub(super) use self::fault::Fault;
use self::{
    access::Access,
    batch::{Batch, Identity},
    cluster::Cluster,
    link::{Address, BROKER_TIMEOUT},
};
use super::{Ending, Place, Producer, PublishError, Record, TRANSACTION_TIMEOUT};
use crate::{Connection, shared::now};

/// The most bytes of records in a request, but for one that is larger alone. A removal may wait for that many.
const REQUEST_BYTES: usize = 512 << 10;
const LAST_USED_EPOCH: i16 = i16::MAX - 5;
const FIRST_RETRY: Duration = Duration::from_millis(1);
const LONGEST_RETRY: Duration = Duration::from_millis(100);
/// How long a topic may be unknown before it counts as deleted rather than new.
const PROPAGATION: Duration = Duration::from_secs(3);

pub(super) struct Direct {
    cluster: Cluster,
    id: TransactionalId,
    identity: Identity,
    compresses: bool,
    filling: BTreeMap<Place, Batch>,
    filled: usize,
    /// Sealed and not yet acknowledged.
    unsent: BTreeMap<Place, Bytes>,
    /// How many records each partition has in the open transaction.
    sequences: BTreeMap<Place, i32>,
}

impl Direct {
    pub fn fence(connection: &Connection, transactional_id: &str) -> Result<Self, Fault> {
        let access = Access::new(connection).map_err(Fault::Unsuited)?;
        let mut direct = Self {
            compresses: access.compresses,
            cluster: Cluster::new(access),
            id: TransactionalId(StrBytes::from_string(transactional_id.to_owned())),
            identity: Identity::default(),
            filling: BTreeMap::new(),
            filled: 0,
            unsent: BTreeMap::new(),
            sequences: BTreeMap::new(),
        };
        direct.next_epoch(None)?;
        direct.outrun_the_last_epochs()?;
        Ok(direct)
    }

    /// With no `present` identity it takes the id from whoever has it. With one, it fails if another has taken it.
    fn next_epoch(&mut self, present: Option<Identity>) -> Result<(), Fault> {
        let request = InitProducerIdRequest::default()
            .with_transactional_id(Some(self.id.clone()))
            .with_transaction_timeout_ms(TRANSACTION_TIMEOUT.as_millis() as i32)
            .with_producer_id(present.map_or(-1, |present| present.id).into())
            .with_producer_epoch(present.map_or(-1, |present| present.epoch));
        self.identity = self.persist(|direct| {
            let answer = direct.cluster.ask_coordinator(&direct.id, &request)?;
            Fault::check(answer.error_code, || format!("take the transactional id {}", direct.id.as_str()))?;
            Ok(Identity { id: answer.producer_id.0, epoch: answer.producer_epoch })
        })?;
        Ok(())
    }

    /// Gets a new producer id between transactions. Brokers have had faults in fencing a transaction in which the
    /// epochs run out (KAFKA-19367, KAFKA-20090).
    fn outrun_the_last_epochs(&mut self) -> Result<(), Fault> {
        while self.identity.epoch > LAST_USED_EPOCH {
            self.next_epoch(Some(self.identity))?;
        }
        Ok(())
    }

    /// Tries again after a passing fault, for as long as a transaction may last.
    fn persist<T>(&mut self, mut attempt: impl FnMut(&mut Self) -> Result<T, Fault>) -> Result<T, Fault> {
        let (began, mut unknown_since, mut retry) = (Instant::now(), None, FIRST_RETRY);
        loop {
            match attempt(self) {
                outcome if began.elapsed() >= TRANSACTION_TIMEOUT => return outcome,
                Err(Fault::Busy(_)) => {}
                Err(Fault::Passing(_)) => self.cluster.forget_roles(),
                Err(Fault::NoTopic(_)) if unknown_since.get_or_insert_with(Instant::now).elapsed() < PROPAGATION => {
                    self.cluster.forget_roles();
                }
                outcome => return outcome,
            }
            std::thread::sleep(retry);
            retry = (retry * 2).min(LONGEST_RETRY);
        }
    }

    /// Returns once every record so far is acknowledged by all replicas in sync.
    fn flush(&mut self) -> Result<(), Fault> {
        // Only after an error is anything left, and it must not be overtaken.
        self.persist(Self::deliver)?;
        self.filled = 0;
        for (place, batch) in std::mem::take(&mut self.filling) {
            let sequence = self.sequences.entry(place).or_default();
            self.unsent.insert(place, batch.seal(self.identity, *sequence, now(), self.compresses).into());
            *sequence += batch.count();
        }
        self.persist(Self::deliver)
    }

    /// Sends each leader its batches, all before any answer is read.
    fn deliver(&mut self) -> Result<(), Fault> {
        let mut requests = BTreeMap::<Address, Vec<TopicProduceData>>::new();
        self.cluster.find_leaders(self.unsent.keys().copied())?;
        for (&place, batch) in &self.unsent {
            let (topics, name) = (requests.entry(self.cluster.leader(place)?).or_default(), self.cluster.name(place));
            let data = PartitionProduceData::default().with_index(place.1).with_records(Some(batch.clone()));
            match topics.last_mut().filter(|topic| topic.name == *name) {
                Some(topic) => topic.partition_data.push(data),
                None => {
                    topics.push(TopicProduceData::default().with_name(name.clone()).with_partition_data(vec![data]))
                }
            }
        }
        let request = |topics| {
            ProduceRequest::default()
                .with_transactional_id(Some(self.id.clone()))
                .with_acks(-1)
                .with_timeout_ms(BROKER_TIMEOUT.as_millis() as i32)
                .with_topic_data(topics)
        };
        let answers = self.cluster.ask_each(requests.into_iter().map(|(leader, topics)| (leader, request(topics))));
        let mut faults = Vec::new();
        for answer in answers {
            match answer {
                Ok(answer) => self.strike_off(&answer, &mut faults),
                Err(fault) => faults.push(fault),
            }
        }
        let unanswered =
            || (!self.unsent.is_empty()).then(|| Fault::Passing("a broker left a batch unanswered".into()));
        faults.into_iter().max_by_key(Fault::gravity).or_else(unanswered).map_or(Ok(()), Err)
    }

    fn strike_off(&mut self, answer: &ProduceResponse, faults: &mut Vec<Fault>) {
        for topic in &answer.responses {
            for partition in &topic.partition_responses {
                let is_stored = partition.error_code == ResponseError::DuplicateSequenceNumber.code();
                let action = || format!("write to {} partition {}", topic.name.as_str(), partition.index);
                match if is_stored { Ok(()) } else { Fault::check(partition.error_code, action) } {
                    Ok(()) => {
                        self.unsent
                            .retain(|&place, _| (place.1, self.cluster.name(place)) != (partition.index, &topic.name));
                    }
                    Err(fault) => faults.push(fault),
                }
            }
        }
    }

    fn end_request(&self, ending: Ending) -> EndTxnRequest {
        EndTxnRequest::default()
            .with_transactional_id(self.id.clone())
            .with_producer_id(self.identity.id.into())
            .with_producer_epoch(self.identity.epoch)
            .with_committed(ending == Ending::Commit)
    }
}

impl Producer for Direct {
    fn open(&mut self, topic: &str) -> Result<(), PublishError> {
        self.cluster.add_topic(topic);
        Ok(())
    }

    fn send(&mut self, place: Place, record: Record<'_>) -> Result<(), PublishError> {
        let bytes = batch::most_bytes(record);
        if self.filled + bytes > REQUEST_BYTES {
            self.flush()?;
        }
        self.filled += bytes;
        self.filling.entry(place).or_default().push(record);
        Ok(())
    }

    fn end(&mut self, ending: Ending) -> Result<(), PublishError> {
        self.flush()?;
        let request = self.end_request(ending);
        // Each transaction has an epoch of its own, so no straggler of this one can get into the next.
        self.identity = self.persist(|direct| {
            let answer = direct.cluster.ask_coordinator(&direct.id, &request)?;
            Fault::check(answer.error_code, || "end the transaction".to_owned())?;
            Ok(Identity { id: answer.producer_id.0, epoch: answer.producer_epoch })
        })?;
        self.sequences.clear();
        Ok(self.outrun_the_last_epochs()?)
    }

    fn are_on_the_same_brokers(&mut self, places: &[Place]) -> Result<bool, PublishError> {
        self.cluster.forget_old_homes();
        self.persist(|direct| direct.cluster.find_leaders(places.iter().copied()))?;
        let replicas = |place: &Place| self.cluster.replicas(*place);
        Ok(places.iter().all(|place| replicas(place).is_some() && replicas(place) == places.first().and_then(replicas)))
    }
}

impl Drop for Direct {
    fn drop(&mut self) {
        // Only a courtesy: the next owner, or the timeout, aborts it too.
        if !self.sequences.is_empty() {
            self.cluster.tell_coordinator(&self.end_request(Ending::Abort));
        }
    }
}
