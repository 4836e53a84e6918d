//! Telling a file's format by its first bytes and, where those leave doubt, its name.

use std::path::Path;

use super::container;
use crate::{gzip, table::TypedTable, text};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Json,
    Csv,
    /// A workbook or Parquet.
    Typed,
    Avro,
    Rdf(RdfSyntax),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RdfSyntax {
    /// Also N-Triples and TriG.
    Turtle,
    JsonLd,
}

const UNSUPPORTED: [(&[u8], &str); 4] = [
    (
        b"\xd0\xcf\x11\xe0",
        "this is an old or an encrypted Excel workbook: save the sheet as CSV, or as xlsx with no password",
    ),
    (b"\x1f\x8b", "this file is packed twice: unpack it"),
    (b"\xff\xfe\0\0", "this file is in UTF-32: save it as UTF-8"),
    (b"\0\0\xfe\xff", "this file is in UTF-32: save it as UTF-8"),
];

impl Format {
    /// For a file that `is_packed` with gzip, `start` is that of its content.
    pub fn of(path: &Path, start: &[u8], is_packed: bool) -> Result<Self, String> {
        if TypedTable::is_start(start) {
            return if is_packed {
                Err("this is a workbook or Parquet inside gzip: unpack it".into())
            } else {
                Ok(Self::Typed)
            };
        }
        if start.starts_with(container::MAGIC) {
            return Ok(Self::Avro);
        }
        if let Some((_, advice)) = UNSUPPORTED.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err((*advice).into());
        }
        if let Some(kind) = gzip::other_packing(start) {
            return Err(format!("this file is {kind}"));
        }
        let extension = gzip::content_extension(path);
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
            return Err("this is XML or HTML: convert RDF/XML to Turtle, and a table to CSV".into());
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
