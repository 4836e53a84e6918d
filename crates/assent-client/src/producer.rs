//! A producer for the input topics, on which each caller waits for its own records alone.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, Instant},
};

use assent_core::Position;
use parking_lot::{Condvar, Mutex};
use rdkafka::{
    ClientContext, Message,
    config::RDKafkaLogLevel,
    error::{KafkaError, RDKafkaErrorCode},
    message::{Header, OwnedHeaders},
    producer::{BaseRecord, DeliveryResult, Producer as _, ProducerContext, ThreadedProducer},
};

use crate::{InputTopic, TIMEOUT};
use assent_kafka::{Connection, LoggedIn, StreamError};

pub(crate) struct Producer {
    inner: LoggedIn<ThreadedProducer<Reports>>,
    /// In the order of [`InputTopic::ALL`].
    topics: [String; 4],
    opened: [AtomicBool; 4],
    patience: Duration,
}

#[derive(Clone, Copy)]
pub(crate) enum Pace {
    /// Someone waits for each record.
    Prompt,
    Bulk,
}

pub(crate) struct Outgoing<'a> {
    pub key: Option<&'a [u8]>,
    pub value: &'a [u8],
    /// By default, consents and links go by their key and the others to the one partition.
    pub partition: Option<i32>,
    pub header: Option<(&'a str, &'a str)>,
}

/// One caller's records on their way to one topic.
pub(crate) struct Batch {
    producer: Arc<Producer>,
    input: InputTopic,
    tally: Arc<Tally>,
}

#[derive(Default)]
struct Tally {
    counts: Mutex<Counts>,
    settled: Condvar,
}

#[derive(Default)]
struct Counts {
    sent: usize,
    acknowledged: usize,
    failure: Option<RDKafkaErrorCode>,
    /// As many places as the caller wants positions.
    positions: Vec<Position>,
}

struct Ticket {
    tally: Arc<Tally>,
    index: usize,
}

#[derive(Default)]
struct Reports {
    /// The producer has failed for good, or its topic has gone.
    spent: AtomicBool,
}

impl Producer {
    pub fn new(connection: &Connection, pace: Pace) -> Result<Self, StreamError> {
        let (linger, patience) = match pace {
            Pace::Prompt => ("0", TIMEOUT),
            Pace::Bulk => ("20", 6 * TIMEOUT),
        };
        let delivery_timeout = patience.as_millis().to_string();
        let defaults = [
            ("linger.ms", linger),
            ("message.timeout.ms", &delivery_timeout),
            ("compression.type", "lz4"),
            // As Java's producer does, so that a person's events from both lie in one partition.
            ("partitioner", "murmur2_random"),
            ("queue.buffering.max.kbytes", "32768"),
            ("retry.backoff.ms", "10"),
            ("topic.metadata.propagation.max.ms", "3000"),
        ];
        let mut config = connection.config("sender", &defaults);
        config.set("enable.idempotence", "true").set("delivery.report.only.error", "false");
        let inner: ThreadedProducer<Reports> = config.create_with_context(Reports::default()).map_err(|error| {
            StreamError::Refused(format!("cannot set up a Kafka client: {error}. Check the [kafka] settings"))
        })?;
        let inner = connection.log_in(inner, ThreadedProducer::client);
        let topics = InputTopic::ALL.map(|input| connection.prefixed(input.as_str()));
        Ok(Self { inner, topics, opened: Default::default(), patience })
    }

    /// Readies a topic, once. `ensure` sees to it that the topic exists.
    pub fn open(
        &self,
        input: InputTopic,
        ensure: impl FnOnce(&str) -> Result<(), StreamError>,
    ) -> Result<(), StreamError> {
        let (topic, opened) = (&self.topics[input as usize], &self.opened[input as usize]);
        if !opened.load(Ordering::Relaxed) {
            ensure(topic)?;
            // An idempotent producer asks for its id 500 ms after its start, or upon metadata from a broker that it
            // knows. It knows none until the first answer.
            for _ in 0..2 {
                let metadata = self.inner.client().fetch_metadata(Some(topic), TIMEOUT);
                metadata.map_err(|error| StreamError::kafka(format_args!("open topic {topic}"), error))?;
            }
            opened.store(true, Ordering::Relaxed);
        }
        Ok(())
    }

    pub fn is_spent(&self) -> bool {
        self.inner.context().spent.load(Ordering::Relaxed)
    }
}

impl Batch {
    /// Keeps the positions of the first `positions` records.
    pub fn new(producer: Arc<Producer>, input: InputTopic, positions: usize) -> Self {
        let tally = Tally::default();
        tally.counts.lock().positions = vec![Position { partition: 0, offset: 0 }; positions];
        Self { producer, input, tally: Arc::new(tally) }
    }

    /// Queues a record, waiting while the queue is full. Fails as soon as an earlier record has.
    pub fn push(&mut self, outgoing: Outgoing<'_>) -> Result<(), StreamError> {
        let index = {
            let mut counts = self.tally.counts.lock();
            counts.failure.map_or(Ok(()), |code| Err(self.error(code, &counts)))?;
            counts.sent += 1;
            counts.sent - 1
        };
        let mut record = BaseRecord {
            topic: self.topic(),
            partition: outgoing
                .partition
                .or(matches!(self.input, InputTopic::Policies | InputTopic::Requests).then_some(0)),
            payload: Some(outgoing.value),
            key: outgoing.key,
            timestamp: None,
            headers: outgoing.header.map(|(key, value)| OwnedHeaders::new().insert(Header { key, value: Some(value) })),
            delivery_opaque: Box::new(Ticket { tally: self.tally.clone(), index }),
        };
        let mut full_since = None;
        while let Err((error, returned)) = self.producer.inner.send(record) {
            let code = code_of(&error);
            let waited = full_since.get_or_insert_with(Instant::now).elapsed();
            if code != RDKafkaErrorCode::QueueFull || waited > self.producer.patience {
                self.producer.inner.context().note(code);
                let mut counts = self.tally.counts.lock();
                counts.failure = Some(code);
                return Err(self.error(code, &counts));
            }
            record = returned;
            thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    /// Returns the moment that Kafka has acknowledged every record, with their number and positions.
    pub fn wait(self) -> Result<(usize, Vec<Position>), StreamError> {
        let mut counts = self.tally.counts.lock();
        let unsettled = |counts: &mut Counts| counts.acknowledged < counts.sent && counts.failure.is_none();
        // librdkafka normally gives up first, but its timeout is the user's to lift.
        let limit = self.producer.patience + Duration::from_secs(2);
        if self.tally.settled.wait_while_for(&mut counts, unsettled, limit).timed_out() {
            counts.failure = Some(RDKafkaErrorCode::MessageTimedOut);
        }
        match counts.failure {
            Some(code) => Err(self.error(code, &counts)),
            None => Ok((counts.acknowledged, std::mem::take(&mut counts.positions))),
        }
    }

    fn topic(&self) -> &str {
        &self.producer.topics[self.input as usize]
    }

    fn error(&self, code: RDKafkaErrorCode, counts: &Counts) -> StreamError {
        let topic = self.topic();
        let partly = match counts.acknowledged {
            0 => String::new(),
            some => format!(" after {some} records (sending them again does no harm)"),
        };
        let refused = |remedy| StreamError::Refused(format!("cannot write to {topic}{partly}: {code}. {remedy}"));
        match code {
            RDKafkaErrorCode::TopicAuthorizationFailed | RDKafkaErrorCode::ClusterAuthorizationFailed => {
                refused("Grant this principal the ACLs in docs/operations.md")
            }
            RDKafkaErrorCode::MessageSizeTooLarge => {
                refused("Send a smaller record, or raise message.max.bytes in [kafka] and on the broker")
            }
            _ => StreamError::kafka(format_args!("write to {topic}{partly}"), code),
        }
    }
}

fn code_of(error: &KafkaError) -> RDKafkaErrorCode {
    error.rdkafka_error_code().unwrap_or(RDKafkaErrorCode::Unknown)
}

impl Reports {
    fn note(&self, code: RDKafkaErrorCode) {
        use RDKafkaErrorCode::*;
        if matches!(code, Fatal | UnknownTopic | UnknownPartition | UnknownTopicOrPartition | TopicAuthorizationFailed)
        {
            self.spent.store(true, Ordering::Relaxed);
        }
    }
}

/// The caller reports what fails, so these lines would only repeat it.
impl ClientContext for Reports {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(target: "librdkafka", "{facility}: {message}");
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.note(code_of(&error));
        tracing::debug!(target: "librdkafka", "{error}: {reason}");
    }
}

impl ProducerContext for Reports {
    type DeliveryOpaque = Box<Ticket>;

    fn delivery(&self, result: &DeliveryResult<'_>, ticket: Box<Ticket>) {
        let mut counts = ticket.tally.counts.lock();
        match result {
            Ok(message) => {
                counts.acknowledged += 1;
                if let Some(place) = counts.positions.get_mut(ticket.index) {
                    *place = Position { partition: message.partition(), offset: message.offset() };
                }
            }
            Err((error, _)) => {
                self.note(code_of(error));
                counts.failure.get_or_insert(code_of(error));
            }
        }
        if counts.acknowledged == counts.sent || counts.failure.is_some() {
            ticket.tally.settled.notify_one();
        }
    }
}
