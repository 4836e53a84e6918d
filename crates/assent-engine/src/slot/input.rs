//! What a slot can be told.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use assent_core::{DatasetName, Policies, Timestamp, ValueFormat};
use assent_cube::Cube;

use crate::{Change, Delivery, Found, Freshness, Probe, Skew};

pub enum Input {
    /// The answer to [`Output::Wait`](crate::Output::Wait). It begins a round.
    News(News),
    /// The answer to [`Output::Produce`](crate::Output::Produce).
    Produced(Result<Produced, ProduceFailure>),
    /// The answer to [`Output::ReadBack`](crate::Output::ReadBack), at any later time.
    ReadBack(Ticket, Result<ReadBack, ReadBackError>),
    /// The answer to [`Output::FindEnds`](crate::Output::FindEnds), at any later time. `None` where Kafka gave none.
    Ends(Ticket, Option<Ends>),
    /// The slot is lost, or the service stops. It may take the place of `News`.
    Stop,
}

/// The fields must be read in this order, so that each is at least as new as `freshness`.
pub struct News {
    pub freshness: Freshness,
    /// Whose events have reached the view since the last news.
    pub changes: Vec<Change>,
    /// Whether there were too many to list.
    pub has_overflowed: bool,
    pub policies: Arc<Policies>,
    pub requests: Requests,
    /// The first probe that has not begun.
    pub next_probe: Probe,
    /// For each dataset that the slot has subscribed to.
    pub sources: Vec<(DatasetName, SourceNews)>,
    /// How many slots share this instance's cores.
    pub owned_slots: usize,
    pub skew: Skew,
}

/// The latest request for each dataset. It is another `Arc` whenever any has changed.
pub type Requests = Arc<BTreeMap<DatasetName, Arc<Request>>>;

pub struct Request {
    /// In the requests topic.
    pub offset: i64,
    pub format: ValueFormat,
    pub until: Option<Timestamp>,
    pub plan: Plan,
}

#[derive(Clone)]
pub enum Plan {
    Publish(Arc<Cube>),
    Cancel,
    /// The request cannot be served, for this reason.
    Fail(String),
}

#[derive(Default)]
pub struct SourceNews {
    /// Only where the slot [wants rows](crate::Slot::wants_rows).
    pub delivery: Option<Delivery>,
    /// Whether a delivery is left waiting.
    pub has_more: bool,
    pub trouble: Option<SourceTrouble>,
    /// What is probably a mistake, though the source can be read.
    pub warning: Option<String>,
}

#[derive(Clone)]
pub struct SourceTrouble {
    pub cause: String,
    /// Whether the source answers, but does not fit the request.
    pub is_mismatch: bool,
}

pub struct Produced {
    /// Whether the producer can send express tombstones, until the next transaction ends.
    pub offers_express: bool,
}

/// No command after the failed one was run, and the producer is gone.
pub struct ProduceFailure {
    /// Counted from zero.
    pub command: usize,
    pub kind: FailureKind,
    pub cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureKind {
    /// Another instance has taken the transactional id.
    Fenced,
    /// The group has not confirmed the slot, or Kafka could not be asked.
    Unconfirmed,
    /// The broker takes no tombstone outside a transaction.
    ExpressRefused,
    /// Another kind of producer is needed.
    Unsuited,
    /// Anything else, of which a dataset's records may be the cause.
    Failed,
}

/// Tells one question about the partitions from the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticket(pub(crate) u64);

/// Kafka's id of a topic. One that is deleted and made again has a new one.
pub type TopicId = u128;

#[derive(Default)]
pub struct ReadBack {
    /// The topic's id and the partition's end, unless the topic does not exist.
    pub topic: Option<(TopicId, i64)>,
    pub found: Found,
    /// Why the topic cannot hold the dataset.
    pub refusal: Option<String>,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadBackError {
    /// With how many offsets it has.
    #[error("the partition is not fenced yet")]
    NotEmpty(i64),
    /// Somebody else's, or one of ours whose marker the broker has lost, which fencing the id does not close.
    #[error("{0}")]
    OpenTransaction(String),
    #[error("{0}")]
    Unavailable(String),
}

pub struct Ends {
    /// When Kafka was asked.
    pub asked: Instant,
    /// The topic's id and the end of what a consumer can read, for each dataset whose topic exists.
    pub found: BTreeMap<DatasetName, (TopicId, i64)>,
}
