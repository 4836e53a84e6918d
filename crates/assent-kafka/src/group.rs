//! The consumer group over the slots topic, which assigns the slots to the instances.

use std::{collections::BTreeSet, time::Duration};

use rdkafka::{
    ClientContext, Offset, TopicPartitionList,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext},
    error::KafkaError,
};

use crate::{Connection, LoggedIn, StreamError};

/// Dropping it leaves the group, so that the others take over at once.
pub struct Group {
    consumer: LoggedIn<BaseConsumer<Quiet>>,
    topic: String,
}

/// Errors also come out of `poll`, where they are logged once in a while and not twenty times a second.
struct Quiet;

impl ClientContext for Quiet {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(target: "librdkafka", "{facility}: {message}");
    }

    fn error(&self, _: KafkaError, _: &str) {}
}

impl ConsumerContext for Quiet {}

impl Group {
    /// It asks for no slot until it has [joined](Self::join).
    pub fn connect(connection: &Connection, session_timeout: Duration) -> Result<Self, StreamError> {
        let (topic, millis) = (connection.slots_topic(), session_timeout.as_millis());
        let (session, heartbeat) = (millis.to_string(), (millis / 10).min(1000).to_string());
        let defaults = [
            ("session.timeout.ms", session.as_str()),
            ("heartbeat.interval.ms", &heartbeat),
            ("fetch.wait.max.ms", "1000"),
        ];
        let mut config = connection.config("slots", &defaults);
        config
            .set("group.id", &topic)
            .set("partition.assignment.strategy", "cooperative-sticky")
            .set("enable.auto.commit", "false");
        let consumer: BaseConsumer<Quiet> = config.create_with_context(Quiet).map_err(cannot_join)?;
        let consumer = connection.log_in(consumer, BaseConsumer::client);
        // With a connection up, the search for the coordinator need not wait for its retry timer.
        drop(consumer.fetch_metadata(Some(&topic), Duration::from_secs(1)));
        Ok(Self { consumer, topic })
    }

    pub fn join(&self) -> Result<(), StreamError> {
        self.consumer.subscribe(&[&self.topic]).map_err(cannot_join)
    }

    /// Takes part in any rebalance that is due.
    pub fn poll(&self, timeout: Duration) -> Result<(), StreamError> {
        let unavailable = |error| StreamError::Unavailable(format!("the group that assigns the slots: {error}"));
        self.consumer.poll(timeout).transpose().map(drop).map_err(unavailable)
    }

    /// The slots that this member has, as far as it knows.
    pub fn assignment(&self) -> Option<BTreeSet<u16>> {
        let assignment = self.consumer.assignment().ok()?;
        Some(assignment.elements().iter().filter_map(|element| element.partition().try_into().ok()).collect())
    }

    /// Asks the coordinator, which takes an offset only from a member of the group's present generation.
    pub fn confirm(&self, slot: u16) -> Result<(), StreamError> {
        let unsure =
            |cause: &dyn std::fmt::Display| StreamError::Unavailable(format!("the slot is not confirmed: {cause}"));
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(&self.topic, slot.into(), Offset::Offset(0)).map_err(|error| unsure(&error))?;
        self.consumer.commit(&list, CommitMode::Sync).map_err(|error| unsure(&error))?;
        let is_assigned = self.assignment().is_some_and(|slots| slots.contains(&slot));
        if is_assigned { Ok(()) } else { Err(unsure(&"it has gone to another instance")) }
    }
}

fn cannot_join(error: KafkaError) -> StreamError {
    StreamError::Refused(format!("cannot join the group that assigns the slots: {error}"))
}
