//! Reads a file about many dead letters: a JSON array, JSON Lines, or plain lines.

use std::{fs, path::Path};

use anyhow::{Context as _, ensure};
use serde_json::Value;

const MOST_BYTES: u64 = 1 << 30;

/// A plain line gives its first word, so the lines that `list` prints will do.
pub(super) fn read(path: &Path) -> anyhow::Result<Vec<Value>> {
    let name = path.display();
    ensure!(
        fs::metadata(path).is_ok_and(|file| file.len() <= MOST_BYTES) || !path.exists(),
        "{name} is over 1 GiB: split it"
    );
    let bytes = fs::read(path).with_context(|| format!("cannot read {name}"))?;
    let text = assent_codec::text::decode(&bytes);
    if !text.trim_start().starts_with(['[', '{']) {
        let words =
            text.split(['\n', '\r']).filter_map(|line| line.split([' ', '\t', ',', ';']).find(|word| !word.is_empty()));
        let words = words.map(|word| word.trim_matches('"')).filter(|word| !word.eq_ignore_ascii_case("id"));
        return Ok(words.map(Value::from).collect());
    }
    let mut entries = Vec::new();
    for value in serde_json::Deserializer::from_str(&text).into_iter() {
        match value.with_context(|| format!("{name} is not valid JSON"))? {
            Value::Array(all) => entries.extend(all),
            one => entries.push(one),
        }
    }
    Ok(entries)
}
