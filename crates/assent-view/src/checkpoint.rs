//! All that the view knows besides histories. Each run stores it, as JSON, as of the run's last event.

use std::collections::{BTreeMap, BTreeSet};

use assent_core::{DatasetName, DatasetRequest, Policies, TableFormat, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{InputTopic, Keyer, shape::Shape};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Input {
    Consents,
    Policies,
    Requests,
}

/// How far the view has read one topic.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct InputProgress {
    pub topic: String,
    /// Kafka's id of the topic, in hexadecimal.
    pub topic_id: String,
    /// The next offset to read, by partition.
    pub next: Vec<i64>,
}

/// The latest request for a dataset, or why it cannot be read.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    pub offset: i64,
    pub request: Result<DatasetRequest, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    pub inputs: BTreeMap<Input, InputProgress>,
    pub requests: BTreeMap<DatasetName, Standing>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    pub keyer: Keyer,
    pub shapes: Vec<Shape>,
    pub policies: Policies,
    pub progress: Progress,
    /// No act in this run or an older one has a later time.
    #[serde(default = "unknown_time")]
    pub latest_act: Timestamp,
    #[serde(default)]
    pub reading: Reading,
    #[serde(default)]
    pub basis: Basis,
    /// Whether any link is, or is about to be, in the view.
    #[serde(default)]
    pub has_links: bool,
}

/// What a view was made from, by which a later start can tell that it no longer fits.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Basis {
    /// The settings that records were decoded with.
    pub decoded_with: Option<String>,
    /// For each input and partition.
    pub last_records: [Vec<Option<RecordMark>>; 4],
    /// How far the links topic has been read, for which [`Progress`] has no place.
    pub links: Option<InputProgress>,
    /// The datasets whose latest request is for a table, for which a [`Standing`] has no place.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tables: BTreeMap<DatasetName, TableFormat>,
    /// The partitions of an erasable log that are being read from the archive, and may lack residues until that ends.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub in_archive: BTreeSet<(InputTopic, i32)>,
}

/// Tells a record from another that has come to have its offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RecordMark {
    pub offset: i64,
    pub leader_epoch: i32,
    pub timestamp: Option<Timestamp>,
}

/// By which rules the log was read into the view.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reading {
    /// The first release's, which lost the period of a no and told more spellings apart.
    #[default]
    First,
    Second,
    /// The second, in a view that has erasures from the first which the log has lost.
    SecondWithFormerErasures,
}

impl Checkpoint {
    pub fn empty(keyer: Keyer) -> Self {
        let (shapes, policies, progress, basis, has_links) = Default::default();
        Self {
            keyer,
            shapes,
            policies,
            progress,
            latest_act: Timestamp::MIN,
            reading: Reading::Second,
            basis,
            has_links,
        }
    }
}

fn unknown_time() -> Timestamp {
    Timestamp::MAX
}

impl Input {
    pub const ALL: [Self; 3] = [Self::Consents, Self::Policies, Self::Requests];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Consents => "consents",
            Self::Policies => "policies",
            Self::Requests => "requests",
        }
    }
}
