//! Telling a file's format by its first bytes and, where those leave doubt, its name.

use std::path::Path;

use super::container;
use crate::text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Json,
    Csv,
    Avro,
    Rdf(RdfSyntax),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RdfSyntax {
    /// Also N-Triples and TriG.
    Turtle,
    JsonLd,
}

const UNSUPPORTED: [(&[u8], &str); 6] = [
    (b"PK\x03\x04", "this is a workbook or a ZIP archive: save the sheet as CSV, or unpack it"),
    (b"\xd0\xcf\x11\xe0", "this is an Excel workbook: save the sheet as CSV"),
    (b"\x1f\x8b", "this file is compressed: unpack it, or pipe it through zcat and give - as the file"),
    (b"PAR1", "this is a Parquet file: convert it to JSON Lines, CSV or Avro"),
    (b"\xff\xfe\0\0", "this file is in UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "this file is in UTF-32: save it as UTF-8"),
];

impl Format {
    pub fn of(path: &Path, start: &[u8]) -> Result<Self, &'static str> {
        if start.starts_with(container::MAGIC) {
            return Ok(Self::Avro);
        }
        if let Some((_, advice)) = UNSUPPORTED.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(advice);
        }
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        let text = text::decode(start);
        let text = text.trim_start_matches(super::json::is_filler);
        let opens_object = |text: &str| text.starts_with('{') || text.is_empty();
        let is_json = opens_object(text.trim_start_matches(|c| super::json::is_filler(c) || matches!(c, '[' | ']')));
        let has_key = |keys: [&str; 2]| keys.iter().any(|key| text.contains(&format!("\"{key}\"")));
        let statement = text.lines().map(str::trim_start).find(|line| !line.is_empty() && !line.starts_with('#'));
        let statement = statement.unwrap_or_default().to_lowercase();
        let opens_with = |openings: &[&str]| openings.iter().any(|opening| statement.starts_with(opening));
        Ok(if is_json && has_key(["@context", "@id"]) && !has_key(["registered_on", "effective_from"]) {
            Self::Rdf(RdfSyntax::JsonLd)
        } else if is_json {
            Self::Json
        } else if opens_with(&["<?xml", "<rdf:", "<!doctype", "<html"]) {
            return Err("this is XML or HTML: convert RDF/XML to Turtle, and a table to CSV");
        } else {
            match extension.as_str() {
                "csv" | "tsv" => Self::Csv,
                "json" | "jsonl" | "ndjson" => Self::Json,
                "ttl" | "nt" | "trig" => Self::Rdf(RdfSyntax::Turtle),
                _ if opens_with(&["@prefix", "@base", "prefix ", "base ", "<", "_:"]) => Self::Rdf(RdfSyntax::Turtle),
                _ => Self::Csv,
            }
        })
    }
}
