//! Kafka for Assent: consumers, admin calls and the two producers. It moves bytes, and decides nothing about them.
//!
//! Programs should use `assent-stream`, which re-exports what stays the same between releases.

mod adaptation;
mod admin;
mod appender;
mod broker;
mod clock;
mod connection;
mod defaults;
mod error;
mod group;
mod in_process;
mod librdkafka;
mod log_record;
mod oauth;
mod producer;
mod publisher;
mod risks;
mod source_topic;
mod tokens;
pub mod topics;
mod tuning;
pub mod wire;

pub use admin::{TopicAdmin, ensure_inputs};
pub use appender::{Appended, Appender, Appending, WholeRecord};
pub use clock::BrokerClock;
pub use connection::Connection;
pub use error::StreamError;
pub use group::Group;
pub use in_process::InProcessBroker;
pub use librdkafka::{Edge, Extent, Fetched, GroupOffsets, Inspector, Message, Reader, TopicId, TopicInfo};
pub use log_record::LogRecord;
pub use producer::{Ending, PublishError, Record, TopicHandle, TopicPartition};
pub use publisher::Publisher;
pub use risks::Risk;
#[doc(hidden)]
pub use tokens::LoggedIn;
pub use tuning::{MAX_SLOTS, PublisherChoice, Tuning};
