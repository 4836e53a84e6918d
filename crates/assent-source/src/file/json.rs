//! Rows from JSON objects: one a line, or all in an array.

use std::{borrow::Cow, fmt, io::BufRead};

use assent_codec::limits;
use assent_core::{CellType, RowBuf};
use serde::{Deserialize, Deserializer, de};
use serde_json::value::RawValue;

use super::unreadable;
use crate::{
    SourceError,
    columns::{Columns, find, push_number},
    source::EachRow,
};

pub(super) fn read(text: impl BufRead, columns: &Columns<'_>, each: &mut EachRow) -> Result<u64, SourceError> {
    let mut objects = Objects { text, line: 1, in_array: false };
    let (mut object, mut row, mut count) = (Vec::new(), RowBuf::default(), 0);
    let mut seen = vec![false; columns.len()];
    while let Some(line) = objects.next(&mut object)? {
        let invalid = |_| malformed(line, "the row is not valid JSON");
        let Members(members) = serde_json::from_slice(&object).map_err(invalid)?;
        columns.note(members.iter().map(|(key, _)| &*key.0));
        row.clear();
        for (column, seen) in columns.iter().zip(&mut seen) {
            let place = find(column, members.iter().map(|(key, _)| &*key.0));
            let place = place.map_err(|cause| malformed(line, &cause.to_string()))?;
            *seen |= place.is_some();
            push_value(&mut row, place.map_or("null", |place| members[place].1.get())).map_err(invalid)?;
        }
        each(row.row()).continue_value().ok_or_else(SourceError::stopped)?;
        count += 1;
    }
    match columns.iter().zip(seen).find(|&(_, seen)| !seen && count > 0) {
        Some((column, _)) => Err(SourceError::Mismatch(format!("no row has the column `{column}`, not even as null"))),
        None => Ok(count),
    }
}

fn push_value(row: &mut RowBuf, json: &str) -> serde_json::Result<()> {
    match json.as_bytes().first() {
        Some(b'"') => row.push(&serde_json::from_str::<Text>(json)?.0, CellType::Text),
        Some(b't' | b'f') => row.push(json, CellType::Boolean),
        Some(b'{' | b'[') => row.push(&serde_json::from_str::<serde_json::Value>(json)?.to_string(), CellType::Text),
        Some(b'n') | None => row.push_null(),
        Some(_) => push_number(row, json),
    }
    Ok(())
}

fn malformed(line: u64, cause: &str) -> SourceError {
    SourceError::Unavailable(format!("line {line}: {cause}"))
}

#[derive(Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's members as they were written, so that a number keeps its digits and a repeated key shows.
struct Members<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de> de::Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: de::MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Cuts a text into its objects, holding one at a time and no more of it than the limits allow.
struct Objects<R> {
    text: R,
    line: u64,
    in_array: bool,
}

impl<R: BufRead> Objects<R> {
    /// Fills `object`, and gives the line on which it starts.
    fn next(&mut self, object: &mut Vec<u8>) -> Result<Option<u64>, SourceError> {
        loop {
            match (self.text.fill_buf().map_err(unreadable)?.first(), self.in_array) {
                (Some(b'{'), _) => return self.take_object(object).map(Some),
                (None, false) => return Ok(None),
                (None, true) => return Err(malformed(self.line, "the file is cut off inside its array")),
                (Some(b'['), false) | (Some(b']'), true) => self.in_array = !self.in_array,
                (Some(b'\n'), _) => self.line += 1,
                (Some(b' ' | b'\r' | b'\t' | b',' | 0x1a), _) => {}
                (Some(_), _) => return Err(malformed(self.line, "a row must be a JSON object")),
            }
            self.text.consume(1);
        }
    }

    fn take_object(&mut self, object: &mut Vec<u8>) -> Result<u64, SourceError> {
        let start = self.line;
        let (mut depth, mut in_string, mut escaped) = (0, false, false);
        object.clear();
        loop {
            let block = self.text.fill_buf().map_err(unreadable)?;
            let stop = block.iter().position(|&byte| {
                self.line += u64::from(byte == b'\n');
                match byte {
                    _ if escaped => escaped = false,
                    b'\\' => escaped = in_string,
                    b'"' => in_string = !in_string,
                    b'{' | b'[' if !in_string => depth += 1,
                    b'}' | b']' if !in_string => depth -= 1,
                    _ => {}
                }
                depth == 0 || depth > limits::NESTING
            });
            let taken = stop.map_or(block.len(), |stop| stop + 1);
            object.extend_from_slice(&block[..taken]);
            self.text.consume(taken);
            let cause = match depth {
                _ if object.len() > limits::ROW_BYTES => format!("the row is over {} MiB", limits::ROW_BYTES >> 20),
                0 => return Ok(start),
                _ if stop.is_some() => format!("values are nested more than {} deep", limits::NESTING),
                _ if taken == 0 => "the file is cut off inside this row".to_owned(),
                _ => continue,
            };
            return Err(malformed(start, &cause));
        }
    }
}
