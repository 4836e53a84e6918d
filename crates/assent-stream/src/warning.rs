//! Logs a lasting trouble once in a while, and not at every retry.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

const REPEAT_AFTER: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct RepeatedWarning {
    logged: Option<Instant>,
}

impl RepeatedWarning {
    pub fn warn(&mut self, trouble: impl Display) {
        if self.logged.is_none_or(|logged| logged.elapsed() >= REPEAT_AFTER) {
            tracing::warn!("{trouble}; trying again");
            self.logged = Some(Instant::now());
        }
    }

    pub fn end(&mut self, what: impl Display) {
        if self.logged.take().is_some() {
            tracing::info!("{what} works again");
        }
    }
}
