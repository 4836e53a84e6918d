//! The records of a topic of rows, plain or in Debezium's envelope.

mod mongo;
mod placeholder;
mod reader;

use std::fmt;

use assent_codec::{DecodeError, Decoder, Record, connect};
use assent_core::{CellType, Identifier, RowBuf};
use serde_json::{Map, Value};

pub use self::reader::{ChangeReader, Reading};
use self::{placeholder::is_placeholder, reader::Census};
use crate::{
    SourceError,
    columns::{find, push_number},
};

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
    /// It `is_whole` if it has all of its table's columns.
    Row {
        fields: Map<String, Value>,
        replaces: bool,
        is_whole: bool,
    },
    Deleted,
    Truncated,
    Other,
}

/// Reads one record. One that cannot be read deletes its key's row, since it may have done just that.
///
/// A large value that an update did not touch is NULL. [`ChangeReader`] tells the two apart.
pub fn row_change(
    decoder: &mut Decoder,
    columns: &[Identifier],
    key: Option<Record<'_>>,
    value: Option<Record<'_>>,
) -> Result<RowChange, SourceError> {
    Ok(match read(decoder, columns, (key, value), None)? {
        Reading::Change(change) => change,
        Reading::Partial { id, row, .. } => RowChange::Put { id, row },
        Reading::Unreadable { id, cause } => {
            tracing::warn!("a source record cannot be read, so its row is left out: {cause}");
            id.map_or(RowChange::Nothing, |id| RowChange::Delete { id })
        }
    })
}

fn read(
    decoder: &mut Decoder,
    columns: &[Identifier],
    (key, value): (Option<Record<'_>>, Option<Record<'_>>),
    census: Option<&mut Census>,
) -> Result<Reading, SourceError> {
    let key = key.filter(|key| !key.value.is_empty());
    let key_value = key.map(|key| decode(decoder, key)).transpose()?.and_then(Result::ok);
    let id = key.map(|key| match &key_value {
        Some(Value::String(text)) => text.clone().into_bytes(),
        Some(whole) if whole.is_object() || whole.is_i64() => sorted(whole).into_bytes(),
        _ => key.value.to_vec(),
    });
    let Some(value) = value else {
        return Ok(Reading::Change(id.map_or(RowChange::Nothing, |id| RowChange::Delete { id })));
    };
    Ok(match (decode(decoder, value)?.and_then(content), id) {
        (Err(cause), id) => Reading::Unreadable { id, cause },
        (Ok(Content::Other), _) => Reading::Change(RowChange::Nothing),
        (Ok(Content::Truncated), _) => Reading::Change(RowChange::Clear),
        (Ok(Content::Deleted), Some(id)) => Reading::Change(RowChange::Delete { id }),
        (Ok(Content::Deleted | Content::Row { replaces: true, .. }), None) => {
            return Err(SourceError::Mismatch(
                "an update or a delete has no key, so its row cannot be found: give the table a primary key".into(),
            ));
        }
        (Ok(Content::Row { fields, is_whole, .. }), id) => match values(columns, &fields, key_value.as_ref()) {
            Ok(values) => {
                census.into_iter().for_each(|census| census.note(&fields, &values, is_whole));
                let (row, untouched) = row(&values);
                let id = id.unwrap_or_else(|| row.row().packed().into());
                if untouched.is_empty() {
                    Reading::Change(RowChange::Put { id, row })
                } else {
                    Reading::Partial { id, row, untouched }
                }
            }
            Err(error) => Reading::Unreadable { id, cause: error.to_string() },
        },
    })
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
        return Ok(if is_deleted {
            Content::Deleted
        } else {
            Content::Row { fields, replaces: false, is_whole: false }
        });
    };
    let replaces = operation == "u";
    match (operation.as_str(), fields.remove("after")) {
        ("r" | "c" | "u", Some(Value::Object(fields))) => Ok(Content::Row { fields, replaces, is_whole: true }),
        ("r" | "c" | "u", Some(Value::String(json))) => {
            Ok(Content::Row { fields: mongo::document(&json)?, replaces, is_whole: false })
        }
        ("u", _) if fields.contains_key("updateDescription") || fields.contains_key("patch") => {
            Err("a MongoDB update has no whole document: set capture.mode=change_streams_update_full".into())
        }
        ("d", _) => Ok(Content::Deleted),
        ("t", _) => Ok(Content::Truncated),
        ("m", _) => Ok(Content::Other),
        _ => Err("its envelope has an unknown `op`, or no `after`".into()),
    }
}

/// Each column's value. One that the record's value lacks is taken from the key.
fn values<'v>(
    columns: &[Identifier],
    fields: &'v Map<String, Value>,
    key: Option<&'v Value>,
) -> Result<Vec<Option<&'v Value>>, SourceError> {
    let value = |column| {
        for fields in [Some(fields), key.and_then(Value::as_object)].into_iter().flatten() {
            if let Some(place) = find(column, fields.keys().map(String::as_str))? {
                return Ok(fields.values().nth(place));
            }
        }
        Ok(None)
    };
    columns.iter().map(value).collect()
}

/// The row, and the places in it of the values that were not sent.
fn row(values: &[Option<&Value>]) -> (RowBuf, Vec<usize>) {
    let (mut row, mut untouched) = (RowBuf::default(), Vec::new());
    for (place, value) in values.iter().enumerate() {
        match value {
            None | Some(Value::Null) => row.push_null(),
            Some(value) if is_placeholder(value) => {
                row.push_null();
                untouched.push(place);
            }
            Some(Value::String(text)) => row.push(text, CellType::Text),
            Some(Value::Bool(truth)) => row.push(&truth.to_string(), CellType::Boolean),
            Some(Value::Number(number)) => push_number(&mut row, &number.to_string()),
            Some(nested) => row.push(&nested.to_string(), CellType::Text),
        }
    }
    (row, untouched)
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
