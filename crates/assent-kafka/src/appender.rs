//! A producer outside any transaction, which says what offset and timestamp each record was given.

use std::{
    future::{Ready, ready},
    time::Duration,
};

use assent_core::Timestamp;
use futures_executor::block_on;
use rdkafka::{
    ClientContext,
    config::RDKafkaLogLevel,
    error::KafkaError,
    message::{Header, OwnedHeaders},
    producer::{DeliveryFuture, FutureProducer, FutureRecord, Producer},
    util::AsyncRuntime,
};

use crate::{Connection, LoggedIn, StreamError};

pub struct Appender(LoggedIn<FutureProducer<Quiet, NoRuntime>>);

/// The producer asks for one, and uses it only to wait for room in its queue, which `send_result` never does.
struct NoRuntime;

impl AsyncRuntime for NoRuntime {
    type Delay = Ready<()>;

    fn spawn<T: Future<Output = ()> + Send + 'static>(task: T) {
        block_on(task);
    }

    fn delay_for(_: Duration) -> Ready<()> {
        ready(())
    }
}

/// The caller reports what fails.
struct Quiet;

impl ClientContext for Quiet {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(target: "librdkafka", "{facility}: {message}");
    }

    fn error(&self, _: KafkaError, _: &str) {}
}

/// A record with all that Kafka keeps of it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct WholeRecord {
    pub key: Option<Vec<u8>>,
    pub value: Option<Vec<u8>>,
    pub headers: Vec<(String, Vec<u8>)>,
    /// By default, the present.
    pub timestamp: Option<Timestamp>,
}

/// A record on its way.
pub struct Appending(DeliveryFuture, String);

pub struct Appended {
    pub offset: i64,
    /// The broker's time, where the topic has `LogAppendTime`.
    pub arrived: Option<Timestamp>,
}

impl Appender {
    /// One that `keeps_order` repeats and reorders nothing, and takes longer to start.
    pub fn new(connection: &Connection, keeps_order: bool, patience: Duration) -> Result<Self, StreamError> {
        let timeout = patience.as_millis().to_string();
        let mut config = connection.config("appender", &[("compression.type", "lz4"), ("retry.backoff.ms", "10")]);
        // A record that lingers would spoil the measurement of the brokers' clock.
        config.remove("queue.buffering.max.ms").set("linger.ms", if keeps_order { "20" } else { "0" });
        config.remove("delivery.timeout.ms").set("message.timeout.ms", timeout);
        config.set("enable.idempotence", keeps_order.to_string()).set("delivery.report.only.error", "false");
        let producer =
            config.create_with_context(Quiet).map_err(|error| StreamError::kafka("set up a client", error))?;
        Ok(Self(connection.log_in(producer, FutureProducer::client)))
    }

    /// Looks the topic up, which spares its first record a wait.
    pub fn learn(&self, topic: &str) {
        drop(self.0.client().fetch_metadata(Some(topic), Duration::from_secs(1)));
    }

    pub fn send(&self, (topic, partition): (&str, i32), record: &WholeRecord) -> Result<Appending, StreamError> {
        let add = |all: OwnedHeaders, (key, value): &(String, Vec<u8>)| all.insert(Header { key, value: Some(value) });
        let record = FutureRecord {
            topic,
            partition: Some(partition),
            key: record.key.as_ref(),
            payload: record.value.as_ref(),
            timestamp: record.timestamp.map(Timestamp::millis),
            headers: (!record.headers.is_empty()).then(|| record.headers.iter().fold(OwnedHeaders::new(), add)),
        };
        let sent = self.0.send_result(record).map_err(|(error, _)| cannot_write(topic, error))?;
        Ok(Appending(sent, topic.to_owned()))
    }
}

impl Appending {
    pub fn wait(self) -> Result<Appended, StreamError> {
        let Self(sent, topic) = self;
        let answer = block_on(sent).map_err(|error| cannot_write(&topic, error))?;
        let delivery = answer.map_err(|(error, _)| cannot_write(&topic, error))?;
        let arrived = match delivery.timestamp {
            rdkafka::Timestamp::LogAppendTime(millis) => Some(Timestamp::from_millis(millis)),
            _ => None,
        };
        Ok(Appended { offset: delivery.offset, arrived })
    }
}

fn cannot_write(topic: &str, cause: impl std::fmt::Display) -> StreamError {
    StreamError::kafka(format_args!("write to {topic}"), cause)
}
