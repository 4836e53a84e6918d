//! How long an owner waits before it fences again after a failure.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(50);
const LONGEST: Duration = Duration::from_secs(1);

pub struct Backoff(Duration);

impl Default for Backoff {
    fn default() -> Self {
        Self(FIRST)
    }
}

impl Backoff {
    /// The wait doubles, unless the attempt that has failed had `lasted` for a while.
    pub fn after_failure(&mut self, lasted: Duration) -> Duration {
        self.0 = if lasted > 10 * LONGEST { FIRST } else { (self.0 * 2).min(LONGEST) };
        self.0
    }
}
