//! Makes Kafka compact quiet partitions.
//!
//! A broker compacts only closed segments, and closes one only when something is appended. Without help, a withdrawn
//! row in a partition that has gone quiet would stay on its disk for ever, whatever `max.compaction.lag.ms` says.

use std::time::{Duration, Instant};

use crate::{
    Tuning,
    publisher::{Place, PublishError, Publisher, Record},
};

const KEY: &[u8] = b"assent.roll";
/// The first time comes soon, so that restarts cannot put it off for ever.
const LONGEST_FIRST_WAIT: Duration = Duration::from_secs(600);

pub(super) struct Roller {
    interval: Duration,
    wait: Duration,
    last: Instant,
}

impl Roller {
    /// The offsets that one roll takes in each partition: the record and the marker.
    pub const OFFSETS: i64 = 2;

    pub fn new(tuning: &Tuning) -> Self {
        let interval = (tuning.max_compaction_lag / 4).max(Duration::from_secs(1));
        Self { interval, wait: interval.min(LONGEST_FIRST_WAIT), last: Instant::now() }
    }

    pub fn is_due(&self) -> bool {
        self.last.elapsed() >= self.wait
    }

    pub fn roll(
        &mut self,
        publisher: &mut Publisher,
        places: impl IntoIterator<Item = Place>,
    ) -> Result<(), PublishError> {
        abort_in(publisher, places)?;
        (self.wait, self.last) = (self.interval, Instant::now());
        Ok(())
    }
}

/// Appends a tombstone in a transaction that is aborted, so that no consumer sees it. None may be open.
///
/// Its marker also aborts an earlier transaction of this slot whose own marker the broker has lost.
pub(super) fn abort_in(publisher: &mut Publisher, places: impl IntoIterator<Item = Place>) -> Result<(), PublishError> {
    places.into_iter().try_for_each(|place| publisher.send(place, Record::tombstone(KEY)))?;
    publisher.deliver_and_abort()
}
