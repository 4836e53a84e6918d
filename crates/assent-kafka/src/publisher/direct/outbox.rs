//! Records on their way to the leaders of their partitions.

use std::collections::BTreeMap;

use bytes::Bytes;
use kafka_protocol::{
    ResponseError,
    messages::{
        ProduceRequest, ProduceResponse, TransactionalId,
        produce_request::{PartitionProduceData, TopicProduceData},
    },
};

use super::{
    Fault,
    access::Address,
    batch::{self, Batch},
    cluster::Cluster,
    link::BROKER_TIMEOUT,
};
use crate::producer::{Record, TopicPartition};

/// The most bytes of records in a request, but for one that is larger alone. A removal may wait for that many.
const REQUEST_BYTES: usize = 512 << 10;

/// The records for one request to each leader.
#[derive(Default)]
pub struct Outbox {
    batches: BTreeMap<TopicPartition, Batch>,
    bytes: usize,
}

/// Batches that are sealed and not yet acknowledged.
pub struct Shipment {
    /// `None` for batches that are in no transaction.
    transactional_id: Option<TransactionalId>,
    batches: BTreeMap<TopicPartition, Bytes>,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    pub fn places(&self) -> impl Iterator<Item = TopicPartition> {
        self.batches.keys().copied()
    }

    /// `false` where it has to be sent first.
    #[inline]
    pub fn push(&mut self, place: TopicPartition, record: Record<'_>) -> bool {
        let bytes = self.bytes + batch::most_bytes(record);
        let has_room = bytes <= REQUEST_BYTES || self.is_empty();
        if has_room {
            self.bytes = bytes;
            self.batches.entry(place).or_default().push(record);
        }
        has_room
    }

    /// Empties it.
    pub fn ship(
        &mut self,
        transactional_id: Option<TransactionalId>,
        mut seal: impl FnMut(TopicPartition, &Batch) -> Vec<u8>,
    ) -> Shipment {
        let batches =
            std::mem::take(self).batches.into_iter().map(|(place, batch)| (place, seal(place, &batch).into()));
        Shipment { transactional_id, batches: batches.collect() }
    }
}

impl Shipment {
    /// Sends each leader the batches that it has yet to acknowledge, all before any answer is read.
    pub fn deliver(&mut self, cluster: &mut Cluster) -> Result<(), Fault> {
        let mut requests = BTreeMap::<Address, Vec<TopicProduceData>>::new();
        cluster.find_leaders(self.batches.keys().copied())?;
        for (&place, batch) in &self.batches {
            let (topics, name) = (requests.entry(cluster.leader(place)?).or_default(), cluster.name(place));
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
                .with_transactional_id(self.transactional_id.clone())
                .with_acks(-1)
                .with_timeout_ms(BROKER_TIMEOUT.as_millis() as i32)
                .with_topic_data(topics)
        };
        let mut faults = Vec::new();
        for answer in cluster.ask_each(requests.into_iter().map(|(leader, topics)| (leader, request(topics)))) {
            match answer {
                Ok(answer) => self.strike_off(cluster, &answer, &mut faults),
                Err(fault) => faults.push(fault),
            }
        }
        let unanswered =
            || (!self.batches.is_empty()).then(|| Fault::Passing("a broker left a batch unanswered".into()));
        faults.into_iter().max_by_key(Fault::gravity).or_else(unanswered).map_or(Ok(()), Err)
    }

    fn strike_off(&mut self, cluster: &Cluster, answer: &ProduceResponse, faults: &mut Vec<Fault>) {
        for topic in &answer.responses {
            for partition in &topic.partition_responses {
                let is_stored = partition.error_code == ResponseError::DuplicateSequenceNumber.code();
                let action = || format!("write to {} partition {}", topic.name.as_str(), partition.index);
                match if is_stored { Ok(()) } else { Fault::check(partition.error_code, action) } {
                    Ok(()) => {
                        self.batches
                            .retain(|&place, _| (place.1, cluster.name(place)) != (partition.index, &topic.name));
                    }
                    Err(fault) => faults.push(fault),
                }
            }
        }
    }
}
