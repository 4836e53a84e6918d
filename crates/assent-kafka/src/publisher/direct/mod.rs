//! A producer that speaks Kafka 4's transaction protocol (KIP-890) itself.
//!
//! librdkafka sends a request for each partition, and the broker checks each of them with the coordinator. Here a
//! transaction is one request to each leader and one to the coordinator, on the caller's thread. Nothing is sent while
//! a request is unanswered, so a retry repeats the very same batch, which the broker knows by its sequence number.

mod access;
mod batch;
mod cluster;
mod express;
mod fault;
mod link;
mod outbox;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant, SystemTime},
};

use assent_core::Timestamp;
use kafka_protocol::{
    messages::{EndTxnRequest, InitProducerIdRequest, TransactionalId},
    protocol::StrBytes,
};

pub(super) use self::fault::Fault;
use self::{
    access::Access,
    batch::{Identity, Lane},
    cluster::Cluster,
    outbox::Outbox,
};
use crate::{
    BrokerClock, Connection,
    producer::{Ending, Producer, PublishError, Record, TRANSACTION_TIMEOUT, TopicPartition},
};

const LAST_USED_EPOCH: i16 = i16::MAX - 5;
const FIRST_RETRY: Duration = Duration::from_millis(1);
const LONGEST_RETRY: Duration = Duration::from_millis(100);
/// How long a topic may be unknown before it counts as deleted rather than new.
const PROPAGATION: Duration = Duration::from_secs(3);

pub(super) struct Direct {
    cluster: Cluster,
    id: TransactionalId,
    identity: Identity,
    /// When the coordinator last showed that the id was still ours.
    confirmed: Timestamp,
    clock: BrokerClock,
    compresses: bool,
    transactional: Outbox,
    express: Outbox,
    /// How many records each partition has been sent in this epoch.
    sequences: BTreeMap<TopicPartition, i32>,
    /// The partitions that have been sent records of the open transaction.
    open: BTreeSet<TopicPartition>,
    /// Those that may still lack the last one's marker.
    unmarked: BTreeSet<TopicPartition>,
    /// Whether a delivery has failed. Nothing may overtake its records, or be committed without them.
    has_gap: bool,
}

fn now() -> Timestamp {
    SystemTime::now().into()
}

impl Direct {
    pub fn fence(connection: &Connection, transactional_id: &str) -> Result<Self, Fault> {
        let access = Access::new(connection).map_err(Fault::Unsuited)?;
        let mut direct = Self {
            compresses: access.compresses,
            cluster: Cluster::new(access),
            id: TransactionalId(StrBytes::from_string(transactional_id.to_owned())),
            identity: Identity::default(),
            confirmed: now(),
            clock: connection.clock().clone(),
            transactional: Outbox::default(),
            express: Outbox::default(),
            sequences: BTreeMap::new(),
            open: BTreeSet::new(),
            unmarked: BTreeSet::new(),
            has_gap: false,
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

    /// Returns once the lane's records are acknowledged by all replicas in sync.
    fn flush(&mut self, lane: Lane) -> Result<(), Fault> {
        if std::mem::replace(&mut self.has_gap, true) {
            return Err(Fault::Refused("earlier records were not delivered".to_owned()));
        }
        let (outbox, id) = match lane {
            Lane::Transactional => (&mut self.transactional, Some(self.id.clone())),
            Lane::Express => (&mut self.express, None),
        };
        if lane == Lane::Transactional {
            self.open.extend(outbox.places());
        }
        let mut shipment = outbox.ship(id, |place, batch| {
            let next = self.sequences.entry(place).or_default();
            let sequence = std::mem::replace(next, *next + batch.count());
            batch.seal(lane, self.identity, sequence, self.clock.now(), self.compresses)
        });
        self.persist(|direct| {
            if lane == Lane::Express {
                express::check_in_time(direct.confirmed, now())?;
            }
            shipment.deliver(&mut direct.cluster)
        })?;
        self.has_gap = false;
        Ok(())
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

    fn send(&mut self, place: TopicPartition, record: Record<'_>) -> Result<(), PublishError> {
        // This record may bring back a row that one of those takes away.
        self.flush_express()?;
        while !self.transactional.push(place, record) {
            self.flush(Lane::Transactional)?;
        }
        Ok(())
    }

    fn offers_express(&self) -> bool {
        self.identity.epoch <= express::LAST_EPOCH
    }

    fn send_express(&mut self, place: TopicPartition, key: &[u8]) -> Result<(), PublishError> {
        while !self.express.push(place, Record::tombstone(key)) {
            self.flush_express()?;
        }
        Ok(())
    }

    #[inline]
    fn flush_express(&mut self) -> Result<(), PublishError> {
        if !self.express.is_empty() {
            self.await_markers()?;
            self.flush(Lane::Express).map_err(Fault::of_express)?;
        }
        Ok(())
    }

    fn end(&mut self, ending: Ending) -> Result<(), PublishError> {
        self.flush_express()?;
        self.flush(Lane::Transactional)?;
        let (request, asked) = (self.end_request(ending), now());
        // Each transaction has an epoch of its own, so no straggler of this one can get into the next.
        self.identity = self.persist(|direct| {
            let answer = direct.cluster.ask_coordinator(&direct.id, &request)?;
            Fault::check(answer.error_code, || "end the transaction".to_owned())?;
            Ok(Identity { id: answer.producer_id.0, epoch: answer.producer_epoch })
        })?;
        (self.confirmed, self.unmarked) = (asked, std::mem::take(&mut self.open));
        self.sequences.clear();
        Ok(self.outrun_the_last_epochs()?)
    }
}

impl Drop for Direct {
    fn drop(&mut self) {
        // Only a courtesy: the next owner, or the timeout, aborts it too.
        if !self.open.is_empty() {
            self.cluster.tell_coordinator(&self.end_request(Ending::Abort));
        }
    }
}
