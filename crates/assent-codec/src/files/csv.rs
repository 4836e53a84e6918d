//! Consent events, link events and policy revisions in tables.

use std::io::Read;

use assent_core::{LinkEvent, Name, PolicyRevision, Status};
use serde_json::Value;

use super::{Each, EachLink, Fault, Location};
use crate::{
    consent::{FIELD_NAMES, Field, Fields},
    keys::Members,
    link::{LINK_FIELDS, LinkFields},
    policy,
    scalar::{Scalar, Times},
    table::{Row, Table, TableError},
    text,
};

/// How databases write a gap.
const NULLS: [&str; 3] = ["NULL", "null", "\\N"];
/// What a failed formula or conversion leaves. Taken for a gap or a name, it would lose an end or a withdrawal.
const ERRORS: [&str; 8] = ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "NaN", "NaT"];

/// Fixed-width exports pad with zero bytes. `None` for a gap.
fn cell(row: &Row, column: usize) -> Option<&str> {
    Some(row.get(column).trim_matches(|c: char| c.is_whitespace() || c == '\0')).filter(|text| !NULLS.contains(text))
}

pub(super) fn consents(text: text::Reader<impl Read>, times: Times<'_>, each: &mut Each<'_>) -> Result<(), Fault> {
    let mut table = Table::of_text(text, &FIELD_NAMES)?;
    require(&table, &["subject", "status", "registered_on"])?;
    let columns: Vec<_> =
        table.headers().enumerate().filter_map(|(column, header)| Some((column, Field::of(header)?))).collect();
    // A sheet that was sorted with its header has events where a title would be.
    let is_event = |row: &&Row| {
        columns.iter().any(|&(column, field)| field == Field::Status && row.get(column).parse::<Status>().is_ok())
    };
    if let Some(row) = table.titles().iter().find(is_event) {
        return Err(Location::Line(row.line()).fault("an event stands above the header: move the header to the top"));
    }
    while let Some(row) = table.next_row()? {
        let place = Location::Line(row.line());
        let (mut fields, mut is_mangled) = (Fields::new(), false);
        for &(column, field) in &columns {
            let text = cell(row, column).unwrap_or_default();
            if !matches!(field, Field::Contradiction(_)) && memchr::memchr2(b'\n', b'\r', text.as_bytes()).is_some() {
                return Err(place.fault("a cell runs over several lines: is a quote left open?"));
            }
            is_mangled |= field == Field::Subject && is_mangled_number(text);
            if matches!(field, Field::Contradiction(_)) && ["NaN", "NaT"].contains(&text) {
                continue;
            }
            if ERRORS.contains(&text) {
                return Err(
                    place.fault(format!("a cell holds the error {text}: put the value there, or leave it empty"))
                );
            }
            fields.set(field, Scalar::Text(text));
        }
        let event = fields.event(times).map_err(|cause| place.fault(cause))?;
        if is_mangled && (event.status == Status::Given || event.subject.as_str().contains('E')) {
            return Err(place.fault("`subject` is a number as a spreadsheet shows it: save the column as text"));
        }
        if !each(&event, &|| place) {
            break;
        }
    }
    Ok(())
}

pub(super) fn links(text: text::Reader<impl Read>, times: Times<'_>, each: &mut EachLink<'_>) -> Result<(), Fault> {
    let mut table = Table::of_text(text, &LINK_FIELDS)?;
    require(&table, &["subject", "identifier", "registered_on"])?;
    let headers: Vec<_> = table.headers().map(str::to_owned).collect();
    if let Some(row) = table.titles().iter().find(|row| read_link(&headers, row, times).is_ok()) {
        return Err(Location::Line(row.line()).fault("an event stands above the header: move the header to the top"));
    }
    while let Some(row) = table.next_row()? {
        if !each(&read_link(&headers, row, times).map_err(|cause| Location::Line(row.line()).fault(cause))?) {
            break;
        }
    }
    Ok(())
}

fn read_link<'r>(headers: &[String], row: &'r Row, times: Times<'_>) -> Result<LinkEvent<'r>, String> {
    let mut fields = LinkFields::default();
    for (column, header) in headers.iter().enumerate() {
        fields.set(header, Scalar::Text(cell(row, column).unwrap_or_default()));
    }
    let event = fields.event(times)?;
    let names = [event.subject.as_str(), event.identifier.as_str()];
    if names.iter().chain(&event.source.as_deref()).any(|text| text.contains(['\n', '\r'])) {
        return Err("a cell runs over several lines: is a quote left open?".to_owned());
    } else if names.iter().any(|name| is_mangled_number(name) && name.contains('E')) {
        return Err("a name is a number as a spreadsheet shows it: save the column as text".to_owned());
    } else if names.iter().any(|name| name.starts_with('#') && name.ends_with(['!', '?']) && ERRORS.contains(name)) {
        return Err("a name is the error of a formula: put the value there, or leave it empty".to_owned());
    }
    Ok(event)
}

/// 1.23457E+11 has lost digits, and 10.0 is not how its owner is known, so only a no counts under it.
fn is_mangled_number(text: &str) -> bool {
    let digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let (mantissa, exponent) = text.split_once("E+").map_or((text, None), |(mantissa, power)| (mantissa, Some(power)));
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    digits(whole) && exponent.map_or(matches!(fraction, "0" | "00"), digits)
}

/// Each row is a revision with a `purposes` list, or else one inclusion with a `purpose`.
pub(super) fn policies(text: text::Reader<impl Read>, times: Times<'_>) -> Result<Vec<PolicyRevision>, Fault> {
    let mut table = Table::of_text(text, &["policy", "version", "effective_from", "purposes", "purpose"])?;
    let row_per_purpose = table.column("purpose")?.filter(|_| matches!(table.column("purposes"), Ok(None)));
    require(&table, &["policy", "version", "effective_from", row_per_purpose.map_or("purposes", |_| "purpose")])?;
    let headers: Vec<_> = table.headers().map(str::to_owned).collect();
    let mut revisions = Vec::<PolicyRevision>::new();
    while let Some(row) = table.next_row()? {
        let place = Location::Line(row.line());
        let cell = |column| cell(row, column);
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
            return Err(Location::Line(table.header_line()).fault(cause));
        }
    }
    Ok(())
}

impl From<TableError> for Fault {
    fn from(error: TableError) -> Self {
        match error {
            TableError::Io(error) => error.into(),
            TableError::Malformed { line, cause } => Location::Line(line).fault(cause),
        }
    }
}
