//! From what a webhook was posted to JSON objects.

use serde_json::{Map, Value};

use super::{MOST_EVENTS, values_in_a_row};
use crate::{
    object::malformed,
    params::Params,
    problem::{Code, Problem},
};

const DEEPEST_FIELD: usize = 8;

/// One value, an array of them, or JSON Lines.
pub(crate) fn objects_in_json(text: &str) -> Result<Vec<Value>, Problem> {
    let mut objects = Vec::new();
    for value in values_in_a_row(text) {
        match value
            .and_then(|value| serde_json::from_str(value.get()))
            .map_err(|error| Problem::invalid(malformed(&error)))?
        {
            Value::Array(items) => objects.extend(items),
            one => objects.push(one),
        }
        if objects.len() > MOST_EVENTS {
            return Err(Code::TooLarge.because(format!("a batch may have {MOST_EVENTS} events: send it in parts")));
        }
    }
    let has_none = text.trim().is_empty() || (!objects.is_empty() && !objects.iter().any(Value::is_object));
    if has_none { Err(Problem::invalid("expected a JSON object, or an array of them")) } else { Ok(objects) }
}

/// A field such as `data[email]` or `data.email` becomes a nested one. Of two with one name the last counts, as for a
/// checkbox behind a hidden field.
pub(crate) fn object_in_form(fields: Params) -> Value {
    let mut whole = Value::Object(Map::new());
    for (name, value) in fields.0 {
        let parts = name.split(['[', ']', '.']).filter(|part| !part.is_empty()).take(DEEPEST_FIELD);
        let mut place = &mut whole;
        for part in parts {
            if !place.is_object() {
                *place = Value::Object(Map::new());
            }
            place = &mut place[part];
        }
        if !place.is_object() {
            *place = value.into();
        }
    }
    whole
}
