//! A JSON object that can be amended without changing what else it says.

use std::{borrow::Cow, fmt};

use assent_codec::same_key;
use serde::{
    Deserialize, Deserializer,
    de::{MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

/// Keys with their values' JSON text. `serde_json::Value` would round long numbers and hide repeated keys.
#[derive(Clone, Debug, Default)]
pub(crate) struct Object<'a>(Vec<(Cow<'a, str>, Cow<'a, str>)>);

impl<'a> Object<'a> {
    /// The cause does not quote the text.
    pub(crate) fn parse(json: &'a str) -> Result<Self, String> {
        serde_json::from_str(json).map_err(|error| malformed(&error))
    }

    /// A copy that borrows, so that it costs the same whatever the values' size.
    pub(crate) fn borrowed(&self) -> Object<'_> {
        Object(self.0.iter().map(|(key, value)| (Cow::from(&**key), Cow::from(&**value))).collect())
    }

    /// Whether the field has a value that is neither null nor empty.
    pub(crate) fn has(&self, field: &str) -> bool {
        self.0.iter().any(|(key, value)| same_key(key, field) && !matches!(&**value, "null" | "\"\""))
    }

    pub(crate) fn push(&mut self, key: impl Into<Cow<'a, str>>, text: &str) {
        self.0.push((key.into(), Value::from(text).to_string().into()));
    }

    /// Replaces the field under all its spellings.
    pub(crate) fn with(mut self, field: &'a str, text: &str) -> Self {
        self.0.retain(|(key, _)| !same_key(key, field));
        self.push(field, text);
        self
    }

    pub(crate) fn only(mut self, fields: &[&str]) -> Self {
        self.0.retain(|(key, _)| fields.iter().any(|field| same_key(key, field)));
        self
    }

    /// The JSON text. Past `limit` it is cut short, which the decoder refuses for its size.
    pub(crate) fn to_json(&self, limit: usize) -> Vec<u8> {
        let members = self.0.iter().enumerate().flat_map(|(index, (key, value))| {
            let lead = format!("{}{}:", if index == 0 { "" } else { "," }, Value::from(&**key));
            lead.into_bytes().into_iter().chain(value.bytes())
        });
        [b'{'].into_iter().chain(members).chain([b'}']).take(limit + 1).collect()
    }
}

/// serde_json's own message may quote a value, which may be a subject.
pub(crate) fn malformed(error: &serde_json::Error) -> String {
    if error.is_data() {
        return "expected a JSON object".to_owned();
    }
    format!("the JSON is malformed or cut off at line {}, column {}", error.line(), error.column())
}

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self::default())
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = map.next_entry::<String, &RawValue>()? {
            self.0.push((key.into(), value.get().into()));
        }
        Ok(self)
    }
}
