//! The time, which the engine is always told and never looks up.

use std::time::{Duration, Instant};

use assent_core::Timestamp;

#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// For timeouts. It never goes back, but stands still while a machine sleeps.
    pub steady: Instant,
    /// For expiry and leases.
    pub wall: Timestamp,
}

impl Now {
    pub(crate) fn since(self, earlier: Instant) -> Duration {
        self.steady.saturating_duration_since(earlier)
    }

    /// An arbitrary origin.
    #[cfg(test)]
    #[allow(clippy::disallowed_methods)]
    pub(crate) fn for_tests() -> Self {
        Self { steady: Instant::now(), wall: Timestamp::default() }
    }
}
