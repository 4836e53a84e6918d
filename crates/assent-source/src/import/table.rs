//! Compares a snapshot with what is known, and tells deleted rows from a table that is being reloaded.

use std::time::Duration;

use assent_core::Timestamp;

use super::{
    Imported, Snapshot,
    imported::{How, Known, Seen},
    snapshot::Answer,
};

/// A few missing rows count as deleted once another reading, this much later, lacks them too.
const CONFIRMATION: Duration = Duration::from_millis(500);
pub(super) const EMPTY: &str =
    "its table has no rows, so it may be being reloaded. If they were deleted, set allow_empty = true";
pub(super) const RELOADING: &str = "many rows are missing, so its table may be being reloaded. They count as deleted once it has stayed so for `reload_time`";

/// Rows are missing, and may yet come.
#[derive(Clone, Copy)]
pub(super) struct Reload {
    /// Since when none of them has.
    pub since: Timestamp,
    pub missing: usize,
    /// Whether the table was out, or has lost most of its rows.
    pub is_likely: bool,
}

impl Imported<'_> {
    /// For a table that cannot be read: it may come back in parts.
    pub fn note_outage(&mut self, now: Timestamp) {
        self.reload = Some(Reload { since: now, missing: usize::MAX, is_likely: true });
    }

    /// `last_read` is when a snapshot was last whole, with today's settings. It says whether this one is, and gives the cause
    /// where that is an outage. Its answers count in any case.
    pub fn apply_snapshot(
        &mut self,
        snapshot: Snapshot,
        last_read: Option<Timestamp>,
        now: Timestamp,
    ) -> Result<bool, &'static str> {
        let occasion = last_read.map(|time| time.to_string()).unwrap_or_default();
        let seen =
            Seen { at: now.max(snapshot.at), how: last_read.map_or(How::Snapshot, How::Again), occasion: &occasion };
        // A yes is gone too where only an ignored row is left about its person.
        let is_missing = |id, known: &Known| {
            snapshot.rows.get(id).is_none_or(|answer| answer.reading.event.is_none() && known.about.is_some())
        };
        let missing: Vec<_> =
            self.rows.iter().filter(|(id, known)| is_missing(*id, known)).map(|(id, _)| *id).collect();
        let (known, is_empty) = (self.rows.len(), snapshot.rows.is_empty());
        for (id, Answer { mut reading, has_yes, noes }) in snapshot.rows {
            if !self.import.settings.time_is_consent && noes > 1 {
                reading.digest = reading.digest.wrapping_add(noes);
            }
            self.put(id, reading, has_yes, seen);
        }
        if !missing.is_empty() {
            if is_empty && !self.import.settings.allow_empty {
                self.note_outage(now);
                return Err(EMPTY);
            }
            let is_most = missing.len() > 2 && 2 * missing.len() > known;
            let reload = self.reload.get_or_insert(Reload { since: now, missing: missing.len(), is_likely: false });
            let is_filling = missing.len() < std::mem::replace(&mut reload.missing, missing.len());
            reload.is_likely |= is_most || is_filling;
            reload.since = if is_filling { now } else { reload.since };
            if now.since(reload.since)
                < if reload.is_likely { self.import.settings.reload_time() } else { CONFIRMATION }
            {
                return if reload.is_likely { Err(RELOADING) } else { Ok(false) };
            }
            missing.into_iter().for_each(|id| self.delete(id, seen));
        }
        self.reload = None;
        Ok(true)
    }
}
