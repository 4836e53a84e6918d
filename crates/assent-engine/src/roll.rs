//! Makes Kafka compact quiet partitions.
//!
//! A broker compacts only closed segments, and closes one only when something is appended. Without help, a withdrawn
//! row in a partition that has gone quiet would stay on its disk for ever, whatever `max.compaction.lag.ms` says.

use std::time::{Duration, Instant};

/// The first time comes soon, so that restarts cannot put it off for ever.
const LONGEST_FIRST_WAIT: Duration = Duration::from_secs(600);

/// Says when to append an aborted tombstone, which no consumer sees.
pub struct SegmentRoll {
    interval: Duration,
    due: Instant,
}

impl SegmentRoll {
    /// The key of that tombstone.
    pub const KEY: &[u8] = b"assent.roll";

    pub fn new(max_compaction_lag: Duration, now: Instant) -> Self {
        let interval = (max_compaction_lag / 4).max(Duration::from_secs(1));
        Self { interval, due: now + interval.min(LONGEST_FIRST_WAIT) }
    }

    pub fn is_due(&self, now: Instant) -> bool {
        now >= self.due
    }

    pub fn done(&mut self, now: Instant) {
        self.due = now.checked_add(self.interval).unwrap_or(now + LONGEST_FIRST_WAIT);
    }
}
