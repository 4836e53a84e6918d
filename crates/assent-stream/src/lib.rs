//! The follower, the dataset jobs and the publisher: all of Assent that speaks Kafka.
//!
//! [`Service`] is the long-running part, and [`client`] is what commands and the HTTP API use.
//! docs/architecture.md shows how the threads fit together.

mod change;
pub mod client;
mod complaint;
mod connection;
mod error;
mod feed;
mod follower;
mod job;
mod kafka;
mod keeper;
mod manifest;
mod metrics;
mod pages;
mod plan;
mod priority;
mod prober;
mod publisher;
mod sabotage;
mod service;
mod settings;
mod setup;
mod shared;
mod signal;
mod slot;
pub mod topics;
mod unmatched;
mod upgrade;
mod watch;
pub mod wire;

pub use connection::Connection;
pub use error::StreamError;
pub use follower::replay;
pub use manifest::{InputOffsets, Manifest, State};
pub use service::{Handle, Service};
pub use settings::{Settings, Tuning};
