//! The service: the threads, clocks and metrics around `assent-engine`, which makes the decisions.
//!
//! [`Service`] is the long-running part, and [`client`] is what commands and the HTTP API use.
//! docs/architecture.md shows how the threads fit together.

mod assignment;
mod clock;
mod feed;
mod follower;
mod freshness;
mod health;
mod heartbeat;
mod impact;
mod imports;
mod inbox;
mod inputs;
mod maintenance;
mod metrics;
mod ownership;
mod priority;
mod prober;
mod requests;
mod sabotage;
mod service;
mod settings;
mod setup;
mod signal;
mod slot;
mod threads;
mod truncation;
mod unmatched;
mod upgrade;
mod warning;

pub use assent_cube::{InputOffsets, Manifest, State};
pub use assent_kafka::{Connection, PublisherChoice, StreamError, Tuning, wire};
#[doc(hidden)]
pub use feed::{columns_of_topic, rows_of_topic};
pub use follower::replay;
#[doc(hidden)]
pub use follower::replay_links;
pub use impact::impact;
#[doc(hidden)]
pub use imports::{date_grant, send_events};
pub use service::{Handle, Service};
pub use settings::Settings;

/// What commands and the HTTP API ask of Kafka.
pub mod client {
    #[doc(hidden)]
    pub use assent_client::{Agreement, Heartbeat, ImportStatus, ImportStatuses, Instances, SharedSettings};
    pub use assent_client::{
        BulkSender, Client, DatasetSummary, DeadLetter, Finding, Input, InputTopic, LetterId, Verdict,
    };
    #[doc(hidden)]
    pub use assent_kafka::Edge;
    pub use assent_kafka::InProcessBroker;
}

/// The topics that Assent needs.
pub mod topics {
    pub use assent_kafka::{
        ensure_inputs,
        topics::{TopicSpec, inputs, links, outputs},
    };
}
