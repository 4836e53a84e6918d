//! The service: the threads, clocks and metrics around `assent-engine`, which makes the decisions.
//!
//! [`Service`] is the long-running part, and [`client`] is what commands and the HTTP API use.
//! docs/architecture.md shows how the threads fit together.

mod archiver;
mod assignment;
mod clock;
mod dismissal;
mod erasable;
mod feed;
mod follower;
mod freshness;
mod group_watch;
mod handle;
mod health;
mod heartbeat;
mod impact;
mod imports;
mod inbox;
mod indexing;
mod inputs;
mod maintenance;
mod metrics;
mod ownership;
#[doc(hidden)]
pub mod person;
mod preview;
mod priority;
mod prober;
mod purged;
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
pub use feed::{columns_of_topic, read_once};
pub use follower::replay;
#[doc(hidden)]
pub use follower::{replay_links, replay_with};
pub use handle::Handle;
pub use impact::impact;
#[doc(hidden)]
pub use imports::{date_grant, send_events};
pub use service::Service;
pub use settings::Settings;
#[doc(hidden)]
pub use {dismissal::Dismissal, preview::DatasetPreview};

/// What commands and the HTTP API ask of Kafka.
pub mod client {
    #[doc(hidden)]
    pub use assent_client::{
        Agreement, ConsumerGroup, Declaration, Heartbeat, ImportStatus, ImportStatuses, Instances, SharedSettings,
        UnreadRemovals,
    };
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
