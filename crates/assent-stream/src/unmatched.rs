//! Counts the noes that reach nobody, for the gauge.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use assent_core::Unmatched;

use crate::{
    StreamError,
    maintenance::{Maintenance, QUIET},
    priority::give_way,
    requests::Requests,
    signal::Signal,
    threads::refused,
};

const TICK: Duration = Duration::from_secs(1);
/// A count reads the whole view, and may take this share of one core.
const SHARE: u32 = 50;

pub(crate) fn count(maintenance: &Maintenance, requests: &Requests, stop: &Signal) -> Result<(), StreamError> {
    let Maintenance { view, log, metrics, .. } = maintenance;
    // Until this is done every row's address costs a read from the disk, so it does not give way to those who wait.
    view.index_noes(|| stop.is_stopped()).map_err(refused)?;
    give_way();
    let (mut counted, mut rest, mut busy) = (None, TICK, Instant::now());
    while stop.pause(rest) {
        let (progress, began) = (log.last_read(), Instant::now());
        if maintenance.is_busy() || view.has_merge_that_can_wait() {
            busy = began;
        }
        if counted != Some(progress) && busy.elapsed() >= QUIET {
            let mut counts = BTreeMap::<_, i64>::new();
            let spellings = requests.spellings();
            view.for_each_unmatched(spellings, |_, _, cause| *counts.entry(cause).or_default() += 1)
                .map_err(refused)?;
            for cause in Unmatched::ALL {
                metrics.unmatched.with_label_values(&[cause.as_str()]).set(counts.get(cause).copied().unwrap_or(0));
            }
            counted = Some(progress);
        }
        rest = TICK.max(began.elapsed() * SHARE);
    }
    Ok(())
}
