//! Telling a table that has lost rows from one that was emptied and is being filled again.
//!
//! A reload that commits as it goes gives true snapshots of a short table. Only its growth gives it away.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    thread,
    time::{Duration, Instant},
};

use assent_core::LogicalTable;

use crate::{SourceError, SourceSettings};

/// A busy table may never stand still, and its deleted rows must leave the datasets in the end.
const PATIENCE: Duration = Duration::from_secs(3600);

/// What one look at a table showed. A database that cannot tell more gives only the rows.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extent {
    pub rows: u64,
    /// The file of each table or partition, by its name. A TRUNCATE or a swap of tables gives a name another file.
    pub storage: HashMap<String, u32>,
    /// Whether an open transaction writes to storage that is new.
    pub is_loading: bool,
}

#[derive(Clone)]
pub(crate) struct ReloadWatch {
    settle: Duration,
    tables: Arc<Mutex<HashMap<LogicalTable, History>>>,
}

#[derive(Clone, Default)]
struct History {
    last_whole: Option<Extent>,
    growing_since: Option<Instant>,
}

impl Extent {
    pub fn of_rows(rows: u64) -> Self {
        Self { rows, ..Self::default() }
    }

    fn may_be_part_of(&self, whole: &Self) -> bool {
        let is_replaced = whole.storage.iter().any(|(name, old)| self.storage.get(name).is_some_and(|new| new != old));
        self.rows < whole.rows && (is_replaced || self.rows * 2 <= whole.rows)
    }
}

impl History {
    fn doubts(&self, read: &Extent, now: Instant) -> bool {
        let is_short = self.last_whole.as_ref().map_or(read.rows == 0, |whole| read.may_be_part_of(whole));
        is_short && self.growing_since.is_none_or(|since| now - since < PATIENCE)
    }
}

impl ReloadWatch {
    pub fn new(settings: &SourceSettings) -> Self {
        Self { settle: settings.settle_time(), tables: Arc::default() }
    }

    /// Passes a reading that is much shorter than the last only if a second look, after `settle`, finds no growth.
    pub fn confirm(
        &self,
        table: &LogicalTable,
        read: Extent,
        look_again: impl FnOnce() -> Result<Extent, SourceError>,
    ) -> Result<(), SourceError> {
        let tables = || self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        let history = tables().get(table).cloned().unwrap_or_default();
        if history.doubts(&read, Instant::now()) {
            thread::sleep(self.settle);
            let later = look_again()?;
            if later.rows > read.rows || later.is_loading {
                tables().entry(table.clone()).or_default().growing_since.get_or_insert_with(Instant::now);
                return Err(SourceError::Unavailable(
                    "the table is short and is being filled, so it may be in the middle of a reload: \
                     wait for its end, and reload in one transaction to avoid this"
                        .into(),
                ));
            }
        }
        tables().insert(table.clone(), History { last_whole: Some(read), growing_since: None });
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn extent(rows: u64, file: u32) -> Extent {
        Extent { rows, storage: [("t".into(), file)].into(), is_loading: false }
    }

    #[test]
    fn a_short_table_is_an_outage_for_as_long_as_it_grows() {
        let watch = ReloadWatch::new(&SourceSettings::from_location("sqlite:t").read_once());
        let passes = |read, later| watch.confirm(&LogicalTable::Query("t".into()), read, || Ok(later)).is_ok();
        assert!(!passes(extent(0, 1), extent(5, 1)));
        assert!(passes(extent(100, 1), extent(101, 1)));
        assert!(passes(extent(90, 1), extent(91, 1)), "deletes in a busy table are no reload");
        let other_partition = |rows| Extent { storage: [("t_2".into(), 7)].into(), ..extent(rows, 1) };
        assert!(!other_partition(80).may_be_part_of(&extent(90, 1)), "nor is dropping an old partition");
        assert!(!passes(extent(45, 1), extent(46, 1)));
        assert!(!passes(extent(89, 2), extent(90, 2)));
        assert!(!passes(extent(80, 2), Extent { is_loading: true, ..extent(80, 2) }));
        assert!(passes(extent(80, 2), extent(80, 2)));
        assert!(passes(extent(0, 3), extent(0, 3)));
    }

    #[test]
    fn a_table_that_never_stands_still_is_believed_in_the_end() {
        let start = Instant::now();
        let history = History { last_whole: Some(extent(100, 1)), growing_since: Some(start) };
        assert!(history.doubts(&extent(10, 1), start + PATIENCE / 2));
        assert!(!history.doubts(&extent(10, 1), start + PATIENCE));
    }
}
