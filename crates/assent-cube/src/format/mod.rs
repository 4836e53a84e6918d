//! The syntaxes of an observation. Each is compiled once for a structure, so writing is little more than copying.

pub(crate) mod avro;
pub(crate) mod csv;
pub(crate) mod jsonld;
pub(crate) mod ntriples;
pub(crate) mod turtle;

use std::io::Write;

use assent_core::{Cell, CellType, ValueFormat};
use oxiri::Iri;

use crate::{Component, DocumentFormat, Form, Structure, Table, observation::Observation, xsd::natural_iri};

#[derive(Clone, Debug)]
pub(crate) enum Layout {
    Text(TextLayout),
    Avro(avro::AvroLayout),
    Csv(csv::CsvLayout),
}

/// The shape that Turtle, N-Triples and JSON-LD share: fixed text around the IRI and around each value.
#[derive(Clone, Debug)]
pub(crate) struct TextLayout {
    /// The observation's IRI goes between each two of these.
    opening: Vec<String>,
    fields: Vec<Field>,
    closing: &'static str,
    /// Whether each field starts with `<` and the observation's IRI.
    repeats_subject: bool,
}

#[derive(Clone, Debug)]
struct Field {
    before: String,
    syntax: Syntax,
    after: String,
}

#[derive(Clone, Copy, Debug)]
enum Syntax {
    /// An IRI or a label, which holds nothing to escape.
    Verbatim,
    Escaped,
    /// A quoted literal and its natural datatype.
    NaturalTriple,
    /// A JSON value of this datatype, or of the natural one.
    Json(Option<CellType>),
}

impl Layout {
    pub fn for_topic(structure: &Structure, format: ValueFormat) -> Self {
        match format {
            ValueFormat::JsonLd => Self::Text(jsonld::standalone(structure)),
            ValueFormat::NTriples => Self::Text(ntriples::layout(structure)),
            ValueFormat::Avro => Self::Avro(avro::AvroLayout::new(structure)),
        }
    }

    pub fn for_document(structure: &Structure, format: DocumentFormat) -> Self {
        match format {
            DocumentFormat::Turtle => Self::Text(turtle::layout(structure)),
            DocumentFormat::NTriples => Self::Text(ntriples::layout(structure)),
            DocumentFormat::JsonLd => Self::Text(jsonld::in_document(structure)),
            DocumentFormat::Csv => Self::Csv(csv::CsvLayout::new(structure)),
        }
    }

    #[inline]
    pub fn write(&self, observation: &Observation, out: &mut Vec<u8>) {
        match self {
            Self::Text(layout) => layout.write(observation, out),
            Self::Avro(layout) => layout.write(observation, out),
            Self::Csv(layout) => layout.write(observation, out),
        }
    }
}

impl TextLayout {
    fn write(&self, observation: &Observation, out: &mut Vec<u8>) {
        let iri = observation.iri();
        for (place, text) in self.opening.iter().enumerate() {
            if place > 0 {
                put(out, iri);
            }
            put(out, text);
        }
        for (field, value) in self.fields.iter().zip(observation.values()) {
            let Some(value) = value else { continue };
            if self.repeats_subject {
                out.push(b'<');
                put(out, iri);
            }
            put(out, &field.before);
            match field.syntax {
                Syntax::Verbatim => put(out, value.text),
                Syntax::Escaped => put_escaped(out, value.text),
                Syntax::NaturalTriple => {
                    put_quoted(out, value.text);
                    if value.datatype != CellType::Text {
                        ["^^<", natural_iri(value.datatype), ">"].iter().for_each(|text| put(out, text));
                    }
                }
                Syntax::Json(datatype) => jsonld::put_value(out, value.text, datatype.unwrap_or(value.datatype)),
            }
            put(out, &field.after);
        }
        put(out, self.closing);
    }
}

#[inline]
pub(crate) fn put(out: &mut Vec<u8>, text: &str) {
    out.extend_from_slice(text.as_bytes());
}

pub(crate) fn put_quoted(out: &mut Vec<u8>, text: &str) {
    out.push(b'"');
    put_escaped(out, text);
    out.push(b'"');
}

/// JSON, Turtle and N-Triples read these escapes alike.
#[inline]
fn put_escaped(out: &mut Vec<u8>, text: &str) {
    if text.bytes().fold(true, |plain, byte| plain & (byte >= b' ') & (byte != b'"') & (byte != b'\\')) {
        return put(out, text);
    }
    for byte in text.bytes() {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b'\n' => put(out, r"\n"),
            b'\r' => put(out, r"\r"),
            b'\t' => put(out, r"\t"),
            ..b' ' => drop(write!(out, "\\u{byte:04X}")),
            _ => out.push(byte),
        }
    }
}

/// Reads a record of a dataset topic back. `None` unless it is a whole, valid observation of this structure.
pub(crate) fn read_record(
    (structure, table): (&Structure, Option<&Table>),
    key: &[u8],
    value: &[u8],
    observation: &mut Observation,
) -> Option<()> {
    if let Some(table) = table {
        table.read(key, value, observation)?;
    } else {
        let iri = str::from_utf8(key).ok()?;
        observation.begin(|text| text.push_str(iri));
        match value.first()? {
            b'{' => jsonld::read(structure, value, observation)?,
            b'<' => ntriples::read(structure, value, observation)?,
            _ => avro::read(structure, value, observation)?,
        }
    }
    Iri::parse(observation.iri()).ok()?.strip_prefix(&structure.iri)?.strip_prefix('#')?;
    let fits = |(component, value): (&Component, Option<Cell>)| match (value, &component.form) {
        (None, _) => component.optional,
        (Some(value), Form::Iri) => Iri::parse(value.text).is_ok(),
        (Some(value), Form::BlankNode) => {
            value.text.starts_with('v') && value.text.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
        }
        _ => true,
    };
    structure.components.iter().zip(observation.values()).all(fits).then_some(())
}
