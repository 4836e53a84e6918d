//! Matching the keys and headers that people write to the fields that they mean.

use serde_json::Value;

use crate::scalar::Scalar;

/// A key without its case, spaces and punctuation: "Registered On" and `registeredOn` are `registeredon`.
pub(crate) fn letters(key: &str) -> impl Iterator<Item = char> {
    key.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase)
}

/// Whether the decoder takes the two for one field.
pub fn same_key(one: &str, other: &str) -> bool {
    letters(one).eq(letters(other))
}

/// An optional field whose absence widens what may be published, so a key that looks like it must not be passed over.
pub(crate) struct Guarded {
    pub field: &'static str,
    /// How many typing slips still count as this field.
    pub slips: usize,
    pub synonyms: &'static [&'static str],
}

impl Guarded {
    /// `key` is given as its `letters`.
    pub fn resembles(&self, key: &[u8]) -> bool {
        let mut field = [0; 24];
        let letters = self.field.bytes().filter(u8::is_ascii_alphabetic);
        let length = field.iter_mut().zip(letters).map(|(place, letter)| *place = letter).count();
        self.synonyms.iter().any(|synonym| synonym.as_bytes() == key) || within(key, &field[..length], self.slips)
    }

    pub fn refusal(&self) -> String {
        format!("a field that looks like `{0}` has another name: call it `{0}`, or it would not apply", self.field)
    }
}

/// Whether at most `slips` insertions, omissions, replacements or swaps turn one into the other.
fn within(one: &[u8], other: &[u8], slips: usize) -> bool {
    if one.len().abs_diff(other.len()) > slips {
        return false;
    }
    let shared = one.iter().zip(other).take_while(|(a, b)| a == b).count();
    match (&one[shared..], &other[shared..]) {
        ([], _) | (_, []) => true,
        _ if slips == 0 => false,
        ([a, b, one @ ..], [c, d, other @ ..]) if (a, b) == (d, c) && within(one, other, slips - 1) => true,
        (one, other) => [(1, 1), (1, 0), (0, 1)].iter().any(|&(a, b)| within(&one[a..], &other[b..], slips - 1)),
    }
}

/// The members of a policy revision or a request, in whichever encoding they came. Keys may repeat.
pub(crate) struct Members(pub Vec<(String, Value)>);

impl Members {
    /// The field's value. `None` where it is absent or null.
    pub fn get(&self, field: &str) -> Result<Option<&Value>, String> {
        let mut values = self.0.iter().filter(|(key, _)| same_key(key, field)).map(|(_, value)| value);
        let first = values.next();
        if values.any(|value| Some(value) != first) {
            return Err(format!("`{field}` is given twice, with different values"));
        }
        Ok(first.filter(|value| !value.is_null()))
    }

    /// The field as trimmed text. `None` where it is absent or blank.
    pub fn text(&self, field: &str) -> Result<Option<String>, String> {
        let text = self.get(field)?.map_or(Ok(None), value_text);
        text.map_err(|problem| format!("`{field}` {problem}"))
    }

    pub fn time(&self, field: &str, times: crate::scalar::Times<'_>) -> Result<Option<assent_core::Timestamp>, String> {
        let Some(text) = self.text(field)? else { return Ok(None) };
        Scalar::Text(&text).time(times, assent_core::Lean::Early).map_err(|problem| format!("`{field}`: {problem}"))
    }

    /// Refuses a key that looks like the guarded field where that field itself is absent.
    pub fn guard(&self, guarded: &Guarded) -> Result<(), String> {
        let is_lookalike = |(key, value): &(String, Value)| {
            value_text(value) != Ok(None) && guarded.resembles(letters(key).collect::<String>().as_bytes())
        };
        match (self.text(guarded.field)?, self.0.iter().find(|member| is_lookalike(member))) {
            (None, Some((key, _))) => Err(format!("{} (it is called `{}`)", guarded.refusal(), quotable(key))),
            _ => Ok(()),
        }
    }
}

/// A key that is known to be a field's name, without whatever else was written around it.
pub(crate) fn quotable(key: &str) -> String {
    key.chars().filter(|c| c.is_alphanumeric() || "_- ".contains(*c)).take(64).collect()
}

pub(crate) fn value_text(value: &Value) -> Result<Option<String>, &'static str> {
    match value {
        Value::Null => Ok(None),
        Value::String(text) => Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty())),
        Value::Number(_) | Value::Bool(_) => Ok(Some(value.to_string())),
        Value::Array(_) | Value::Object(_) => Err("must be text"),
    }
}

pub(crate) fn missing(field: &str) -> String {
    format!("`{field}` is missing")
}
