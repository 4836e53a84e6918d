//! An import of a file or a table, which is read whole at a set interval.

use std::time::{Duration, Instant};

use assent_kafka::PublishError;
use assent_source::Source;

use super::term::{Outcome, Term};

/// The pause after a reading that was not complete.
const RETRY: Duration = Duration::from_millis(600);
/// A source that is down is left alone for this many times as long as a reading took.
const SHARE: u32 = 4;

pub(super) fn follow(term: &mut Term<'_>) -> Result<(), PublishError> {
    let (import, signal, tuning) = (term.import, term.signal, &term.settings.tuning);
    let (refresh, most_rows, mut read_stamp) = (import.settings.refresh(), tuning.max_rows as usize, None);
    loop {
        let (began, at, stamp) = (Instant::now(), term.now(), import.source.as_ref().and_then(Source::stamp));
        let is_whole = if stamp.is_some() && stamp == read_stamp {
            Ok(true)
        } else {
            read_stamp = None;
            match import.snapshot(at, &|rows| rows <= most_rows && !signal.is_stopped()) {
                Ok(snapshot) => {
                    let now = term.now();
                    term.imported.apply_snapshot(snapshot, term.status.last_read, now).map_err(str::to_owned)
                }
                Err(_) if signal.is_stopped() => return Ok(()),
                Err(error) => {
                    term.imported.note_outage(at);
                    Err(error.to_string())
                }
            }
        };
        let outcome = match is_whole {
            Ok(true) => {
                (read_stamp, term.status.last_read) = (stamp, Some(term.now()));
                Outcome::Complete(at, refresh + tuning.max_staleness.max(2 * began.elapsed()))
            }
            Ok(false) => Outcome::Partial,
            Err(cause) => Outcome::Down(cause),
        };
        let is_down = matches!(outcome, Outcome::Down(_));
        let rest = match term.commit(outcome)? {
            true => refresh,
            false if is_down => (began.elapsed() * SHARE).max(2 * RETRY).min(refresh),
            false => RETRY.min(refresh),
        };
        if !signal.sleep(rest) {
            return Ok(());
        }
    }
}
