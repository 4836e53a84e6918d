//! What a slot is told once, at its start.

use std::time::{Duration, Instant};

#[derive(Clone, Debug)]
pub struct SlotConfig {
    pub slot: u16,
    pub slots: u16,
    /// This process, for manifests.
    pub instance: String,
    /// When it started. The slots of one instance take turns from then on.
    pub started: Instant,
    pub cores: usize,
    /// The names of the input topics, in the order of `assent_view::InputTopic`.
    pub input_topics: [String; 4],
    pub max_staleness: Duration,
    pub max_clock_skew: Duration,
    pub reconcile_interval: Duration,
    pub max_compaction_lag: Duration,
    /// Whether the broker ends transactions with markers, and hides aborted records. The demo's does not.
    pub has_markers: bool,
    pub sabotage: Option<Sabotage>,
}

/// A safeguard that a test switches off, to show that its checker notices.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sabotage {
    /// No tombstone is written.
    Removals,
    /// Each instance has transactional ids of its own, and keeps the slots that it has lost. This is the driver's doing.
    Fencing,
    /// A new owner reads a partition back without writing to it first.
    PartitionFence,
    /// A sweep trusts a yes that is newer than its probe.
    WholeTransactions,
    /// The instance's own clock is trusted.
    ClockCheck,
    /// Aborted records are not made up for. This is the driver's doing.
    AbortedRecords,
}
