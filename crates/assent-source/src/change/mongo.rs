//! Debezium writes a MongoDB document as a string of Extended JSON.

use assent_core::{EventId, Timestamp};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::{Map, Value};

/// The document's fields, with ids, dates and numbers as plain values.
pub(super) fn document(json: &str) -> Result<Map<String, Value>, String> {
    let mut fields: Map<_, _> =
        serde_json::from_str(json).map_err(|_| "its `after` is text, but no MongoDB document")?;
    fields.values_mut().for_each(simplify);
    Ok(fields)
}

fn simplify(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(simplify),
        Value::Object(members) => {
            members.values_mut().for_each(simplify);
            if let Some(plain) = plain(members) {
                *value = plain;
            }
        }
        _ => {}
    }
}

fn plain(members: &Map<String, Value>) -> Option<Value> {
    if let Some(binary) = members.get("$binary") {
        // The older syntax, which Debezium uses, and the newer.
        let (base64, kind) =
            members.get("$type").map_or((&binary["base64"], &binary["subType"]), |kind| (binary, kind));
        let bytes = STANDARD.decode(base64.as_str()?).ok()?;
        return Some(match bytes.as_slice().try_into() {
            Ok(uuid) if kind == "04" => EventId::Uuid(uuid).to_string().into(),
            _ => bytes.iter().map(|byte| format!("{byte:02X}")).collect::<String>().into(),
        });
    }
    let (key, value) = members.iter().next().filter(|_| members.len() == 1)?;
    match (key.as_str(), value) {
        ("$date", Value::Number(millis)) => {
            let millis = millis.as_i64()?;
            Some(Timestamp::from_millis(millis))
                .filter(|time| time.millis() == millis)
                .map(|time| time.to_string().into())
        }
        ("$numberLong" | "$numberInt", Value::String(digits)) => Some(digits.parse::<i64>().ok()?.into()),
        ("$oid" | "$uuid" | "$date" | "$numberDecimal" | "$numberDouble", Value::String(_)) => Some(value.clone()),
        _ => None,
    }
}
