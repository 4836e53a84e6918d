//! Consent events, link events and policy revisions in tables.

use std::io::Read;

use assent_core::{LinkEvent, Name, PolicyRevision, Status};
use serde_json::Value;

use super::{Each, EachLink, Fault, Location, rows::Rows};
use crate::{
    consent::{Field, Fields},
    keys::{Members, same_key},
    link::{LINK_FIELDS, LinkFields},
    policy,
    scalar::{Scalar, Times},
    table::Row,
};

pub(super) const POLICY_COLUMNS: [&str; 5] = ["policy", "version", "effective_from", "purposes", "purpose"];
const ABOVE_THE_HEADER: &str = "an event stands above the header: move the header to the top";
/// How databases write a gap.
const NULLS: [&str; 3] = ["NULL", "null", "\\N"];
/// What a failed formula or conversion leaves. Taken for a gap or a name, it would lose an end or a withdrawal.
const ERRORS: [&str; 11] =
    ["#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "NaN", "NaT"];

/// Fixed-width exports pad with zero bytes. `None` for a gap.
fn cell(row: &Row, column: usize) -> Option<&str> {
    Some(row.get(column).trim_matches(|c: char| c.is_whitespace() || c == '\0')).filter(|text| !NULLS.contains(text))
}

pub(super) fn consents(rows: Rows<impl Read>, times: Times<'_>, each: &mut Each<'_>) -> Result<(), Fault> {
    rows.require(&["subject", "status", "registered_on"])?;
    let field = |(column, header): (usize, &String)| Some((column, Field::of(header)?, rows.is_list(column)));
    let columns: Vec<_> = rows.headers().iter().enumerate().filter_map(field).collect();
    // A sheet that was sorted with its header has events where a title would be.
    let is_event = |row: &&Row| {
        columns.iter().any(|&(column, field, _)| field == Field::Status && row.get(column).parse::<Status>().is_ok())
    };
    if let Some(row) = rows.titles().iter().find(is_event) {
        return Err(rows.place(row).fault(ABOVE_THE_HEADER));
    }
    let needed: Vec<_> = columns.iter().map(|&(column, ..)| column).collect();
    rows.each(&needed, |row, place| {
        let (mut fields, mut is_mangled) = (Fields::new(), false);
        for &(column, field, is_list) in &columns {
            let text = cell(row, column).unwrap_or_default();
            if !matches!(field, Field::Contradiction(_)) && memchr::memchr2(b'\n', b'\r', text.as_bytes()).is_some() {
                return Err("a cell runs over several lines: is a quote left open?".to_owned());
            }
            is_mangled |= field == Field::Subject && is_mangled_number(text);
            if matches!(field, Field::Contradiction(_)) && ["NaN", "NaT"].contains(&text) {
                continue;
            }
            if ERRORS.contains(&text) {
                return Err(format!("a cell holds the error {text}: put the value there, or leave it empty"));
            }
            fields.set(field, if is_list && !text.is_empty() { Scalar::Nested(text) } else { Scalar::Text(text) });
        }
        let event = fields.event(times)?;
        if is_mangled && (event.status == Status::Given || event.subject.as_str().contains('E')) {
            return Err("`subject` is a number as a spreadsheet shows it: save the column as text".to_owned());
        }
        Ok(each(&event, &|| place))
    })
}

pub(super) fn links(rows: Rows<impl Read>, times: Times<'_>, each: &mut EachLink<'_>) -> Result<(), Fault> {
    rows.require(&["subject", "identifier", "registered_on"])?;
    let headers = rows.headers();
    if let Some(row) = rows.titles().iter().find(|row| read_link(&headers, row, times).is_ok()) {
        return Err(rows.place(row).fault(ABOVE_THE_HEADER));
    }
    for name in LINK_FIELDS {
        if rows.column(name).is_ok_and(|column| column.is_some_and(|column| rows.is_list(column))) {
            return Err(Location::File.fault(format!("the column `{name}` holds lists: give each link a row")));
        }
    }
    let needed = all_columns(&rows, &LINK_FIELDS);
    rows.each(&needed, |row, _| Ok(each(&read_link(&headers, row, times)?)))
}

/// Any column may bear on a link or a revision. One of a type that cannot be read is an error if it is among `fields`.
fn all_columns(rows: &Rows<impl Read>, fields: &[&str]) -> Vec<usize> {
    let headers = rows.headers();
    let is_field = |column: usize| fields.iter().any(|field| same_key(&headers[column], field));
    (0..headers.len()).filter(|&column| rows.is_readable(column) || is_field(column)).collect()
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
    digits(whole.strip_prefix('-').filter(|_| exponent.is_some()).unwrap_or(whole))
        && exponent.map_or(matches!(fraction, "0" | "00"), digits)
}

/// Each row is a revision with a `purposes` list, or else one inclusion with a `purpose`.
pub(super) fn policies(rows: Rows<impl Read>, times: Times<'_>) -> Result<Vec<PolicyRevision>, Fault> {
    let row_per_purpose = rows.column("purpose")?.filter(|_| matches!(rows.column("purposes"), Ok(None)));
    rows.require(&["policy", "version", "effective_from", row_per_purpose.map_or("purposes", |_| "purpose")])?;
    let headers = rows.headers();
    let needed = all_columns(&rows, &[&POLICY_COLUMNS[..], &["validity_days", "requires_reconsent"]].concat());
    let mut revisions = Vec::<PolicyRevision>::new();
    rows.each(&needed, |row, _| {
        let cell = |column| cell(row, column);
        let mut members: Vec<_> = headers.iter().cloned().zip((0..).map(|column| Value::from(cell(column)))).collect();
        members.extend(row_per_purpose.map(|column| ("purposes".to_owned(), vec![cell(column)].into())));
        let revision = policy::revision(&Members(members), times)?;
        let same_version = |known: &&mut PolicyRevision| {
            Name::new(&known.policy) == Name::new(&revision.policy)
                && Name::new(&known.version) == Name::new(&revision.version)
        };
        let terms = |of: &PolicyRevision| (of.effective_from, of.requires_reconsent, of.validity_days);
        match row_per_purpose.and_then(|_| revisions.iter_mut().rev().find(same_version)) {
            Some(known) if terms(known) == terms(&revision) => known.purposes.extend(revision.purposes),
            Some(_) => return Err("an earlier row has other terms for this version".to_owned()),
            None => revisions.push(revision),
        }
        Ok(true)
    })?;
    Ok(revisions)
}
