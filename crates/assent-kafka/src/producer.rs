//! What the two producers have in common.

use std::time::Duration;

use crate::StreamError;

/// Also the longest that a crashed owner's open transaction hides later records, where nobody takes over.
pub(crate) const TRANSACTION_TIMEOUT: Duration = Duration::from_secs(20);

/// A topic that one publisher has opened. They are numbered in the order of opening.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TopicHandle(pub usize);

/// A topic and a partition of it.
pub type TopicPartition = (TopicHandle, i32);

#[derive(Clone, Copy)]
pub struct Record<'a> {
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
pub enum Ending {
    Commit,
    Abort,
}

/// A transactional producer that has fenced the former holder of its id. Dropping it aborts what is open, if it can.
pub(crate) trait Producer: Send {
    /// Gives the topic the next handle.
    fn open(&mut self, topic: &str) -> Result<(), PublishError>;

    /// Begins a transaction where none is open. It waits while too much is unacknowledged.
    fn send(&mut self, place: TopicPartition, record: Record<'_>) -> Result<(), PublishError>;

    /// Whether it can send express tombstones, until the next transaction ends.
    fn offers_express(&self) -> bool {
        false
    }

    /// Queues a tombstone that needs no commit. The open transaction must have no record in its partition.
    fn send_express(&mut self, _: TopicPartition, _key: &[u8]) -> Result<(), PublishError> {
        Err(PublishError::ExpressRefused("this producer has no express tombstones".to_owned()))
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
pub enum PublishError {
    #[error("another instance has taken the slot")]
    Fenced,
    /// The cluster, or one of its brokers, does not suit the direct producer.
    #[error("{0}")]
    NeedsLibrdkafka(String),
    /// The broker does not take a tombstone outside a transaction, which Kafka does not promise to.
    #[error("{0}")]
    ExpressRefused(String),
    #[error("{0}")]
    Failed(String),
}

impl From<StreamError> for PublishError {
    fn from(error: StreamError) -> Self {
        Self::Failed(error.to_string())
    }
}
