//! How far the view has read and where the log ends, for all threads to see.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::Timestamp;
use assent_engine::{Freshness, Now, Offsets, ProbeStart, Watermark, Watermarks};
use assent_kafka::BrokerClock;
use assent_view::InputTopic;
use parking_lot::Mutex;

use crate::signal::Signal;

/// With more unread records than this the follower is catching up.
const BACKLOG: i64 = 100_000;
const LONGEST_STALL: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(crate) struct LogPosition {
    /// With when the follower last read anything.
    state: Arc<Mutex<(Watermarks, Instant)>>,
    max_staleness: Duration,
    /// Wakes the prober.
    pub probe_wanted: Signal,
}

impl LogPosition {
    pub fn new(max_staleness: Duration) -> Self {
        Self {
            state: Arc::new(Mutex::new((Watermarks::default(), Instant::now()))),
            max_staleness,
            probe_wanted: Signal::default(),
        }
    }

    pub fn freshness(&self) -> Freshness {
        self.state.lock().0.freshness().clone()
    }

    /// The view holds every event that Kafka had acknowledged by then.
    pub fn fresh_as_of(&self) -> Option<Timestamp> {
        self.freshness().reached.map(|watermark| watermark.start.at.wall)
    }

    pub fn is_fresh(&self) -> bool {
        self.freshness().reached.is_some_and(|watermark| watermark.is_fresh(self.max_staleness, Instant::now()))
    }

    /// Consumers compare its time with their own, so it is the brokers' where this machine's is wrong.
    pub fn begin_probe(&self, brokers: &BrokerClock) -> ProbeStart {
        self.state.lock().0.begin_probe(Now { steady: Instant::now(), wall: brokers.now() })
    }

    /// Says whether the view has thereby reached a watermark.
    pub fn probed(&self, watermark: Watermark) -> bool {
        self.state.lock().0.probed(watermark)
    }

    /// The same.
    pub fn advanced(&self, positions: &Offsets) -> bool {
        let (watermarks, last_read) = &mut *self.state.lock();
        *last_read = Instant::now();
        watermarks.advanced(positions)
    }

    pub fn last_read(&self) -> Instant {
        self.state.lock().1
    }

    pub fn is_catching_up(&self) -> bool {
        let Freshness { positions, latest, .. } = self.freshness();
        let unread = |ends: &Offsets| InputTopic::ALL.iter().map(|input| positions.behind(ends, *input)).sum::<i64>();
        self.last_read().elapsed() < LONGEST_STALL && latest.is_none_or(|watermark| unread(&watermark.stable) > BACKLOG)
    }

    /// Whether the view lacks some links, and is being read into.
    pub fn is_reading_links(&self) -> bool {
        let Freshness { positions, latest, .. } = self.freshness();
        self.last_read().elapsed() < LONGEST_STALL
            && latest.is_none_or(|watermark| positions.behind(&watermark.stable, InputTopic::Links) > 0)
    }
}
