//! Writes a slot's records, through the quickest producer that suits the cluster and its settings.

mod direct;

use std::{
    sync::Once,
    time::{Duration, Instant},
};

use self::direct::{Direct, Fault};
use crate::{Connection, StreamError, kafka};

/// Also the longest that a crashed owner's open transaction hides later records, where nobody takes over.
pub(crate) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(20);
/// A transaction that begins before the last one's markers are written is refused, and tried again after 20 ms.
const MARKER_TIME: Duration = Duration::from_millis(1);

pub(crate) struct Publisher {
    producer: Box<dyn Producer>,
    topics: Vec<String>,
    /// When the open transaction began.
    began: Option<Instant>,
    /// When the last one ended.
    ended: Instant,
}

/// A topic that one publisher has opened. They are numbered in the order of opening.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TopicHandle(pub usize);

/// A topic and a partition of it.
pub(crate) type Place = (TopicHandle, i32);

#[derive(Clone, Copy)]
pub(crate) struct Record<'a> {
    pub key: &'a [u8],
    pub value: Option<&'a [u8]>,
    pub headers: &'a [(&'a str, &'a [u8])],
}

impl<'a> Record<'a> {
    pub fn new(key: &'a [u8], value: &'a [u8], headers: &'a [(&'a str, &'a [u8])]) -> Self {
        Self { key, value: Some(value), headers }
    }

    pub fn tombstone(key: &'a [u8]) -> Self {
        Self { key, value: None, headers: &[] }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Commit,
    Abort,
}

/// A transactional producer that has fenced the former holder of its id. Dropping it aborts what is open, if it can.
pub(crate) trait Producer: Send {
    /// Gives the topic the next handle.
    fn open(&mut self, topic: &str) -> Result<(), PublishError>;

    /// Begins a transaction where none is open. It waits while too much is unacknowledged.
    fn send(&mut self, place: Place, record: Record<'_>) -> Result<(), PublishError>;

    /// Queues a tombstone that needs no commit. `false` where it has to go in a transaction.
    fn send_express(&mut self, _: Place, _key: &[u8]) -> Result<bool, PublishError> {
        Ok(false)
    }

    /// Returns once those are acknowledged.
    fn flush_express(&mut self) -> Result<(), PublishError> {
        Ok(())
    }

    /// Ends the open transaction once every record is acknowledged. One lost record fails it all.
    fn end(&mut self, ending: Ending) -> Result<(), PublishError>;
}

/// After any of these the publisher is dropped, and the slot starts over from what Kafka holds.
#[derive(Debug, thiserror::Error)]
pub(crate) enum PublishError {
    #[error("another instance has taken the slot")]
    Fenced,
    /// A broker that was met only after the fencing does not suit the direct producer.
    #[error("{0}")]
    NeedsLibrdkafka(String),
    #[error("{0}")]
    Failed(String),
}

impl From<StreamError> for PublishError {
    fn from(error: StreamError) -> Self {
        Self::Failed(error.to_string())
    }
}

impl Publisher {
    /// Takes `transactional_id`: its former holder is fenced, and that one's open transaction is aborted.
    /// `unsuited` is why the last term showed that librdkafka is needed, if it did.
    pub fn fence(
        connection: &Connection,
        transactional_id: &str,
        unsuited: Option<&str>,
    ) -> Result<Self, PublishError> {
        static TOLD: Once = Once::new();
        let direct = unsuited.map_or_else(
            || Direct::fence(connection, transactional_id),
            |cause| Err(Fault::Unsuited(cause.to_owned())),
        );
        let producer: Box<dyn Producer> = match direct {
            Ok(direct) => Box::new(direct),
            Err(Fault::Unsuited(cause)) => {
                if !connection.is_in_process() {
                    TOLD.call_once(|| tracing::info!("publishing through librdkafka, with slower removals: {cause}"));
                }
                Box::new(kafka::GeneralProducer::fence(connection, transactional_id)?)
            }
            Err(fault) => return Err(fault.into()),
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
    pub fn send(&mut self, place: Place, record: Record<'_>) -> Result<(), PublishError> {
        if self.began.is_none() {
            std::thread::sleep(MARKER_TIME.saturating_sub(self.ended.elapsed()));
            self.began = Some(Instant::now());
        }
        self.producer.send(place, record)
    }

    /// Queues a tombstone that needs no commit, and so is seen sooner. `false` where it has to be [sent](Self::send).
    pub fn send_express(&mut self, place: Place, key: &[u8]) -> Result<bool, PublishError> {
        self.producer.send_express(place, key)
    }

    pub fn flush_express(&mut self) -> Result<(), PublishError> {
        self.producer.flush_express()
    }

    /// How long the transaction has been open, if one is.
    pub fn open_for(&self) -> Option<Duration> {
        self.began.map(|began| began.elapsed())
    }

    /// Leaves the transaction's records in the log, but aborted.
    pub fn deliver_and_abort(&mut self) -> Result<(), PublishError> {
        self.end(Ending::Abort)
    }

    pub fn commit(&mut self) -> Result<(), PublishError> {
        self.end(Ending::Commit)
    }

    fn end(&mut self, ending: Ending) -> Result<(), PublishError> {
        if self.began.is_some() {
            self.producer.end(ending)?;
            (self.began, self.ended) = (None, Instant::now());
        }
        Ok(())
    }
}
