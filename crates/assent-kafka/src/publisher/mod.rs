//! Writes a slot's records, through the quickest producer that suits the cluster and its settings.

mod direct;

use std::{
    sync::Once,
    time::{Duration, Instant},
};

use self::direct::{Direct, Fault};
use crate::{
    Connection, PublisherChoice,
    librdkafka::Librdkafka,
    producer::{Ending, Producer, PublishError, Record, TopicHandle, TopicPartition},
};

/// A transaction that begins before the last one's markers are written is refused, and tried again after 20 ms.
const MARKER_TIME: Duration = Duration::from_millis(1);

pub struct Publisher {
    producer: Box<dyn Producer>,
    topics: Vec<String>,
    /// When the open transaction began.
    began: Option<Instant>,
    /// When the last one ended.
    ended: Instant,
}

impl Publisher {
    /// Takes `transactional_id`: its former holder is fenced, and that one's open transaction is aborted.
    /// `unsuited` is why the last publisher showed that librdkafka is needed, if it did.
    pub fn fence(
        connection: &Connection,
        transactional_id: &str,
        choice: PublisherChoice,
        unsuited: Option<&str>,
    ) -> Result<Self, PublishError> {
        static TOLD: Once = Once::new();
        let librdkafka =
            || Ok::<Box<dyn Producer>, PublishError>(Box::new(Librdkafka::fence(connection, transactional_id)?));
        let direct = || match unsuited {
            Some(cause) => Err(Fault::Unsuited(cause.to_owned())),
            None => Direct::fence(connection, transactional_id),
        };
        let producer = match (choice != PublisherChoice::Librdkafka && connection.broker().has_markers).then(direct) {
            None => librdkafka()?,
            Some(Ok(direct)) => Box::new(direct),
            Some(Err(Fault::Unsuited(cause))) if choice == PublisherChoice::Auto => {
                TOLD.call_once(|| tracing::info!("publishing through librdkafka, with slower removals: {cause}"));
                librdkafka()?
            }
            Some(Err(fault)) => return Err(fault.into()),
        };
        Ok(Self { producer, topics: Vec::new(), began: None, ended: Instant::now() })
    }

    pub fn open(&mut self, topic: &str) -> Result<TopicHandle, PublishError> {
        if let Some(index) = self.topics.iter().position(|name| name == topic) {
            return Ok(TopicHandle(index));
        }
        self.producer.open(topic)?;
        self.topics.push(topic.to_owned());
        Ok(TopicHandle(self.topics.len() - 1))
    }

    /// Adds a record to the open transaction, beginning one where needed.
    #[inline]
    pub fn send(&mut self, place: TopicPartition, record: Record<'_>) -> Result<(), PublishError> {
        if self.began.is_none() {
            std::thread::sleep(MARKER_TIME.saturating_sub(self.ended.elapsed()));
            self.began = Some(Instant::now());
        }
        self.producer.send(place, record)
    }

    /// Whether it can send express tombstones, until the next transaction ends.
    pub fn offers_express(&self) -> bool {
        self.producer.offers_express()
    }

    /// Queues a tombstone that needs no commit. The open transaction must have no record in its partition.
    pub fn send_express(&mut self, place: TopicPartition, key: &[u8]) -> Result<(), PublishError> {
        self.producer.send_express(place, key)
    }

    pub fn flush_express(&mut self) -> Result<(), PublishError> {
        self.producer.flush_express()
    }

    /// How long the transaction has been open, if one is.
    pub fn open_for(&self) -> Option<Duration> {
        self.began.map(|began| began.elapsed())
    }

    pub fn commit(&mut self) -> Result<(), PublishError> {
        self.end(Ending::Commit)
    }

    /// An abort leaves the transaction's records in the log too, where no consumer sees them.
    pub fn end(&mut self, ending: Ending) -> Result<(), PublishError> {
        if self.began.is_some() {
            self.producer.end(ending)?;
            (self.began, self.ended) = (None, Instant::now());
        }
        Ok(())
    }
}
