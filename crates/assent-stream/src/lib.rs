//! The follower, the dataset jobs and the publisher: all of Assent that speaks Kafka.
#![allow(dead_code)]

pub mod client;
mod connection;
mod error;
mod kafka;
mod manifest;
mod settings;
pub mod topics;
pub mod wire;

pub use connection::Connection;
pub use error::StreamError;
pub use manifest::{InputOffsets, Manifest, State};
pub use settings::Tuning;
