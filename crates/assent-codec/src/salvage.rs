//! Finding whom a record is about where it cannot be read.
//!
//! A name too many holds a person until someone looks. A name too few may lose a withdrawal. So these lean to more.

use std::collections::HashSet;

use serde_json::Value;

use crate::{avro::Input, json::Scanner, limits, scalar::Scalar, text};

const MAX_NAMES: usize = 10_000;
const MAX_GUESSES: usize = 16;

/// Drops blank, oversized and repeated names.
pub(crate) fn tidy(mut names: Vec<String>) -> Vec<String> {
    let mut seen = HashSet::new();
    names.retain(|name| !name.trim().is_empty() && name.len() <= limits::FIELD_BYTES && seen.insert(name.clone()));
    names.truncate(MAX_NAMES);
    names
}

/// The values that follow `field` in JSON, however broken or deep, and in its look-alikes (`field='x'`, `field=x&`).
pub(crate) fn from_text(bytes: &[u8], field: &str) -> Vec<String> {
    // A JSON object that was encoded twice has its quotes escaped.
    let text = serde_json::from_slice::<String>(bytes).map_or_else(|_| text::decode(bytes), Into::into);
    let lower = text.to_ascii_lowercase();
    let mut names = Vec::new();
    for (at, _) in lower.match_indices(field).take(MAX_NAMES) {
        let after = &text[at + field.len()..];
        let after = after[..after.floor_char_boundary(8 * limits::FIELD_BYTES)].trim_start_matches(['"', '\'', ' ']);
        if let Some(value) = after.trim_start().strip_prefix([':', '=']) {
            values_at(value.trim_start(), &mut names);
        }
    }
    names
}

fn values_at(text: &str, names: &mut Vec<String>) {
    match Scanner::new(text).value(0) {
        Ok(Scalar::Null | Scalar::Bool(_)) => {}
        Ok(Scalar::Nested(nested)) => leaves(&serde_json::from_str(nested).unwrap_or_default(), names),
        Ok(Scalar::Number(number)) if text[number.len()..].starts_with(['@', '_', '%']) => names.push(unquoted(text)),
        Ok(value) => names.extend(value.identifier().ok().flatten().map(String::from)),
        Err(_) => names.push(match text.strip_prefix(['"', '\'']) {
            Some(rest) => rest.split([char::from(text.as_bytes()[0]), '\n']).take(1).collect(),
            None => unquoted(text),
        }),
    }
}

fn unquoted(text: &str) -> String {
    let word = text.split([',', '}', ')', '&', ';', ' ', '\r', '\n']).next().unwrap_or_default();
    percent_encoding::percent_decode_str(word).decode_utf8_lossy().into_owned()
}

pub(crate) fn leaves(value: &Value, names: &mut Vec<String>) {
    match value {
        Value::String(text) => names.push(text.clone()),
        Value::Number(number) => {
            names.extend(Scalar::Number(&number.to_string()).identifier().ok().flatten().map(String::from));
        }
        Value::Array(items) => items.iter().for_each(|item| leaves(item, names)),
        Value::Object(members) => members.values().for_each(|member| leaves(member, names)),
        Value::Null | Value::Bool(_) => {}
    }
}

/// Whatever looks like an Avro string, for data whose schema is not to be had.
pub(crate) fn from_unknown_avro(mut bytes: &[u8]) -> Vec<String> {
    fn string(bytes: &[u8]) -> Option<(&str, &[u8])> {
        let mut input = Input::new(bytes);
        let text = input.bytes(None).ok().filter(|text| (1..=limits::FIELD_BYTES).contains(&text.len()))?;
        Some((printable(text)?, input.rest()))
    }
    let mut names = Vec::new();
    while let ([first, tail @ ..], true) = (bytes, names.len() < MAX_GUESSES) {
        // The branch of an optional string, 2, also reads as the length of a string of one letter.
        let found = string(tail).filter(|_| *first == 2).or_else(|| string(bytes));
        names.extend(found.map(|(text, _)| text.to_owned()));
        bytes = found.map_or(tail, |(_, rest)| rest);
    }
    names
}

pub(crate) fn printable(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes).ok().filter(|text| !text.contains(|c: char| c.is_control() && !c.is_whitespace()))
}
