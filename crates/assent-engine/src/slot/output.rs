//! What a slot asks for.

use std::{collections::BTreeMap, time::Duration};

use assent_core::{DatasetName, Timestamp};
use assent_cube::State;

use super::{
    commands::Commands,
    input::{FailureKind, Ticket},
};

/// With their lengths in days.
pub const EXPIRY_WINDOWS: [(&str, u32); 3] = [("1d", 1), ("7d", 7), ("30d", 30)];

pub enum Output {
    /// Run these in order, and answer with [`Input::Produced`](crate::Input::Produced) before polling again.
    Produce(Commands),
    /// Read the slot's partition of a dataset, in the background.
    ReadBack(ReadBackRequest),
    /// Find where the slot's partitions of these datasets end, in the background.
    FindEnds(Ticket, Vec<DatasetName>),
    /// Bring a snapshot of the source that the dataset's latest request names, and then its changes. It replaces the dataset's last subscription.
    Subscribe(DatasetName),
    Unsubscribe(DatasetName),
    /// Begin a probe soon, since additions wait for one.
    Probe,
    Report(Report),
    /// Some work was done. Poll again, with the time as it is now.
    Continue,
    /// Bring news after this long, or as soon as there is any.
    Wait(Duration),
    Stopped,
}

pub struct ReadBackRequest {
    pub ticket: Ticket,
    pub dataset: DatasetName,
    /// Whether the dataset is to have rows, and so needs a topic.
    pub is_live: bool,
    /// Whether the partition is yet to be fenced, so that reading any records would be in vain.
    pub only_if_empty: bool,
    /// Whether the job goes on writing meanwhile. All that was committed before must be read, and no other question
    /// may wait for this one.
    pub is_routine: bool,
}

/// For metrics and the log.
pub enum Report {
    /// Consumers can now see these records.
    Delivered(Delivered),
    /// A transaction was committed, this long after its first record.
    Committed(Duration),
    /// The slot starts over from fencing.
    Failed(FailureKind, String),
    /// A manifest is on its way.
    Manifest(DatasetName, Figures),
}

#[derive(Default)]
pub struct Delivered {
    /// For each dataset, how many observations and how many tombstones.
    pub records: Vec<(DatasetName, [u64; 2])>,
    /// When each no that they answer had reached the log.
    pub noes: Vec<Timestamp>,
    pub is_express: bool,
}

/// One job, as of its last manifest.
pub struct Figures {
    pub state: State,
    pub observations: u64,
    pub left_out: BTreeMap<String, u64>,
    /// How many people's consent ends within each of [`EXPIRY_WINDOWS`].
    pub ending: [u64; 3],
}
