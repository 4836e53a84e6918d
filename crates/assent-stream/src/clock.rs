//! The machine's clocks.

use std::time::{Instant, SystemTime};

use assent_engine::Now;

pub(crate) fn now() -> Now {
    Now { steady: Instant::now(), wall: SystemTime::now().into() }
}
