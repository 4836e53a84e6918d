//! Drives the view's slow work: storing sealed buffers, merging runs, and wiping erased people.

use std::{
    collections::HashSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use assent_view::{Merge, View, ViewError};

use crate::{
    StreamError,
    freshness::LogPosition,
    metrics::Metrics,
    priority::{give_way, in_the_background},
    purged::Purged,
    signal::Signal,
    threads::refused,
    warning::RepeatedWarning,
};

const TICK: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(1);
/// Merging that can wait does so until no catch-up or build has been on for this long.
pub(crate) const QUIET: Duration = Duration::from_secs(2);

pub(crate) struct Maintenance {
    pub view: Arc<View>,
    pub log: LogPosition,
    pub metrics: Arc<Metrics>,
    pub erasure_delay: Duration,
    pub purged: Purged,
    /// These wake and stop the two threads.
    pub storer: Signal,
    pub merger: Signal,
}

impl Maintenance {
    /// A disk that is full is waited for, while damage stops the service.
    fn tolerate<T>(
        &self,
        warning: &mut RepeatedWarning,
        outcome: Result<T, ViewError>,
    ) -> Result<Option<T>, StreamError> {
        match outcome {
            Ok(value) => {
                warning.end("writing the view");
                Ok(Some(value))
            }
            Err(error @ ViewError::Io { .. }) => {
                self.metrics.view_write_errors.inc();
                warning.warn(error);
                Ok(None)
            }
            Err(error) => Err(refused(error)),
        }
    }

    pub fn store(&self) -> Result<(), StreamError> {
        give_way();
        let mut warning = RepeatedWarning::default();
        loop {
            let goes_on = self.storer.sleep(RETRY);
            if self.view.usage().has_sealed {
                self.tolerate(&mut warning, self.view.store())?;
                self.merger.wake();
            }
            if !goes_on {
                return Ok(());
            }
        }
    }

    pub fn merge(&self, letters_version: &AtomicU64) -> Result<(), StreamError> {
        let mut warning = RepeatedWarning::default();
        // A quarter of the delay may pass before an erasure is stored, and a quarter is left for the rewrite.
        let patience = self.erasure_delay / 2;
        // What an earlier process left may be overdue.
        let mut rewrite_at = (self.view.usage().unpurged > 0).then(Instant::now);
        let mut busy = Instant::now();
        while self.merger.sleep(TICK) {
            let stored_as_of = self.purged.stored_as_of(&self.view, self.log.fresh_as_of());
            if self.view.usage().unpurged == 0 {
                self.purged.note(stored_as_of);
            } else if rewrite_at.is_none() {
                rewrite_at = Instant::now().checked_add(patience);
            }
            if self.is_busy() {
                busy = Instant::now();
            }
            let how = match rewrite_at {
                Some(due) if due <= Instant::now() && !self.must_read_on() => Merge::Everything,
                _ if busy.elapsed() < QUIET => Merge::IfCrowded,
                _ => Merge::IfWorthwhile,
            };
            let began = Instant::now();
            let merge = || self.view.merge(how, self.merger.stop_flag());
            // An erasure has a deadline.
            let can_wait = how == Merge::IfWorthwhile && rewrite_at.is_none() && self.view.has_merge_that_can_wait();
            match self.tolerate(&mut warning, if can_wait { in_the_background(merge) } else { merge() })? {
                Some(true) if how == Merge::Everything => {
                    tracing::info!("the view is rewritten without the erased people");
                    letters_version.fetch_add(1, Ordering::SeqCst);
                    self.purged.note(stored_as_of);
                    rewrite_at = began.checked_add(patience).filter(|_| self.view.usage().unpurged > 0);
                }
                Some(_) => rewrite_at = rewrite_at.filter(|_| self.view.usage().unpurged > 0),
                None => drop(self.merger.pause(RETRY)),
            }
        }
        Ok(())
    }

    /// A link that is still unread may show that an identifier was not the erased person's alone, and a yes that
    /// they have come back.
    fn must_read_on(&self) -> bool {
        (self.view.has_links() && self.log.is_reading_links()) || (self.view.is_erasable() && self.log.is_catching_up())
    }

    /// Whether a catch-up or a build is on, which other work on the view would only slow.
    pub fn is_busy(&self) -> bool {
        self.log.is_catching_up() || self.metrics.is_building()
    }

    /// Keeps the gauges of open dead letters and held people.
    pub fn count_letters(&self, letters_version: &AtomicU64, stop: &Signal) -> Result<(), StreamError> {
        let mut counted = None;
        let mut rest = Duration::ZERO;
        while stop.pause(rest) {
            let (version, began) = (letters_version.load(Ordering::SeqCst), Instant::now());
            if counted != Some(version) {
                let (mut open, mut held) = (0, HashSet::new());
                self.view
                    .letters(|letter| {
                        open += 1;
                        held.extend(letter.people.iter().map(|key| key.fingerprint()));
                    })
                    .map_err(refused)?;
                self.metrics.letters_open.set(open);
                self.metrics.people_held.set(held.len().try_into().unwrap_or(i64::MAX));
                counted = Some(version);
            }
            rest = TICK.max(began.elapsed() * 20);
        }
        Ok(())
    }
}
