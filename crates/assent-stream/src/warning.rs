//! Logs a lasting trouble once in a while, and not at every retry.

use std::{
    fmt::Display,
    time::{Duration, Instant},
};

const REPEAT_AFTER: Duration = Duration::from_secs(30);
const MAX_CAUSES: usize = 4;

#[derive(Default)]
pub(crate) struct RepeatedWarning {
    logged: Option<Instant>,
    /// Those that were logged since then.
    causes: Vec<String>,
}

impl RepeatedWarning {
    pub fn warn(&mut self, trouble: impl Display) {
        if self.logged.is_none_or(|logged| logged.elapsed() >= REPEAT_AFTER) {
            tracing::warn!("{trouble}; trying again");
            self.logged = Some(Instant::now());
            self.causes.clear();
        }
    }

    /// Also logs a few other causes at once, since the first may say only that there is no answer yet.
    pub fn warn_of_each(&mut self, cause: String) {
        let before = self.logged;
        self.warn(&cause);
        if self.causes.len() < MAX_CAUSES && !self.causes.contains(&cause) {
            if self.logged == before {
                tracing::warn!("{cause}; trying again");
            }
            self.causes.push(cause);
        }
    }

    pub fn end(&mut self, what: impl Display) {
        if self.logged.take().is_some() {
            tracing::info!("{what} works again");
        }
    }
}
