//! Settings before they have types: a tree whose every value knows where it was set.

use std::{collections::BTreeMap, fmt};

use toml::de::DeValue;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Origin {
    File { name: String, line: usize },
    Variable(String),
    Flag(&'static str),
}

#[derive(Clone)]
pub(super) struct Node {
    pub value: Value,
    pub origin: Origin,
}

#[derive(Clone)]
pub(super) enum Value {
    /// Also a number or a truth value: a variable has only text, so the key decides the type.
    Text(String),
    List(Vec<Node>),
    Table(Table),
}

pub(super) type Table = BTreeMap<String, Node>;

impl Node {
    pub fn text(text: impl Into<String>, origin: Origin) -> Self {
        Self { value: Value::Text(text.into()), origin }
    }

    /// `origin_at` tells the origin of a byte offset in the TOML text.
    pub fn from_toml(value: &DeValue<'_>, offset: usize, origin_at: &dyn Fn(usize) -> Origin) -> Self {
        let value = match value {
            DeValue::String(text) => Value::Text(text.to_string()),
            DeValue::Integer(number) => Value::Text(
                i128::from_str_radix(number.as_str(), number.radix())
                    .map_or_else(|_| number.as_str().to_owned(), |number| number.to_string()),
            ),
            DeValue::Float(number) => Value::Text(number.as_str().to_owned()),
            DeValue::Boolean(truth) => Value::Text(truth.to_string()),
            DeValue::Datetime(time) => Value::Text(time.to_string()),
            DeValue::Array(items) => Value::List(
                items.iter().map(|item| Self::from_toml(item.get_ref(), item.span().start, origin_at)).collect(),
            ),
            DeValue::Table(table) => Value::Table(
                table
                    .iter()
                    .map(|(key, item)| {
                        (key.get_ref().to_string(), Self::from_toml(item.get_ref(), key.span().start, origin_at))
                    })
                    .collect(),
            ),
        };
        Self { value, origin: origin_at(offset) }
    }
}

/// Sets the value at `path`, over whatever was there.
pub(super) fn set(table: &mut Table, path: &[String], node: Node) {
    let Some((key, rest)) = path.split_first() else { return };
    let key = known_spelling(table, key, &node.origin);
    if rest.is_empty() {
        table.insert(key, node);
        return;
    }
    let mut inner = match table.remove(&key) {
        Some(Node { value: Value::Table(inner), .. }) => inner,
        _ => Table::new(),
    };
    let origin = node.origin.clone();
    set(&mut inner, rest, node);
    table.insert(key, Node { value: Value::Table(inner), origin });
}

/// A variable's name cannot spell `Mailing-List`, so it reaches the key that reads the same in capitals.
fn known_spelling(table: &Table, key: &str, origin: &Origin) -> String {
    let fold = |key: &str| key.to_lowercase().replace(['-', '.', ' '], "_");
    let inexact = matches!(origin, Origin::Variable(_)) && !table.contains_key(key);
    table.keys().find(|known| inexact && fold(known) == fold(key)).map_or(key, String::as_str).to_owned()
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File { name, line } => write!(formatter, "{name}, line {line}"),
            Self::Variable(name) => formatter.write_str(name),
            Self::Flag(name) => formatter.write_str(name),
        }
    }
}
