//! What is wrong with a topic of rows, though it can be read.

use assent_engine::Unknown;
use assent_source::ChangeReader;

use super::table::Table;

#[derive(Default)]
pub(super) struct Doubts {
    /// How the topic's settings lose rows.
    pub retention: Option<String>,
    /// Why the last unreadable record is so.
    pub unreadable: Option<String>,
    /// Whether a TRUNCATE came on a topic with several partitions.
    pub has_unordered_truncate: bool,
}

impl Doubts {
    /// Why the topic does not fit the request at all.
    pub fn mismatch(&self, reader: &ChangeReader<'_>, table: &Table, has_admitted_a_row: bool) -> Option<String> {
        match &self.unreadable {
            Some(cause) if !reader.has_read_a_row() && table.faults.unknown(Unknown::Unreadable) > 0 => {
                Some(format!("none of its records can be read: {cause}"))
            }
            _ => reader.missing_column().filter(|_| reader.knows_all_columns() || !has_admitted_a_row),
        }
    }

    pub fn warning(&self, reader: &ChangeReader<'_>, table: &Table) -> Option<String> {
        let unreadable = self.unreadable.as_ref().filter(|_| table.faults.unknown(Unknown::Unreadable) > 0);
        let doubts = [
            reader.missing_column(),
            unreadable.map(|cause| format!("some rows are left out because their records cannot be read: {cause}")),
            (table.faults.unknown(Unknown::UnavailableValue) > 0).then(|| {
                "some rows are left out because an update lacks a large value that it did not touch, and no earlier \
                 record has it. Set REPLICA IDENTITY FULL on the table, then take a new snapshot"
                    .to_owned()
            }),
            self.has_unordered_truncate.then(|| {
                "a TRUNCATE has no order with the records of other partitions, so rows may be missing or left over. \
                 Make the topic anew with one partition, then take a new snapshot"
                    .to_owned()
            }),
            self.retention.clone(),
        ];
        doubts.into_iter().flatten().reduce(|all, doubt| format!("{all}. Also, {doubt}"))
    }
}
