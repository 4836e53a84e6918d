//! A scanner for flat JSON objects. Unlike a serde model it shows repeated keys and numbers as they were written.

use serde_json::Value;
use wide::u8x16;

use crate::{
    connect::{self, Logical},
    consent::{Field, Fields},
    keys::Members,
    limits,
    link::LinkFields,
    scalar::Scalar,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum JsonError {
    /// The text ends inside the value.
    CutOff,
    Expected(&'static str),
    TooDeep,
}

pub(crate) struct Scanner<'a> {
    text: &'a str,
    pub at: usize,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0 }
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub fn peek(&mut self) -> Result<u8, JsonError> {
        loop {
            match *self.text.as_bytes().get(self.at).ok_or(JsonError::CutOff)? {
                b' ' | b'\n' | b'\r' | b'\t' => self.at += 1,
                byte => return Ok(byte),
            }
        }
    }

    #[inline(always)]
    fn take(&mut self, byte: u8) -> Result<bool, JsonError> {
        let found = self.text.as_bytes().get(self.at) == Some(&byte) || self.peek()? == byte;
        self.at += usize::from(found);
        Ok(found)
    }

    #[inline(always)]
    fn expect(&mut self, byte: u8, what: &'static str) -> Result<(), JsonError> {
        if self.take(byte)? { Ok(()) } else { Err(JsonError::Expected(what)) }
    }

    pub fn end(&mut self) -> Result<(), JsonError> {
        self.peek().map_or(Ok(()), |_| Err(JsonError::Expected("nothing after the object")))
    }

    #[inline(always)]
    pub fn consent(&mut self, fields: &mut Fields<'a>) -> Result<(), JsonError> {
        self.expect(b'{', "an object")?;
        if self.take(b'}')? {
            return Ok(());
        }
        let start = self.at;
        // Most producers keep to the schema's order. Each guess is code of its own, which the processor soon learns.
        let has_ended = self.guess(b"\"subject\":", Field::Subject, fields)
            || self.guess(b"\"status\":", Field::Status, fields)
            || self.guess(b"\"policy\":", Field::Policy, fields)
            || self.guess(b"\"version\":", Field::Version, fields)
            || self.guess(b"\"purpose\":", Field::Purpose, fields)
            || self.guess(b"\"registered_on\":", Field::RegisteredOn, fields)
            || self.guess(b"\"valid_until\":", Field::ValidUntil, fields)
            || self.guess(b"\"event_id\":", Field::EventId, fields)
            || self.guess(b"\"given_by\":", Field::GivenBy, fields)
            || self.guess(b"\"source\":", Field::Source, fields);
        if has_ended { Ok(()) } else { self.rest_of_consent(fields, start) }
    }

    /// Takes the next member and what follows it, if it has this key and is plain text or null. Else it takes nothing.
    /// Says whether that has ended the object.
    #[inline(always)]
    fn guess<const N: usize>(&mut self, key: &[u8; N], field: Field, fields: &mut Fields<'a>) -> bool {
        let bytes = self.text.as_bytes();
        let past_a_space = |at: usize| {
            if bytes.get(at) == Some(&b' ') {
                std::hint::cold_path();
                at + 1
            } else {
                at
            }
        };
        if bytes[self.at..].first_chunk() != Some(key) {
            return false;
        }
        let start = past_a_space(self.at + N);
        let (value, end) = if bytes.get(start) == Some(&b'"') {
            let quote = next_special(bytes, start + 1);
            let Some(text) = plain_until(self.text, start + 1, quote) else {
                return false;
            };
            (Scalar::Text(text), quote + 1)
        } else if bytes[start..].starts_with(b"null") {
            (Scalar::Null, start + 4)
        } else {
            return false;
        };
        let has_ended = match bytes.get(end) {
            Some(b',') => false,
            Some(b'}') => true,
            _ => return false,
        };
        fields.set(field, value);
        self.at = if has_ended { end + 1 } else { past_a_space(end + 1) };
        has_ended
    }

    #[inline(never)]
    fn rest_of_consent(&mut self, fields: &mut Fields<'a>, start: usize) -> Result<(), JsonError> {
        if self.at == start
            && let Some(payload) = self.rest_of_envelope()
        {
            for (key, value) in payload {
                Field::of(&key).into_iter().for_each(|field| fields.set(field, value));
            }
            return Ok(());
        }
        self.rest_of_object(
            1,
            #[inline(always)]
            |key, value| {
                if let Some(field) = Field::of(key) {
                    match value {
                        Scalar::Nested(text) => fields.set(field, union_branch(text)),
                        _ => fields.set(field, value),
                    }
                }
            },
        )
    }

    pub fn link(&mut self, fields: &mut LinkFields<'a>) -> Result<(), JsonError> {
        self.record(|key, value| match value {
            Scalar::Nested(text) => fields.set(key, union_branch(text)),
            _ => fields.set(key, value),
        })
    }

    pub fn members(&mut self) -> Result<Members, JsonError> {
        let mut members = Vec::new();
        self.record(|key, value| members.push((key.to_owned(), value)))?;
        let to_value = |scalar| match scalar {
            Scalar::Bool(value) => Ok(Value::Bool(value)),
            // Version 1.10 is not version 1.1.
            Scalar::Text(text) | Scalar::Number(text) => Ok(Value::from(text)),
            Scalar::Escaped(text) | Scalar::Nested(text) => {
                serde_json::from_str(text).map_err(|_| JsonError::Expected("a valid escape or number"))
            }
            Scalar::Long(number) => Ok(number.to_string().into()),
            Scalar::Days(days) => Ok(Logical::Date.time_text(days).into()),
            Scalar::Instant(number, unit) => Ok(Logical::Instant(unit).time_text(number).into()),
            Scalar::Local(number, unit) => Ok(Logical::Local(unit).time_text(number).into()),
            Scalar::Opaque => Ok(Value::Array(Vec::new())),
            _ => Ok(Value::Null),
        };
        members.into_iter().map(|(key, value)| Ok((key, to_value(value)?))).collect::<Result<_, _>>().map(Members)
    }

    /// Any value, checked for depth before serde_json builds it.
    pub fn any(&mut self) -> Result<Value, JsonError> {
        let start = self.at;
        self.value(0)?;
        serde_json::from_str(&self.text[start..self.at]).map_err(|_| JsonError::Expected("a valid escape or number"))
    }

    /// The members of an object, or of its payload if it is Kafka Connect's envelope.
    #[inline(always)]
    fn record(&mut self, mut each: impl FnMut(&str, Scalar<'a>)) -> Result<(), JsonError> {
        self.expect(b'{', "an object")?;
        match self.rest_of_envelope() {
            Some(payload) => payload.into_iter().for_each(|(key, value)| each(&key, value)),
            None if self.take(b'}')? => {}
            None => self.rest_of_object(1, each)?,
        }
        Ok(())
    }

    /// After a brace: the payload's members, typed by the schema. `None`, with nothing taken, unless it is an envelope.
    fn rest_of_envelope(&mut self) -> Option<Vec<(String, Scalar<'a>)>> {
        let rest = self.text[self.at..].trim_ascii_start();
        (rest.starts_with("\"schema\"") || rest.starts_with("\"payload\"")).then_some(())?;
        let (mut ahead, mut schema, mut payload, mut keys) = (Self { text: self.text, at: self.at }, None, None, 0);
        let note = |key: &str, value| {
            keys += 1;
            match (key, value) {
                ("schema", Scalar::Nested(json)) => schema = Some(json),
                ("schema", Scalar::Null) => schema = Some(""),
                ("payload", Scalar::Nested(json)) => payload = Some(json),
                _ => {}
            }
        };
        ahead.rest_of_object(1, note).ok().filter(|()| keys == 2)?;
        let (logical, mut members) = (connect::logical_fields(schema?), Vec::new());
        let typed = |key: &str, value| {
            let logical = logical.iter().find(|(name, _)| name == key);
            members.push((key.to_owned(), logical.map_or(value, |(_, logical)| logical.scalar(value))));
        };
        Self::new(payload?).object(2, typed).ok()?;
        self.at = ahead.at;
        Some(members)
    }

    #[inline(always)]
    fn object(&mut self, depth: usize, each: impl FnMut(&str, Scalar<'a>)) -> Result<(), JsonError> {
        self.expect(b'{', "an object")?;
        if self.take(b'}')? { Ok(()) } else { self.rest_of_object(depth, each) }
    }

    /// Reads one member or more, and the closing brace.
    #[inline(always)]
    fn rest_of_object(&mut self, depth: usize, mut each: impl FnMut(&str, Scalar<'a>)) -> Result<(), JsonError> {
        loop {
            self.expect(b'"', "a key in double quotes")?;
            let unescaped;
            let key = match self.rest_of_plain_string() {
                Some(key) => key,
                None => {
                    unescaped = self.rest_of_string()?.text().map_err(|_| JsonError::Expected("a valid escape"))?;
                    unescaped.as_deref().unwrap_or_default()
                }
            };
            self.expect(b':', "`:` after a key")?;
            // Plain text has a call of its own, so that it never leaves the registers.
            let is_string = self.take(b'"')?;
            match if is_string { self.rest_of_plain_string() } else { None } {
                Some(text) => each(key, Scalar::Text(text)),
                None => each(key, if is_string { self.rest_of_string()? } else { self.unquoted(depth)? }),
            }
            if !self.take(b',')? {
                return self.expect(b'}', "`,` or `}`");
            }
        }
    }

    /// Reads a value that lies inside `depth` others.
    pub fn value(&mut self, depth: usize) -> Result<Scalar<'a>, JsonError> {
        if self.take(b'"')? { self.rest_of_string() } else { self.unquoted(depth) }
    }

    fn unquoted(&mut self, depth: usize) -> Result<Scalar<'a>, JsonError> {
        let start = self.at;
        match self.peek()? {
            b'{' | b'[' if depth >= limits::NESTING => return Err(JsonError::TooDeep),
            b'{' => self.skip_object(depth + 1)?,
            b'[' => self.skip_array(depth + 1)?,
            _ => return self.word(),
        }
        Ok(Scalar::Nested(&self.text[start..self.at]))
    }

    fn skip_object(&mut self, depth: usize) -> Result<(), JsonError> {
        self.object(depth, |_, _| ())
    }

    fn skip_array(&mut self, depth: usize) -> Result<(), JsonError> {
        self.at += 1;
        if self.take(b']')? {
            return Ok(());
        }
        loop {
            self.value(depth)?;
            if !self.take(b',')? {
                return self.expect(b']', "`,` or `]`");
            }
        }
    }

    fn word(&mut self) -> Result<Scalar<'a>, JsonError> {
        let rest = &self.text[self.at..];
        let in_word = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'-' | b'.');
        let word = &rest[..rest.bytes().take_while(in_word).count()];
        let value = match word {
            "null" => Scalar::Null,
            "true" | "false" => Scalar::Bool(word == "true"),
            _ if is_number(word.as_bytes()) => Scalar::Number(word),
            _ if word.len() == rest.len() => return Err(JsonError::CutOff),
            _ => return Err(JsonError::Expected("a value")),
        };
        self.at += word.len();
        Ok(value)
    }

    /// `None`, with nothing taken, where the string has an escape or a fault.
    #[inline(always)]
    fn rest_of_plain_string(&mut self) -> Option<&'a str> {
        let (start, end) = (self.at, next_special(self.text.as_bytes(), self.at));
        plain_until(self.text, start, end).inspect(|_| self.at = end + 1)
    }

    fn rest_of_string(&mut self) -> Result<Scalar<'a>, JsonError> {
        if let Some(text) = self.rest_of_plain_string() {
            return Ok(Scalar::Text(text));
        }
        let quote = self.at - 1;
        self.at = next_special(self.text.as_bytes(), self.at);
        loop {
            let step = match self.text.as_bytes()[self.at..] {
                [b'"', ..] => {
                    self.at += 1;
                    return Ok(Scalar::Escaped(&self.text[quote..self.at]));
                }
                [] | [b'\\'] => return Err(JsonError::CutOff),
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' | b'u', ..] => 2,
                [b'\\', ..] => return Err(JsonError::Expected("a valid escape")),
                _ => return Err(JsonError::Expected("a closing quote before the line end or control character")),
            };
            self.at = next_special(self.text.as_bytes(), self.at + step);
        }
    }
}

/// The place of the next quote, backslash or control character, or the end.
///
/// It looks at so many bytes at once that most strings take one round, whose end the processor can foresee.
#[inline(always)]
fn next_special(bytes: &[u8], mut at: usize) -> usize {
    let specials = |lane: [u8; 16]| {
        let (lane, all) = (u8x16::from_array(lane), u8x16::splat);
        (lane.simd_eq(all(b'"')) | lane.simd_eq(all(b'\\')) | lane.simd_eq(lane.min(all(b' ' - 1)))).to_bitmask()
    };
    while let Some(&[low, high]) = bytes[at..].as_chunks().0.first_chunk() {
        let found = specials(low) | specials(high) << 16;
        if found != 0 {
            return at + found.trailing_zeros() as usize;
        }
        at += 32;
    }
    at + bytes[at..].iter().take_while(|&&byte| byte >= b' ' && byte != b'"' && byte != b'\\').count()
}

/// The text between two places, if a quote is at the second. Unlike `str::get` it is always inlined.
#[inline(always)]
fn plain_until(text: &str, start: usize, quote: usize) -> Option<&str> {
    let (before, after) = text.split_at_checked(quote)?;
    before.split_at_checked(start).filter(|_| after.as_bytes().first() == Some(&b'"')).map(|(_, plain)| plain)
}

fn is_number(word: &[u8]) -> bool {
    fn digits(text: &[u8]) -> Option<&[u8]> {
        let count = text.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then(|| &text[count..])
    }
    let whole = word.strip_prefix(b"-").unwrap_or(word);
    let rest = whole.strip_prefix(b"0").or_else(|| digits(whole));
    match rest.and_then(|rest| rest.strip_prefix(b".").map_or(Some(rest), digits)) {
        Some([b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..]) => {
            digits(exponent).is_some_and(<[u8]>::is_empty)
        }
        rest => rest.is_some_and(<[u8]>::is_empty),
    }
}

/// Avro's JSON encoding writes an optional value as `{"string": "x"}`.
#[cold]
fn union_branch(text: &str) -> Scalar<'_> {
    let (mut branch, mut keys) = (None, 0);
    let read = Scanner::new(text).object(1, |key, value| {
        keys += 1;
        branch = matches!(key, "string" | "long" | "int").then_some(value);
    });
    branch.filter(|_| read.is_ok() && keys == 1).unwrap_or(Scalar::Nested(text))
}

impl From<JsonError> for String {
    fn from(error: JsonError) -> Self {
        match error {
            JsonError::CutOff => "the JSON is cut off".to_owned(),
            JsonError::Expected(what) => format!("the JSON is malformed: expected {what}"),
            JsonError::TooDeep => limits::TOO_DEEP.to_owned(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const EVENT: &str = r#"{"subject":"10", "status": "GIVEN","policy":null,"purpose":"né","registered_on":17,"event_id":"0b0e1c6a-7d1f-4c55-9a3e-5f2f6a1d9c01","source":"a form whose name is so very long"}"#;

    #[test]
    fn guessing_the_keys_reads_what_the_long_way_reads_whatever_is_changed() {
        let read = |text, guesses: bool| {
            let (mut scanner, mut fields) = (Scanner::new(text), Fields::new());
            let outcome = if guesses {
                scanner.consent(&mut fields)
            } else {
                scanner.object(1, |key, value| Field::of(key).into_iter().for_each(|field| fields.set(field, value)))
            };
            outcome.map(|()| (scanner.at, fields))
        };
        let mut texts = Vec::new();
        for event in [EVENT.to_owned(), EVENT.replace("17", "\"2025-01-14\"")] {
            for (at, old) in event.char_indices() {
                let (before, after) = (&event[..at], &event[at + old.len_utf8()..]);
                texts.push(before.to_owned());
                for new in ["", "\"", "\\", ",", "}", " ", "\n", "\u{1f}", "é", "null", ",\"subject\":\"11\","] {
                    texts.extend([format!("{before}{new}{after}"), format!("{before}{new}{old}{after}")]);
                }
            }
        }
        texts.iter().for_each(|text| assert_eq!(read(text, true), read(text, false), "{text}"));
    }

    #[test]
    fn a_special_byte_is_found_in_every_place() {
        for (place, byte) in (0..70).flat_map(|place| (0..=255).map(move |byte| (place, byte))) {
            let mut bytes = [b'a'; 70];
            bytes[place] = byte;
            assert_eq!(next_special(&bytes, 0), if matches!(byte, ..b' ' | b'"' | b'\\') { place } else { 70 });
        }
    }
}
