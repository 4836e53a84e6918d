//! Whom a record's key names.

use assent_core::EventId;
use serde_json::Value;

use crate::{
    keys::same_key,
    salvage::{from_text, leaves, printable},
    text,
};

/// The readings of a key.
#[derive(Default)]
pub(crate) struct KeyNames {
    pub names: Vec<String>,
    /// Whether they come from fields of which none is known to be the person.
    pub is_ambiguous: bool,
}

impl KeyNames {
    fn certain(names: Vec<String>) -> Self {
        Self { names, is_ambiguous: false }
    }

    /// A structured key names the value of `person_field`, `subject` or `dataset`, or else, ambiguously, every value.
    pub fn of_value(key: &Value, person_field: Option<&str>) -> Self {
        let key = key.get("payload").filter(|_| key.get("schema").is_some()).unwrap_or(key);
        let members = || key.as_object().into_iter().flatten();
        let mut names = Vec::new();
        // MongoDB writes a plain id as an object.
        for field in person_field.into_iter().chain(["subject", "dataset", "$oid"]) {
            members().filter(|(name, _)| same_key(name, field)).for_each(|(_, value)| leaves(value, &mut names));
            if !names.is_empty() {
                return Self::certain(names);
            }
        }
        leaves(key, &mut names);
        Self { names, is_ambiguous: key.is_object() || key.is_array() }
    }

    /// A key that has no schema: text, JSON, Kafka Connect's `Struct{id=43}`, or a binary integer or UUID.
    pub fn of_bytes(key: &[u8], person_field: Option<&str>) -> Self {
        let Some(text) = printable(key) else {
            let binary = [
                key.try_into().ok().map(|bytes| i32::from_be_bytes(bytes).to_string()),
                key.try_into().ok().map(|bytes| i64::from_be_bytes(bytes).to_string()),
                key.try_into().ok().map(|bytes| EventId::Uuid(bytes).to_string()),
                printable(text::decode(key).as_bytes()).map(str::to_owned),
            ];
            return Self::certain(binary.into_iter().flatten().collect());
        };
        let text = text.trim_start_matches('\u{feff}').trim();
        let of_value = |value: &Value| Self::of_value(value, person_field);
        match serde_json::from_str::<Value>(text).ok().or_else(|| printed_struct(text)) {
            // As text, 1e5 or an id of thirty digits may also be somebody's name.
            Some(number @ Value::Number(_)) => Self::certain([vec![text.to_owned()], of_value(&number).names].concat()),
            Some(Value::String(inner)) if let Some(value) = structure(&inner) => of_value(&value),
            Some(value @ (Value::String(_) | Value::Object(_) | Value::Array(_))) => of_value(&value),
            _ => Self::certain([vec![text.to_owned()], from_text(key, "subject")].concat()),
        }
    }
}

fn structure(text: &str) -> Option<Value> {
    serde_json::from_str(text).ok().filter(Value::is_object).or_else(|| printed_struct(text))
}

/// The fields of `Struct{id=43,shop=a}`, `Key(id=43)` or `{'id': 43}`, as Java, Kotlin or Python print a key. Those of
/// an inner struct count as its own.
fn printed_struct(text: &str) -> Option<Value> {
    let in_brackets = |(open, close)| text.strip_suffix(close)?.split_once(open);
    let (class, body) = [('{', '}'), ('(', ')'), ('[', ']')].into_iter().find_map(in_brackets)?;
    // In other brackets, a colon belongs to an address: `[mailto:…]`.
    let sign = if body.contains('=') || !text.ends_with('}') { '=' } else { ':' };
    let bare = |text: &str| text.trim().trim_matches(['\'', '"']).to_owned();
    let field = |pair: &str| {
        let (name, value) = pair.split_once(sign).unwrap_or(("", pair));
        (bare(name), bare(value))
    };
    let mut fields = serde_json::Map::new();
    for (name, value) in
        body.replace("Struct{", ",").split([',', '}']).map(field).filter(|(_, value)| !value.is_empty())
    {
        if let Value::Array(values) = fields.entry(name).or_insert(Value::Array(Vec::new())) {
            values.push(value.into());
        }
    }
    (class.chars().all(char::is_alphanumeric) && body.contains(sign)).then_some(fields.into())
}
