//! Settings from assent.toml.

use std::path::Path;

use anyhow::anyhow;
use toml::de::{DeTable, DeValue};

use super::tree::{Node, Origin, Table, Value};

pub(super) fn parse(text: &str, path: &Path) -> anyhow::Result<Table> {
    let text = &text.replace("\r\n", "\n").replace('\r', "\n");
    let origin_at = |offset: usize| Origin::File {
        name: path.display().to_string(),
        line: 1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count(),
    };
    // The parser's own report quotes the line, which may hold a password.
    let document = DeTable::parse(text).map_err(|error| {
        let offset = error.span().map_or(0, |span| span.start);
        anyhow!("{}: {}{}", origin_at(offset), error.message(), hint(text, offset))
    })?;
    let root = Node::from_toml(&DeValue::Table(document.into_inner()), 0, &origin_at);
    let Value::Table(mut table) = root.value else { return Ok(Table::new()) };
    if let Some(Node { value: Value::Table(kafka), .. }) = table.get_mut("kafka") {
        *kafka = with_dotted_keys(std::mem::take(kafka));
    }
    if let Some(Node { value: Value::Table(sources), .. }) = table.get_mut("sources") {
        sources.values_mut().for_each(expand_source);
    }
    anchor_paths(&mut table, path.parent().unwrap_or(Path::new("")));
    Ok(table)
}

fn hint(text: &str, offset: usize) -> &'static str {
    let start = text.get(..offset).and_then(|before| before.rfind('\n')).map_or(0, |newline| newline + 1);
    let line = text.get(start..).and_then(|rest| rest.lines().next()).unwrap_or_default();
    if line.contains('\\') {
        r"; put a Windows path in single quotes, as in 'C:\data\users.csv'"
    } else if line.contains(['“', '”', '„', '‘', '’']) {
        "; replace the typographic quotes with plain ones"
    } else if line.contains('\u{a0}') {
        "; replace the no-break space with a plain one"
    } else {
        ""
    }
}

/// TOML reads the unquoted `sasl.username` as a table in a table; librdkafka means one key.
fn with_dotted_keys(table: Table) -> Table {
    let mut flat = Table::new();
    for (key, node) in table {
        match node.value {
            Value::Table(inner) => {
                flat.extend(with_dotted_keys(inner).into_iter().map(|(rest, node)| (format!("{key}.{rest}"), node)));
            }
            _ => drop(flat.insert(key, node)),
        }
    }
    flat
}

/// `users = "users.csv"` is short for a table with only a location.
fn expand_source(source: &mut Node) {
    if matches!(source.value, Value::Text(_)) {
        source.value = Value::Table(Table::from([("location".to_owned(), source.clone())]));
    }
}

/// Makes relative paths start at the file's folder, so that the file means the same from anywhere.
fn anchor_paths(table: &mut Table, folder: &Path) {
    for (key, node) in table {
        match &mut node.value {
            Value::Table(inner) => anchor_paths(inner, folder),
            Value::Text(text)
                if key == "location" || (key == "from" && !text.trim().eq_ignore_ascii_case("webhook")) =>
            {
                *text = anchored_location(text, folder)
            }
            Value::Text(text) if names_a_path(key, text) => *text = anchored(text, folder),
            _ => {}
        }
    }
}

fn names_a_path(key: &str, value: &str) -> bool {
    let asks_librdkafka_to_search = key.ends_with(".ca.location") && value == "probe";
    ["_file", "_dir", ".location", ".keytab"].iter().any(|end| key.ends_with(end)) && !asks_librdkafka_to_search
}

fn anchored_location(location: &str, folder: &Path) -> String {
    match location.trim().split_once(':') {
        Some((scheme, path)) if scheme.eq_ignore_ascii_case("sqlite") => {
            format!("sqlite:{}", anchored(path.strip_prefix("//").unwrap_or(path), folder))
        }
        // One letter before the colon is a Windows drive.
        Some((scheme, _)) if scheme.len() > 1 && !scheme.contains(['/', '\\']) => location.to_owned(),
        _ => anchored(location.trim(), folder),
    }
}

fn anchored(path: &str, folder: &Path) -> String {
    if path.is_empty() { String::new() } else { folder.join(path).to_string_lossy().into_owned() }
}
