//! This instance's [`Fitness`], for all threads to see.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use assent_engine::{Fitness, Skew};
use assent_kafka::BrokerClock;
use parking_lot::{Mutex, MutexGuard};

#[derive(Clone)]
pub(crate) struct Health {
    state: Arc<(Mutex<Fitness>, AtomicBool)>,
    pub clock: BrokerClock,
    max_clock_skew: Duration,
}

impl Health {
    pub fn new(clock: BrokerClock, max_clock_skew: Duration) -> Self {
        Self { state: Arc::default(), clock, max_clock_skew }
    }

    pub fn skew(&self) -> Skew {
        Skew::between(self.clock.both())
    }

    pub fn fitness(&self) -> MutexGuard<'_, Fitness> {
        let mut fitness = self.state.0.lock();
        fitness.clock = self.skew().trouble(self.max_clock_skew);
        fitness
    }

    /// Whether the settings and the clock have been compared, or cannot be.
    pub fn is_checked(&self) -> bool {
        self.state.1.load(Ordering::SeqCst)
    }

    pub fn set_checked(&self) {
        self.state.1.store(true, Ordering::SeqCst);
    }
}
