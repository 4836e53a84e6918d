//! Producers and consumers, set for throughput unless a caller says otherwise.

use std::{fmt::Write, sync::OnceLock, thread, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use rdkafka::{
    ClientConfig, ClientContext, Offset, TopicPartitionList,
    consumer::{BaseConsumer, Consumer},
    error::{KafkaError, RDKafkaErrorCode},
    message::BorrowedMessage,
    producer::{BaseProducer, BaseRecord, DeliveryResult, Producer, ProducerContext},
};

use crate::event::Event;

pub const PATIENCE: Duration = Duration::from_secs(180);

#[derive(clap::Args)]
pub struct Cluster {
    #[arg(long, env = "BENCH_BROKERS")]
    brokers: String,
    /// The Rabin fingerprint of the consent schema
    #[arg(long, env = "BENCH_FINGERPRINT")]
    pub fingerprint: u64,
}

impl Cluster {
    pub fn producer_config(&self) -> ClientConfig {
        let mut config = self.config();
        // Java's partitioner, so that Kafka Streams can join events to rows without repartitioning.
        config.set("partitioner", "murmur2_random");
        config.set("batch.num.messages", "100000").set("linger.ms", "20").set("retry.backoff.ms", "10");
        config
    }

    /// A `read_committed` consumer of all partitions of `topics`, and how many those are. It joins no group.
    pub fn consumer(&self, topics: &[String], from: Offset, tells_end: bool) -> Result<(BaseConsumer, usize)> {
        let mut config = self.config();
        config.set("group.id", "bench").set("enable.auto.commit", "false").set("enable.auto.offset.store", "false");
        config.set("isolation.level", "read_committed").set("enable.partition.eof", tells_end.to_string());
        config.set("fetch.queue.backoff.ms", "1").set("fetch.error.backoff.ms", "10");
        config.set("fetch.wait.max.ms", if tells_end { "5" } else { "100" });
        // A short queue stays in the processor's cache.
        config.set("queued.min.messages", "30000").set("fetch.max.bytes", "2097152");
        let consumer: BaseConsumer = config.create()?;
        let mut partitions = TopicPartitionList::new();
        for topic in topics {
            for partition in 0..partition_count(&consumer, topic)? {
                // Looked up now, since a consumer that looks for the end later can miss records.
                let offset = match from {
                    Offset::End => Offset::Offset(consumer.fetch_watermarks(topic, partition, PATIENCE)?.1),
                    other => other,
                };
                partitions.add_partition_offset(topic, partition, offset)?;
            }
        }
        consumer.assign(&partitions)?;
        Ok((consumer, partitions.count()))
    }

    /// Gives every committed record of a topic that is no longer written to.
    pub fn read_all(&self, topic: &str, mut each: impl FnMut(&BorrowedMessage) -> Result<()>) -> Result<()> {
        let (consumer, partitions) = self.consumer(&[topic.to_owned()], Offset::Beginning, true)?;
        let mut ended = vec![false; partitions];
        loop {
            match consumer.poll(PATIENCE).with_context(|| format!("no record came from {topic}"))? {
                Ok(message) => each(&message)?,
                Err(KafkaError::PartitionEOF(partition)) => {
                    ended[partition as usize] = true;
                    if !ended.contains(&false) {
                        return Ok(());
                    }
                }
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn config(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", &self.brokers).set("socket.nagle.disable", "true");
        config.set("enable.metrics.push", "false");
        config
    }
}

fn partition_count(consumer: &BaseConsumer, topic: &str) -> Result<i32> {
    let metadata = consumer.fetch_metadata(Some(topic), PATIENCE)?;
    match metadata.topics().first().map(|topic| topic.partitions().len()) {
        None | Some(0) => bail!("there is no topic {topic}"),
        Some(count) => Ok(count.try_into()?),
    }
}

#[derive(Default)]
pub struct FirstFailure(OnceLock<KafkaError>);

impl ClientContext for FirstFailure {}

impl ProducerContext for FirstFailure {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            self.0.get_or_init(|| error.clone());
        }
    }
}

/// A producer that waits when its queue is full, and reports a lost record.
pub struct Writer(pub BaseProducer<FirstFailure>);

impl Writer {
    /// Looks up `topic` now, for which the first record would otherwise wait up to a second.
    pub fn new(mut config: ClientConfig, topic: &str) -> Result<Self> {
        let writer =
            Self(config.set("delivery.report.only.error", "true").create_with_context(FirstFailure::default())?);
        writer.0.client().fetch_metadata(Some(topic), PATIENCE)?;
        Ok(writer)
    }

    pub fn send(&self, mut record: BaseRecord<[u8], [u8]>) -> Result<()> {
        loop {
            match self.0.send(record) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), unsent)) => {
                    record = unsent;
                    self.0.poll(Duration::ZERO);
                    thread::sleep(Duration::from_millis(1));
                }
                Err((error, _)) => return Err(error.into()),
            }
        }
    }

    /// Waits until all is acknowledged. rdkafka's own `flush` would round that up to 100 ms.
    pub fn drain(&self) -> Result<()> {
        while self.0.flush(Duration::ZERO).is_err() {
            self.0.poll(Duration::ZERO);
            thread::sleep(Duration::from_micros(500));
        }
        self.0.context().0.get().map_or(Ok(()), |error| Err(anyhow!("a record was lost: {error}")))
    }
}

/// Reusable room for an event's key and value.
#[derive(Default)]
pub struct Buffers {
    key: String,
    value: Vec<u8>,
}

impl Buffers {
    pub fn encode(&mut self, event: &Event, fingerprint: u64) -> Result<(&[u8], &[u8])> {
        self.encode_under("", event, fingerprint)
    }

    /// The subject is the person's number with `prefix` before it.
    pub fn encode_under(&mut self, prefix: &str, event: &Event, fingerprint: u64) -> Result<(&[u8], &[u8])> {
        self.key.clear();
        self.value.clear();
        write!(self.key, "{prefix}{}", event.person)?;
        event.write_avro(fingerprint, &self.key, &mut self.value);
        Ok((self.key.as_bytes(), &self.value))
    }
}

/// Sends events to a consent topic, keyed by person, and returns once Kafka has them all.
pub fn send_events<'a>(cluster: &Cluster, topic: &str, events: impl Iterator<Item = Event<'a>>) -> Result<()> {
    let (writer, mut buffers) = (Writer::new(cluster.producer_config(), topic)?, Buffers::default());
    for event in events {
        let (key, value) = buffers.encode(&event, cluster.fingerprint)?;
        writer.send(BaseRecord::to(topic).key(key).payload(value))?;
    }
    writer.drain()
}
