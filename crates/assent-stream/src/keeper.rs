//! Drives the view's slow work: storing sealed buffers, merging runs, and wiping erased people.

use std::{
    collections::HashSet,
    sync::atomic::Ordering,
    time::{Duration, Instant},
};

use assent_view::{Merge, ViewError};

use crate::{
    StreamError,
    complaint::Complaint,
    priority::{give_way, in_the_background},
    shared::Shared,
};

const TICK: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(1);
/// Merging that can wait does so until no catch-up or build has been on for this long.
pub(crate) const QUIET: Duration = Duration::from_secs(2);
/// With more unread records than this the follower is catching up, and merging would only slow it.
const BACKLOG: i64 = 100_000;

/// A disk that is full is waited for, while damage stops the service.
fn tolerate<T>(
    shared: &Shared,
    complaint: &mut Complaint,
    outcome: Result<T, ViewError>,
) -> Result<Option<T>, StreamError> {
    match outcome {
        Ok(value) => {
            complaint.end("writing the view");
            Ok(Some(value))
        }
        Err(error @ ViewError::Io { .. }) => {
            shared.metrics.view_write_errors.inc();
            complaint.warn(error);
            Ok(None)
        }
        Err(error) => Err(error.into()),
    }
}

pub(crate) fn store(shared: &Shared) -> Result<(), StreamError> {
    give_way();
    let mut complaint = Complaint::default();
    loop {
        let goes_on = shared.storer.sleep(RETRY);
        if shared.view.usage().has_sealed {
            tolerate(shared, &mut complaint, shared.view.store())?;
            shared.merger.wake();
        }
        if !goes_on {
            return Ok(());
        }
    }
}

pub(crate) fn merge(shared: &Shared) -> Result<(), StreamError> {
    let mut complaint = Complaint::default();
    // A quarter of the delay may pass before an erasure is stored, and a quarter is left for the rewrite.
    let patience = shared.settings.tuning.erasure_delay / 2;
    // What an earlier process left may be overdue.
    let mut rewrite_at = (shared.view.usage().unpurged > 0).then(Instant::now);
    let mut busy = Instant::now();
    while shared.merger.sleep(TICK) {
        if shared.view.usage().unpurged > 0 && rewrite_at.is_none() {
            rewrite_at = Instant::now().checked_add(patience);
        }
        if is_catching_up(shared) || shared.metrics.is_building() {
            busy = Instant::now();
        }
        let how = match rewrite_at {
            Some(due) if due <= Instant::now() => Merge::Everything,
            _ if busy.elapsed() < QUIET => Merge::IfCrowded,
            _ => Merge::IfWorthwhile,
        };
        let began = Instant::now();
        let merge = || shared.view.merge(how, shared.merger.stop_flag());
        // An erasure has a deadline.
        let can_wait = how == Merge::IfWorthwhile && rewrite_at.is_none() && shared.view.has_merge_that_can_wait();
        match tolerate(shared, &mut complaint, if can_wait { in_the_background(merge) } else { merge() })? {
            Some(true) if how == Merge::Everything => {
                tracing::info!("the view is rewritten without the erased people");
                rewrite_at = began.checked_add(patience).filter(|_| shared.view.usage().unpurged > 0);
            }
            Some(_) => rewrite_at = rewrite_at.filter(|_| shared.view.usage().unpurged > 0),
            None => drop(shared.merger.pause(RETRY)),
        }
    }
    Ok(())
}

pub(crate) fn is_catching_up(shared: &Shared) -> bool {
    let watch = shared.watch.lock();
    let is_moving = shared.last_progress.lock().elapsed() < RETRY;
    is_moving
        && watch
            .latest
            .as_ref()
            .is_none_or(|target| watch.positions.behind(&target.stable, assent_view::Input::Consents) > BACKLOG)
}

/// Keeps the gauges of open dead letters and held people.
pub(crate) fn count_letters(shared: &Shared) -> Result<(), StreamError> {
    let mut counted = None;
    let mut rest = Duration::ZERO;
    while shared.stop.pause(rest) {
        let (version, began) = (shared.letters_version.load(Ordering::SeqCst), Instant::now());
        if counted != Some(version) {
            let (mut open, mut held) = (0, HashSet::new());
            shared.view.letters(|letter| {
                open += 1;
                held.extend(letter.people.iter().map(|key| key.fingerprint()));
            })?;
            shared.metrics.letters_open.set(open);
            shared.metrics.people_held.set(held.len().try_into().unwrap_or(i64::MAX));
            counted = Some(version);
        }
        rest = TICK.max(began.elapsed() * 20);
    }
    Ok(())
}
