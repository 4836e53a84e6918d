//! What Debezium sends in the place of a large value that an update did not touch.

use serde_json::Value;

const TEXT: &str = "__debezium_unavailable_value";

/// The text itself; its bytes in base64 and in hexadecimal; its name-based UUID; and an `hstore` of it, as JSON.
const SPELLINGS: [&str; 5] = [
    TEXT,
    "X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ==",
    "5f5f646562657a69756d5f756e617661696c61626c655f76616c7565",
    "b68a35a7-17ad-35b3-af2a-ae46edb4545a",
    r#"{"__debezium_unavailable_value":"__debezium_unavailable_value"}"#,
];

pub(super) fn is_placeholder(value: &Value) -> bool {
    match value {
        Value::String(text) => SPELLINGS.iter().any(|spelling| spelling.eq_ignore_ascii_case(text)),
        Value::Object(members) => members.len() == 1 && members.contains_key(TEXT),
        Value::Array(items) if items.len() == 1 => is_placeholder(&items[0]),
        // An array of numbers, decimals or times has one for each letter. So the same ones are equal, in any type.
        Value::Array(items) if items.len() == TEXT.len() => {
            let pairs = || items.iter().zip(TEXT.bytes());
            pairs().all(|(item, letter)| pairs().all(|other| (item == other.0) == (letter == other.1)))
        }
        _ => false,
    }
}
