//! A table's records as Kafka Connect's `JsonConverter` reads them: `{"schema": …, "payload": …}`.

use std::collections::BTreeMap;

use base64::{Engine, engine::general_purpose::STANDARD};
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use super::{
    KEY_COLUMNS,
    column::{Column, Datum, Type, decimal_bytes, decimal_of, decimal_parameters},
};
use crate::{
    canonical_double,
    format::{put, put_quoted},
};

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow)]
    payload: BTreeMap<&'a str, &'a RawValue>,
}

/// All that comes before the first member of a key's payload, and of a value's.
pub(super) fn openings(columns: &[Column]) -> [Vec<u8>; 2] {
    let key = KEY_COLUMNS.map(|name| json!({"field": name, "type": "string", "optional": false}));
    [("Key", key.to_vec()), ("Value", columns.iter().map(field).collect())].map(|(name, fields)| {
        let name = format!("assent.dataset.{name}");
        let mut schema = json!({"type": "struct", "name": name, "optional": false, "fields": fields});
        // A key's bytes must never change, whichever features serde_json is built with.
        schema.sort_all_objects();
        format!(r#"{{"schema":{schema},"payload":{{"#).into_bytes()
    })
}

fn field(column: &Column) -> Value {
    let physical = match column.kind {
        Type::String => "string",
        Type::Int64 | Type::Timestamp => "int64",
        Type::Date | Type::Time => "int32",
        Type::Double => "double",
        Type::Boolean => "boolean",
        Type::Decimal => "bytes",
    };
    let mut field = json!({"field": column.name, "type": physical, "optional": true});
    if let Some(name) = column.kind.logical_name() {
        (field["name"], field["version"]) = (name.into(), 1.into());
    }
    if column.kind == Type::Decimal {
        field["parameters"] = decimal_parameters();
    }
    field
}

pub(super) fn write_key(key: [&str; 2], out: &mut Vec<u8>) {
    write_members(KEY_COLUMNS.into_iter().zip(key.map(|text| Some(Datum::Text(text.into())))), out);
}

pub(super) fn write_value<'a>(data: impl Iterator<Item = (&'a Column, Option<Datum<'a>>)>, out: &mut Vec<u8>) {
    write_members(data.map(|(column, datum)| (column.name.as_str(), datum)), out);
}

fn write_members<'a>(members: impl Iterator<Item = (&'a str, Option<Datum<'a>>)>, out: &mut Vec<u8>) {
    for (place, (name, datum)) in members.enumerate() {
        out.extend((place > 0).then_some(b','));
        put_quoted(out, name);
        out.push(b':');
        match datum {
            None => put(out, "null"),
            Some(Datum::Text(text)) => put_quoted(out, &text),
            Some(Datum::Long(number)) => put(out, &number.to_string()),
            Some(Datum::Double(number)) => put(out, &canonical_double(number)),
            Some(Datum::Boolean(truth)) => put(out, if truth { "true" } else { "false" }),
            Some(Datum::Unscaled(number)) => put_quoted(out, &STANDARD.encode(decimal_bytes(number))),
        }
    }
    put(out, "}}");
}

pub(super) fn read_key(key: &[u8]) -> Option<[String; 2]> {
    let Envelope { payload } = serde_json::from_slice(key).ok()?;
    let [iri, layout] = KEY_COLUMNS.map(|name| serde_json::from_str(payload.get(name)?.get()).ok());
    Some([iri?, layout?])
}

pub(super) fn read_value<'a>(columns: &[Column], value: &'a [u8]) -> Option<Vec<Option<Datum<'a>>>> {
    let Envelope { payload } = serde_json::from_slice(value).ok()?;
    let datum = |column: &Column| {
        let json = payload.get(column.name.as_str())?.get();
        let text = || serde_json::from_str::<String>(json).ok();
        Some(Some(match column.kind {
            _ if json == "null" => return Some(None),
            Type::String => Datum::Text(text()?.into()),
            Type::Int64 | Type::Date | Type::Time | Type::Timestamp => Datum::Long(json.parse().ok()?),
            Type::Double => Datum::Double(json.parse().ok()?),
            Type::Boolean => Datum::Boolean(json.parse().ok()?),
            Type::Decimal => Datum::Unscaled(decimal_of(&STANDARD.decode(text()?).ok()?)?),
        }))
    };
    columns.iter().map(datum).collect::<Option<_>>().filter(|_| payload.len() == columns.len())
}
