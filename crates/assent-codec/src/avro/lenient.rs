//! Writers' schemas as Java's parser takes them for a registry, which checks neither names nor defaults.
//!
//! apache-avro checks both. Its checks can be changed only for the whole process, so a schema that it refuses is given
//! to it again with odd names escaped, and without what a reader has no use for.

use std::borrow::Cow;

use apache_avro::Schema;
use serde_json::{Map, Value};

use super::connect::with_marks_on_fields;

/// An escaped name is this, its bytes in hexadecimal, and an underscore.
const ESCAPE: &str = "_escaped_name_";

/// The schema, and those that it refers to.
pub(crate) fn parse(text: &str, references: &[&str]) -> Result<(Schema, Vec<Schema>), apache_avro::Error> {
    let text = with_marks_on_fields(text);
    let references: Vec<_> = references.iter().map(|text| with_marks_on_fields(text)).collect();
    Schema::parse_str_with_list(&text, &references).or_else(|refusal| {
        let references = references.iter().map(|text| relaxed(text));
        Schema::parse_str_with_list(&relaxed(&text), references).map_err(|_| refusal)
    })
}

/// The text with its names as the writer has them.
pub(super) fn unescaped(text: &str) -> Cow<'_, str> {
    let Some((start, rest)) = text.split_once(ESCAPE) else { return text.into() };
    let restore = |part: &str| {
        let (digits, rest) = part.split_once('_')?;
        let byte = |at| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        Some(String::from_utf8((0..digits.len()).step_by(2).map(byte).collect::<Option<_>>()?).ok()? + rest)
    };
    let parts = rest.split(ESCAPE).map(|part| restore(part).unwrap_or_else(|| format!("{ESCAPE}{part}")));
    (start.to_owned() + &parts.collect::<String>()).into()
}

fn relaxed(text: &str) -> String {
    let Ok(mut schema) = serde_json::from_str(text) else { return text.to_owned() };
    relax(&mut schema);
    schema.to_string()
}

/// serde_json bounds the depth.
fn relax(schema: &mut Value) {
    match schema {
        Value::String(name) => escape_parts(name),
        Value::Array(branches) => branches.iter_mut().for_each(relax),
        Value::Object(members) => {
            drop_unused(members);
            if members.get("type").is_some_and(|kind| kind == "error") {
                members.insert("type".to_owned(), "record".into());
            }
            for (key, value) in members {
                match (key.as_str(), value) {
                    ("name" | "namespace" | "type" | "items" | "values", inner) => relax(inner),
                    ("symbols", Value::Array(symbols)) => symbols.iter_mut().for_each(escape_whole),
                    ("fields", Value::Array(fields)) => {
                        fields.iter_mut().filter_map(Value::as_object_mut).for_each(relax_field);
                    }
                    _ => {}
                }
            }
        }
        _ => {}
    }
}

fn relax_field(field: &mut Map<String, Value>) {
    drop_unused(field);
    field.get_mut("name").into_iter().for_each(escape_whole);
    field.get_mut("type").into_iter().for_each(relax);
}

fn drop_unused(members: &mut Map<String, Value>) {
    members.retain(|key, value| match key.as_str() {
        "default" | "aliases" | "doc" | "order" => false,
        "namespace" | "logicalType" => value.is_string(),
        _ => true,
    });
}

fn escape_parts(name: &mut String) {
    *name = name.split('.').map(escaped).collect::<Vec<_>>().join(".");
}

fn escape_whole(name: &mut Value) {
    if let Value::String(name) = name {
        *name = escaped(name);
    }
}

fn escaped(name: &str) -> String {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    if is_plain && !name.starts_with(|first: char| first.is_ascii_digit()) {
        return name.to_owned();
    }
    format!("{ESCAPE}{}_", name.bytes().map(|byte| format!("{byte:02x}")).collect::<String>())
}
