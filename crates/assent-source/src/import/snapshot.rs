//! One whole reading of an import's file or table.

use std::{collections::BTreeMap, ops::ControlFlow};

use assent_core::{Row, Timestamp};

use super::{Event, Import, RowId, mapping::Reading};
use crate::SourceError;

pub struct Snapshot {
    /// When it began. What has no time of its own has this one.
    pub(super) at: Timestamp,
    pub(super) rows: BTreeMap<RowId, Answer>,
}

/// Of the rows about one person, policy and purpose, the one that counts.
pub(super) struct Answer {
    pub reading: Reading,
    pub has_yes: bool,
    /// How many of them are noes, so that a further one is a new answer.
    pub noes: u64,
}

impl Import {
    /// It stops with an error as soon as `goes_on` says no to the number of answers so far.
    pub fn snapshot(&self, at: Timestamp, goes_on: &dyn Fn(usize) -> bool) -> Result<Snapshot, SourceError> {
        let no_table = || {
            SourceError::Mismatch(format!(
                "import {} is of no file or table, so only `assent run` can read it",
                self.name
            ))
        };
        let source = self.source.as_ref().filter(|source| source.topic().is_none()).ok_or_else(no_table)?;
        let mut snapshot = Snapshot::new(at);
        source.read(&self.table, &self.columns, &mut |row| {
            snapshot.add(self, row);
            if goes_on(snapshot.rows.len()) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        })?;
        Ok(snapshot)
    }
}

impl Snapshot {
    pub fn new(at: Timestamp) -> Self {
        Self { at, rows: BTreeMap::new() }
    }

    pub fn add(&mut self, import: &Import, row: Row<'_>) {
        let reading = import.read(row, self.at);
        let is_yes = reading.event.as_ref().is_some_and(Event::is_yes);
        let new = Answer { has_yes: is_yes, noes: u64::from(reading.event.is_some() && !is_yes), reading };
        // A time that may be that of any change cannot put a yes after a no.
        let weight = |Answer { reading, noes, .. }: &Answer| {
            let is_no = *noes > 0 && reading.event.as_ref().is_some_and(|event| !event.is_yes());
            let is_undated_no = is_no && !(import.settings.time_is_consent && reading.stated.is_some());
            let time = reading.stated.map(|time| time.plus(time.period()));
            (
                reading.event.is_some(),
                is_undated_no,
                matches!(reading.event, Some(Event::Consent(_))),
                time,
                is_no,
                reading.digest,
            )
        };
        let id = new.reading.about.identity();
        let merged = match self.rows.remove(&id) {
            None => new,
            Some(old) => {
                let (has_yes, noes) = (old.has_yes || new.has_yes, old.noes + new.noes);
                Answer { has_yes, noes, ..std::cmp::max_by_key(old, new, weight) }
            }
        };
        self.rows.insert(id, merged);
    }
}
