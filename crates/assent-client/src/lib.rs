//! What commands and the HTTP API ask of Kafka.
//!
//! ```no_run
//! use assent_core::DatasetRequest;
//! use assent_client::Client;
//! use assent_kafka::Connection;
//!
//! let client = Client::connect(&Connection::new("127.0.0.1:9092", "assent", Default::default())?)?;
//! client.send_request(&DatasetRequest::cancel("newsletter".parse()?))?;
//! for dataset in client.datasets()? {
//!     println!("{} is {}", dataset.dataset, dataset.state);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod agreement;
#[doc(hidden)]
pub mod archive;
mod backup;
mod catalogue;
mod checkup;
mod client;
mod content;
mod datasets;
mod followed;
mod groups;
mod imports;
mod index;
mod instances;
mod letters;
mod person_records;
mod producer;
mod records;
mod send;
mod summary;
mod waiting;

pub use agreement::{Agreement, SharedSettings};
pub use assent_view::{Input, InputTopic, LetterId};
pub use checkup::{Finding, Verdict};
pub use client::Client;
#[doc(hidden)]
pub use imports::{ImportStatus, ImportStatuses};
pub use instances::{Heartbeat, Instances};
pub use letters::DeadLetter;
pub use records::{key_record, value_record};
pub use send::BulkSender;
pub use summary::DatasetSummary;
#[doc(hidden)]
pub use {
    groups::{ConsumerGroup, Declaration, Presence, UnreadRemovals},
    index::Indexer,
    person_records::{DatasetRecords, Finder, PersonRecord},
};

/// How long a call waits for a cluster that does not answer.
const TIMEOUT: std::time::Duration = std::time::Duration::from_secs(10);
/// Longer than a crashed instance's transaction stays open.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(35);
