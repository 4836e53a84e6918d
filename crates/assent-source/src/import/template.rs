//! Text in which `{column}` or `{a.nested.field}` stands for a row's value.

use std::borrow::Cow;

use assent_core::{Identifier, Row};
use serde_json::Value;

use crate::columns::find;

#[derive(Clone)]
pub(super) struct Template(Vec<Piece>);

#[derive(Clone)]
enum Piece {
    Text(String),
    /// A place among the columns, and the way from there into its JSON.
    Value(usize, Vec<Identifier>),
}

impl Template {
    /// Adds to `columns` those that it needs.
    pub fn parse(mut text: &str, columns: &mut Vec<Identifier>) -> Result<Self, &'static str> {
        let mut pieces = Vec::new();
        while let Some((before, rest)) = text.split_once('{') {
            let (name, after) = rest.split_once('}').ok_or("has a { with no }")?;
            let mut path = dotted_name(name)?;
            let column = path.remove(0);
            let place = columns.iter().position(|known| *known == column).unwrap_or(columns.len());
            columns.extend((place == columns.len()).then_some(column));
            pieces.extend([Piece::Text(before.to_owned()), Piece::Value(place, path)]);
            text = after;
        }
        pieces.push(Piece::Text(text.to_owned()));
        let is_open = |piece: &Piece| matches!(piece, Piece::Text(text) if text.contains('}'));
        if pieces.iter().any(is_open) { Err("has a } with no {") } else { Ok(Self(pieces)) }
    }

    /// `None` where any of its values is null or blank.
    pub fn fill(&self, row: Row<'_>) -> Option<String> {
        let mut text = String::new();
        for piece in &self.0 {
            match piece {
                Piece::Text(own) => text.push_str(own),
                Piece::Value(column, path) => {
                    text.push_str(Some(within(row.get(*column)?.text, path)?.trim()).filter(|own| !own.is_empty())?)
                }
            }
        }
        Some(text)
    }
}

fn within<'a>(json: &'a str, path: &[Identifier]) -> Option<Cow<'a, str>> {
    if path.is_empty() {
        return Some(json.into());
    }
    let whole: Value = serde_json::from_str(json).ok()?;
    let found = path.iter().try_fold(&whole, |value, name| match value {
        Value::Array(items) => items.get(name.name.parse::<usize>().ok()?),
        _ => member(value, name),
    })?;
    text_of(found).map(|text| text.into_owned().into())
}

pub(super) fn member<'v>(object: &'v Value, name: &Identifier) -> Option<&'v Value> {
    let fields = object.as_object()?;
    fields.values().nth(find(name, fields.keys().map(String::as_str)).ok()??)
}

pub(super) fn text_of(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text.into()),
        other => Some(other.to_string().into()),
    }
}

/// At least one part. In double quotes, a part may have dots and must match exactly.
pub(super) fn dotted_name(text: &str) -> Result<Vec<Identifier>, &'static str> {
    let mut is_quoted = false;
    let parts = text.split(|letter| {
        is_quoted ^= letter == '"';
        letter == '.' && !is_quoted
    });
    let read = |part: &str| {
        let quoted = part.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let name = quoted.unwrap_or(part.trim());
        let is_name = !name.is_empty() && !name.contains(['"', '{']);
        is_name.then(|| Identifier { name: name.to_owned(), delimited: quoted.is_some() })
    };
    parts.map(read).collect::<Option<_>>().ok_or("has a name that is empty, or a stray quote or brace")
}
