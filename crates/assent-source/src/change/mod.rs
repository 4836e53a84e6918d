//! The records of a topic of rows, plain or in Debezium's envelope.

mod connect;

use std::fmt;

use assent_codec::{DecodeError, Decoder, Record};
use assent_core::{CellType, Identifier, RowBuf};
use serde_json::{Map, Value};

use crate::{
    SourceError,
    columns::{find, push_number},
};

/// What Debezium sends for a large value that an update did not touch.
const UNAVAILABLE_VALUE: &str = "__debezium_unavailable_value";

/// `id` tells a row from the others. It stays the same when the key's schema is registered anew.
#[derive(Clone, PartialEq, Eq)]
pub enum RowChange {
    Put {
        id: Vec<u8>,
        row: RowBuf,
    },
    Delete {
        id: Vec<u8>,
    },
    /// The table was truncated.
    Clear,
    Nothing,
}

/// What a record says, before it is known which row it is about.
enum Content {
    Row { fields: Map<String, Value>, replaces: bool },
    Deleted,
    Truncated,
    Other,
}

/// Reads one record. One that cannot be read deletes its key's row, since it may have done just that.
pub fn row_change(
    decoder: &mut Decoder,
    columns: &[Identifier],
    key: Option<Record<'_>>,
    value: Option<Record<'_>>,
) -> Result<RowChange, SourceError> {
    let key = key.filter(|key| !key.value.is_empty());
    let key_value = key.map(|key| decode(decoder, key)).transpose()?.and_then(Result::ok);
    let id = key.map(|key| match &key_value {
        Some(Value::String(text)) => text.clone().into_bytes(),
        Some(whole) if whole.is_object() || whole.is_i64() => sorted(whole).into_bytes(),
        _ => key.value.to_vec(),
    });
    let Some(value) = value else { return Ok(id.map_or(RowChange::Nothing, |id| RowChange::Delete { id })) };
    let unreadable = |cause: String, id: Option<Vec<u8>>| {
        tracing::warn!("a source record cannot be read, so its row is left out: {cause}");
        Ok(id.map_or(RowChange::Nothing, |id| RowChange::Delete { id }))
    };
    match (decode(decoder, value)?.and_then(content), id) {
        (Err(cause), id) => unreadable(cause, id),
        (Ok(Content::Other), _) => Ok(RowChange::Nothing),
        (Ok(Content::Truncated), _) => Ok(RowChange::Clear),
        (Ok(Content::Deleted), Some(id)) => Ok(RowChange::Delete { id }),
        (Ok(Content::Deleted | Content::Row { replaces: true, .. }), None) => Err(SourceError::Mismatch(
            "an update or a delete has no key, so its row cannot be found: give the table a primary key".into(),
        )),
        (Ok(Content::Row { fields, .. }), id) => match row(columns, &fields, key_value.as_ref()) {
            Ok(row) => Ok(RowChange::Put { id: id.unwrap_or_else(|| row.row().packed().into()), row }),
            Err(error) => unreadable(error.to_string(), id),
        },
    }
}

/// The outer error is an outage; the inner one says why the record is bad.
fn decode(decoder: &mut Decoder, record: Record<'_>) -> Result<Result<Value, String>, SourceError> {
    match decoder.json(record) {
        Ok(value) => Ok(Ok(connect::payload(value))),
        Err(DecodeError::Unreadable { cause, .. }) => Ok(Err(cause)),
        Err(DecodeError::Unavailable(cause)) => Err(SourceError::Unavailable(cause)),
    }
}

fn sorted(key: &Value) -> String {
    let mut key = key.clone();
    key.sort_all_objects();
    key.to_string()
}

fn content(value: Value) -> Result<Content, String> {
    let mut fields = match value {
        Value::Object(fields) => fields,
        Value::Null => return Ok(Content::Deleted),
        _ => return Err("it is not an object".into()),
    };
    let is_envelope = ["before", "after"].iter().any(|name| fields.contains_key(*name))
        || fields.get("source").is_some_and(Value::is_object);
    let Some(operation) = fields.get("op").and_then(Value::as_str).filter(|_| is_envelope).map(str::to_owned) else {
        // Debezium's transform that flattens the envelope marks a delete like this.
        let is_deleted = fields.get("__deleted").is_some_and(|mark| mark == "true" || *mark == true);
        return Ok(if is_deleted { Content::Deleted } else { Content::Row { fields, replaces: false } });
    };
    match (operation.as_str(), fields.remove("after")) {
        ("r" | "c" | "u", Some(Value::Object(fields))) => Ok(Content::Row { fields, replaces: operation == "u" }),
        ("d", _) => Ok(Content::Deleted),
        ("t", _) => Ok(Content::Truncated),
        ("m", _) => Ok(Content::Other),
        _ => Err("its envelope has an unknown `op`, or no `after`".into()),
    }
}

/// A column that the value lacks is taken from the key, or else is NULL.
fn row(columns: &[Identifier], fields: &Map<String, Value>, key: Option<&Value>) -> Result<RowBuf, SourceError> {
    let mut row = RowBuf::default();
    for column in columns {
        let mut value = None;
        for fields in [Some(fields), key.and_then(Value::as_object)].into_iter().flatten() {
            if value.is_none() {
                value = find(column, fields.keys().map(String::as_str))?.and_then(|place| fields.values().nth(place));
            }
        }
        match value {
            None | Some(Value::Null) => row.push_null(),
            Some(Value::String(text)) if text == UNAVAILABLE_VALUE => row.push_null(),
            Some(Value::String(text)) => row.push(text, CellType::Text),
            Some(Value::Bool(truth)) => row.push(&truth.to_string(), CellType::Boolean),
            Some(Value::Number(number)) => push_number(&mut row, &number.to_string()),
            Some(nested) => row.push(&nested.to_string(), CellType::Text),
        }
    }
    Ok(row)
}

/// Leaves the row and its key out, to keep them out of logs.
impl fmt::Debug for RowChange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Put { .. } => "Put",
            Self::Delete { .. } => "Delete",
            Self::Clear => "Clear",
            Self::Nothing => "Nothing",
        })
    }
}
