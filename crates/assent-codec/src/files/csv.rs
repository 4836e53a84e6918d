//! Consent events and policy revisions in tables.

use std::io::Read;

use assent_core::{Name, PolicyRevision, Status};
use serde_json::Value;

use super::{Each, Fault, Place};
use crate::{
    consent::{FIELD_NAMES, Field, Fields},
    keys::Members,
    policy,
    scalar::{Scalar, Times},
    table::{Row, Table, TableError},
};

/// How databases and data frames write a gap.
const NULLS: [&str; 6] = ["NULL", "null", "\\N", "NaN", "NaT", "#N/A"];

pub(super) fn consents(file: impl Read, times: Times<'_>, each: &mut Each<'_>) -> Result<(), Fault> {
    let mut table = Table::open(file, &FIELD_NAMES)?;
    require(&table, &["subject", "status", "registered_on"])?;
    let columns: Vec<_> =
        table.headers().enumerate().filter_map(|(column, header)| Some((column, Field::of(header)?))).collect();
    // A sheet that was sorted with its header has events where a title would be.
    let is_event = |row: &&Row| {
        columns.iter().any(|&(column, field)| field == Field::Status && row.get(column).parse::<Status>().is_ok())
    };
    if let Some(row) = table.titles().iter().find(is_event) {
        return Err(Place::Line(row.line()).fault("an event stands above the header: move the header to the top"));
    }
    while let Some(row) = table.next_row()? {
        let place = Place::Line(row.line());
        let mut fields = Fields::new();
        for &(column, field) in &columns {
            let text = row.get(column).trim();
            if memchr::memchr2(b'\n', b'\r', text.as_bytes()).is_some() {
                return Err(place.fault("a cell runs over several lines: is a quote left open?"));
            }
            if field == Field::Subject && is_mangled_number(text) {
                return Err(place.fault("`subject` is a number as a spreadsheet shows it: save the column as text"));
            }
            let is_gap = field != Field::Subject && NULLS.contains(&text);
            fields.set(field, if is_gap { Scalar::Null } else { Scalar::Text(text) });
        }
        if !each(&fields.event(times).map_err(|cause| place.fault(cause))?) {
            break;
        }
    }
    Ok(())
}

/// 1.23457E+11 has lost digits, and 10.0 is not how its owner is known. A withdrawal under either would be lost.
fn is_mangled_number(text: &str) -> bool {
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    text.split_once(['.', ',']).is_some_and(|(whole, rest)| {
        digits(whole) && (rest == "0" || rest.split_once("E+").is_some_and(|(a, b)| digits(a) && digits(b)))
    })
}

/// Each row is a revision with a `purposes` list, or else one inclusion with a `purpose`.
pub(super) fn policies(file: impl Read, times: Times<'_>) -> Result<Vec<PolicyRevision>, Fault> {
    let mut table = Table::open(file, &["policy", "version", "effective_from", "purposes", "purpose"])?;
    let row_per_purpose = table.column("purpose")?.filter(|_| matches!(table.column("purposes"), Ok(None)));
    require(&table, &["policy", "version", "effective_from", row_per_purpose.map_or("purposes", |_| "purpose")])?;
    let headers: Vec<_> = table.headers().map(str::to_owned).collect();
    let mut revisions = Vec::<PolicyRevision>::new();
    while let Some(row) = table.next_row()? {
        let place = Place::Line(row.line());
        let cell = |column| Some(row.get(column).trim()).filter(|text| !NULLS.contains(text));
        let mut members: Vec<_> = headers.iter().cloned().zip((0..).map(|column| Value::from(cell(column)))).collect();
        members.extend(row_per_purpose.map(|column| ("purposes".to_owned(), vec![cell(column)].into())));
        let revision = policy::revision(&Members(members), times).map_err(|cause| place.fault(cause))?;
        let same_version = |known: &&mut PolicyRevision| {
            Name::new(&known.policy) == Name::new(&revision.policy)
                && Name::new(&known.version) == Name::new(&revision.version)
        };
        let terms = |of: &PolicyRevision| (of.effective_from, of.requires_reconsent, of.validity_days);
        match row_per_purpose.and_then(|_| revisions.iter_mut().rev().find(same_version)) {
            Some(known) if terms(known) == terms(&revision) => known.purposes.extend(revision.purposes),
            Some(_) => return Err(place.fault("an earlier row has other terms for this version")),
            None => revisions.push(revision),
        }
    }
    Ok(revisions)
}

fn require<R: Read>(table: &Table<R>, columns: &[&str]) -> Result<(), Fault> {
    for name in columns {
        if table.headers().len() > 0 && table.column(name)?.is_none() {
            let cause = format!("the header has no column `{name}`; it needs {}", columns.join(", "));
            return Err(Place::Line(table.header_line()).fault(cause));
        }
    }
    Ok(())
}

impl From<TableError> for Fault {
    fn from(error: TableError) -> Self {
        match error {
            TableError::Io(error) => error.into(),
            TableError::Malformed { line, cause } => Place::Line(line).fault(cause),
        }
    }
}
