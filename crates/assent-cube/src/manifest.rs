//! What a job says about its partition of a dataset.

use std::{collections::BTreeMap, fmt};

use assent_core::{DatasetName, Timestamp, ValueFormat};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum State {
    /// The partition is being brought in line with its request, its source or a policy revision.
    Building,
    Ready,
    /// The view or the source is behind. Nothing is added; removals go on as far as they are known.
    Stale,
    /// The request cannot be served, and the partition is empty.
    Failed,
    /// The request was cancelled or has run out, and the partition is empty.
    Cancelled,
}

/// The next offset to read, by input topic and partition.
pub type InputOffsets = BTreeMap<String, BTreeMap<i32, i64>>;

/// The JSON value of `<prefix>.manifests`, keyed `<dataset>/<partition>`. It is committed together with the rows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub dataset: DatasetName,
    pub partition: i32,
    pub partitions: i32,
    pub state: State,
    pub observations: u64,
    /// Source rows that are not in the partition, by reason: the rule's reasons, and the cube's.
    pub left_out: BTreeMap<String, u64>,
    /// A [`Structure`](crate::Structure), and as `person_columns` the source's columns that name the person.
    pub structure: Option<serde_json::Value>,
    pub format: ValueFormat,
    pub policy: Option<String>,
    pub purpose: Option<String>,
    pub policy_version: Option<String>,
    /// The request that this manifest answers, by its offset in the requests topic.
    pub request_offset: i64,
    /// Every input record before these offsets is reflected in the partition.
    pub input_offsets: InputOffsets,
    pub error: Option<String>,
    pub warning: Option<String>,
    /// Every removal that was due by this time has been made. It stops moving when Assent does.
    pub fresh_as_of: Option<Timestamp>,
    /// The instance that owns the slot: random, and new at every start.
    pub instance: String,
}

impl State {
    pub const ALL: [Self; 5] = [Self::Building, Self::Ready, Self::Stale, Self::Failed, Self::Cancelled];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Building => "BUILDING",
            Self::Ready => "READY",
            Self::Stale => "STALE",
            Self::Failed => "FAILED",
            Self::Cancelled => "CANCELLED",
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}
