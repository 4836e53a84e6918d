//! Writes consents, links, policies and requests.

use std::sync::Arc;

use assent_codec::encode;
use assent_core::{ConsentEvent, DatasetRequest, LinkEvent, PolicyRevision, Position, TableFormat, Void};

use crate::{
    Client, Input, InputTopic,
    producer::{Batch, Outgoing, Pace, Producer},
};
use assent_kafka::{StreamError, TopicAdmin, topics, wire};

/// Streams any number of records to one topic, in bounded memory. Only [`BulkSender::finish`] says that they arrived.
pub struct BulkSender(pub(crate) Batch);

impl Client {
    /// Returns each event's position, once Kafka has acknowledged them all.
    pub fn send_consents(&self, events: &[ConsentEvent<'_>]) -> Result<Vec<Position>, StreamError> {
        let records = events.iter().map(|event| (event.subject.as_str(), encode::consent_json(event)));
        self.send_all(InputTopic::Consents, records)
    }

    /// Verified links go last, so that no yes crosses one that another of these events ends or shares. The positions
    /// are in that order, and are written like `links/0:12`.
    pub fn send_links(&self, events: &[LinkEvent<'_>]) -> Result<Vec<Position>, StreamError> {
        let (verified, others): (Vec<_>, Vec<_>) = events.iter().partition(|event| event.is_verified_link());
        let mut positions = Vec::new();
        for events in [others, verified] {
            let records = events.iter().map(|event| (event.subject.as_str(), encode::link_json(event)));
            positions.extend(self.send_all(InputTopic::Links, records)?.into_iter().map(Position::in_links));
        }
        Ok(positions)
    }

    pub fn send_policies(&self, revisions: &[PolicyRevision]) -> Result<Vec<Position>, StreamError> {
        let records = revisions.iter().map(|revision| (revision.policy.as_str(), encode::policy_json(revision)));
        self.send_all(InputTopic::Policies, records)
    }

    pub fn send_void(&self, void: &Void) -> Result<Position, StreamError> {
        Ok(self.send_all(InputTopic::Policies, [("void", assent_codec::void_json(void))].into_iter())?[0])
    }

    pub fn send_request(&self, request: &DatasetRequest) -> Result<Position, StreamError> {
        let record = (request.dataset.as_str(), encode::request_json(request));
        Ok(self.send_all(InputTopic::Requests, [record].into_iter())?[0])
    }

    /// Asks for the dataset as a table, whatever the request's own `format`.
    pub fn send_table_request(&self, request: &DatasetRequest, format: TableFormat) -> Result<Position, StreamError> {
        let record = (request.dataset.as_str(), encode::table_request_json(request, format));
        Ok(self.send_all(InputTopic::Requests, [record].into_iter())?[0])
    }

    /// The sender has a producer of its own, so that nobody's withdrawal queues behind it.
    pub fn bulk(&self, input: Input) -> Result<BulkSender, StreamError> {
        self.bulk_to(input.into())
    }

    /// The same for any input, also the links.
    pub fn bulk_to(&self, input: InputTopic) -> Result<BulkSender, StreamError> {
        self.batch_on(Arc::new(Producer::new(&self.connection, Pace::Bulk)?), input, 0).map(BulkSender)
    }

    /// Sends keys and values as they are. A record with a cause is one that cannot be read, and says why.
    #[doc(hidden)]
    pub fn send_encoded<'a>(
        &self,
        input: InputTopic,
        records: impl ExactSizeIterator<Item = (&'a str, Vec<u8>, Option<&'a str>)>,
    ) -> Result<Vec<Position>, StreamError> {
        let mut batch = self.batch(input, records.len())?;
        for (key, value, cause) in records {
            let (key, header) =
                ((!key.is_empty()).then_some(key.as_bytes()), cause.map(|cause| (wire::UNREADABLE, cause)));
            batch.push(Outgoing { key, value: &value, partition: None, header })?;
        }
        Ok(batch.wait()?.1)
    }

    fn send_all<'a>(
        &self,
        input: InputTopic,
        records: impl ExactSizeIterator<Item = (&'a str, Vec<u8>)>,
    ) -> Result<Vec<Position>, StreamError> {
        self.send_encoded(input, records.map(|(key, value)| (key, value, None)))
    }

    pub(crate) fn batch(&self, input: InputTopic, positions: usize) -> Result<Batch, StreamError> {
        let producer = {
            let mut shared = self.producer.lock();
            let producer = match shared.take().filter(|producer| !producer.is_spent()) {
                Some(producer) => producer,
                None => Arc::new(Producer::new(&self.connection, Pace::Prompt)?),
            };
            shared.insert(producer).clone()
        };
        self.batch_on(producer, input, positions)
    }

    fn batch_on(&self, producer: Arc<Producer>, input: InputTopic, positions: usize) -> Result<Batch, StreamError> {
        // Only this topic is asked for, since a producer of consent has no rights to the others.
        producer.open(input, |topic| match input {
            _ if self.has_topic(topic)? => Ok(()),
            InputTopic::Links => {
                let admin = TopicAdmin::new(&self.connection, &self.tuning)?;
                admin.ensure(&[topics::links(&self.connection, &self.tuning)]).map(drop)
            }
            _ => assent_kafka::ensure_inputs(&self.connection, &self.tuning),
        })?;
        Ok(Batch::new(producer, input, positions))
    }
}

impl BulkSender {
    /// `key` is the subject or the policy, and `value` an encoded event.
    pub fn send(&mut self, key: &[u8], value: &[u8]) -> Result<(), StreamError> {
        self.0.push(Outgoing { key: Some(key), value, partition: None, header: None })
    }

    /// Waits until Kafka has acknowledged every record, and returns their number.
    pub fn finish(self) -> Result<u64, StreamError> {
        Ok(self.0.wait()?.0 as u64)
    }
}

#[cfg(test)]
mod tests {
    use std::{collections::BTreeMap, thread};

    use assent_core::{Status, Subject, Timestamp};

    use super::*;
    use crate::TIMEOUT;
    use assent_kafka::{Edge, InProcessBroker, Tuning};

    #[test]
    fn callers_that_share_the_producer_each_get_their_own_positions() {
        let broker = InProcessBroker::start("test", &Tuning::default()).unwrap();
        let client = &Client::connect(broker.connection()).unwrap();
        let send = move |caller| {
            let subjects = (0..50).filter_map(|person| Subject::new(format!("{caller}-{person}")));
            let events: Vec<_> =
                subjects.map(|who| ConsentEvent::new(who, Status::Withdrawn, Timestamp::MAX)).collect();
            let keys = events.iter().map(|event| event.subject.as_str().as_bytes().to_vec());
            client.send_consents(&events).unwrap().into_iter().zip(keys).collect::<Vec<_>>()
        };
        let told: BTreeMap<_, _> = thread::scope(|scope| {
            let callers: Vec<_> = (0..8).map(|caller| scope.spawn(move || send(caller))).collect();
            callers.into_iter().flat_map(|caller| caller.join().unwrap()).collect()
        });

        let (topic, mut reader, mut found) =
            (broker.connection().consents_topic(), client.reader().unwrap(), BTreeMap::new());
        for (partition, span) in (0..).zip(client.inspector.extent(&topic, Edge::End).unwrap().spans) {
            let read = reader.read_range((&topic, partition), span, TIMEOUT, |message| {
                found.insert(message.position(), message.key().unwrap().to_vec());
                Ok(())
            });
            read.unwrap();
        }
        assert_eq!((told.len(), told), (400, found));
    }
}
