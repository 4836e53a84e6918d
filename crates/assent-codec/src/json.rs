//! A scanner for flat JSON objects. Unlike a serde model it shows repeated keys and numbers as they were written.

use serde_json::Value;

use crate::{
    consent::{Field, Fields},
    keys::Members,
    limits,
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
        self.object(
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

    pub fn members(&mut self) -> Result<Members, JsonError> {
        let mut members = Vec::new();
        self.object(1, |key, value| members.push((key.to_owned(), value)))?;
        let to_value = |scalar| match scalar {
            Scalar::Bool(value) => Ok(Value::Bool(value)),
            // Version 1.10 is not version 1.1.
            Scalar::Text(text) | Scalar::Number(text) => Ok(Value::from(text)),
            Scalar::Escaped(text) | Scalar::Nested(text) => {
                serde_json::from_str(text).map_err(|_| JsonError::Expected("a valid escape or number"))
            }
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

    #[inline(always)]
    fn object(&mut self, depth: usize, mut each: impl FnMut(&str, Scalar<'a>)) -> Result<(), JsonError> {
        self.expect(b'{', "an object")?;
        if self.take(b'}')? {
            return Ok(());
        }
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
        if self.text.as_bytes().get(end) != Some(&b'"') {
            return None;
        }
        self.at = end + 1;
        self.text.get(start..end)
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

/// The place of the next quote, backslash or control character, or the end. It looks at eight bytes at once.
#[inline(always)]
fn next_special(bytes: &[u8], mut at: usize) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    while let Some(word) = bytes[at..].first_chunk().copied().map(u64::from_le_bytes) {
        let equal = |byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
        let found = (equal(b'"') | equal(b'\\') | below(word, b' ')) & (ONES << 7);
        if found != 0 {
            return at + found.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    at + bytes[at..].iter().take_while(|&&byte| byte >= b' ' && byte != b'"' && byte != b'\\').count()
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
