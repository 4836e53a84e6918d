//! Gives the tree its types. Errors name the key and where it was set, and never show its value.

use std::fmt;

use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor, value::SeqDeserializer};
use toml::de::DeValue;

use super::tree::{Node, Origin, Table, Value};

#[derive(Debug)]
pub(super) struct Invalid {
    cause: String,
    /// From the innermost key outward.
    keys: Vec<String>,
    origin: Option<Origin>,
}

pub(super) fn read<T: de::DeserializeOwned>(table: Table) -> Result<T, Invalid> {
    T::deserialize(de::value::MapAccessDeserializer::new(Entries::new(table)))
}

impl Invalid {
    fn within(mut self, key: &str, origin: &Origin) -> Self {
        self.keys.push(key.to_owned());
        self.origin.get_or_insert_with(|| origin.clone());
        self
    }
}

impl de::Error for Invalid {
    fn custom<T: fmt::Display>(cause: T) -> Self {
        Self { cause: cause.to_string(), keys: Vec::new(), origin: None }
    }

    fn invalid_type(_secret: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::custom(format_args!("expected {expected}"))
    }

    fn invalid_value(_secret: de::Unexpected<'_>, expected: &dyn de::Expected) -> Self {
        Self::custom(format_args!("expected {expected}"))
    }

    fn unknown_field(_key: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!("unknown key; the keys here are {}", known.join(", ")))
    }

    fn unknown_variant(_value: &str, known: &'static [&'static str]) -> Self {
        Self::custom(format_args!("expected one of {}", known.join(", ")))
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(origin) = &self.origin {
            let keys: Vec<_> = self.keys.iter().rev().map(String::as_str).collect();
            write!(formatter, "{origin}: `{}`: ", keys.join("."))?;
        }
        formatter.write_str(&self.cause)
    }
}

impl std::error::Error for Invalid {}

impl Node {
    fn parse<T: std::str::FromStr>(&self, expected: &str) -> Result<T, Invalid> {
        let parsed = match &self.value {
            Value::Text(text) => text.trim().to_ascii_lowercase().parse().ok(),
            _ => None,
        };
        parsed.ok_or_else(|| de::Error::custom(format_args!("expected {expected}")))
    }

    /// Lets a variable hold a list or a table, written as in TOML.
    fn unfolded(self) -> Result<Self, Invalid> {
        match &self.value {
            Value::Text(text) if text.trim().starts_with(['[', '{']) && text.trim().ends_with([']', '}']) => {
                let value = DeValue::parse(text.trim()).map_err(|error| de::Error::custom(error.message()))?;
                Ok(Self::from_toml(value.get_ref(), 0, &|_| self.origin.clone()))
            }
            _ => Ok(self),
        }
    }
}

macro_rules! parsed_from_text {
    ($($method:ident)+ => $visit:ident, $expected:literal) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
            visitor.$visit(self.parse($expected)?)
        }
    )+};
}

impl<'de> de::Deserializer<'de> for Node {
    type Error = Invalid;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        match self.value {
            Value::Text(text) => visitor.visit_string(text),
            Value::List(items) => SeqDeserializer::new(items.into_iter()).deserialize_any(visitor),
            Value::Table(table) => visitor.visit_map(Entries::new(table)),
        }
    }

    parsed_from_text!(deserialize_bool => visit_bool, "true or false");
    parsed_from_text!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 => visit_i64, "a whole number");
    parsed_from_text!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 => visit_u64, "a whole number, not below 0");
    parsed_from_text!(deserialize_f32 deserialize_f64 => visit_f64, "a number");

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Invalid> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        let mut node = self.unfolded()?;
        if let Value::Text(text) = &node.value {
            let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
            node.value = Value::List(items.map(|item| Self::text(item, node.origin.clone())).collect());
        }
        node.deserialize_any(visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Invalid> {
        match self.unfolded()?.value {
            Value::Table(table) => visitor.visit_map(Entries::new(table)),
            _ => Err(de::Error::custom("expected a table")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Invalid> {
        self.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, names: &[&str], visitor: V) -> Result<V::Value, Invalid> {
        let Value::Text(text) = &self.value else { return self.deserialize_any(visitor) };
        let name = names.iter().find(|name| name.eq_ignore_ascii_case(text.trim()));
        visitor.visit_enum(name.map_or(text.as_str(), |name| name).into_deserializer())
    }

    serde::forward_to_deserialize_any! {
        char str string bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }
}

impl IntoDeserializer<'_, Invalid> for Node {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

struct Entries {
    rest: <Table as IntoIterator>::IntoIter,
    current: Option<(String, Node)>,
}

impl Entries {
    fn new(table: Table) -> Self {
        Self { rest: table.into_iter(), current: None }
    }
}

impl<'de> de::MapAccess<'de> for Entries {
    type Error = Invalid;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Invalid> {
        self.current = self.rest.next();
        let Some((key, node)) = &self.current else { return Ok(None) };
        let key_node = Node::text(key, node.origin.clone());
        seed.deserialize(key_node).map(Some).map_err(|error| error.within(key, &node.origin))
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Invalid> {
        let (key, node) = self.current.take().ok_or_else(|| de::Error::custom("a value without a key"))?;
        let origin = node.origin.clone();
        seed.deserialize(node).map_err(|error| error.within(&key, &origin))
    }
}
