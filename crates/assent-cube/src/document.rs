//! A whole cube as one file, written as its observations come.

use std::{
    fmt,
    io::{self, Write},
    str::FromStr,
};

use assent_core::{PurposeSet, Row};
use oxiri::Iri;

use crate::{
    Cube, Provenance, Scratch, Structure, Table,
    format::{self, Layout, csv, jsonld, ntriples, turtle},
    graph::Graph,
};

const FLUSH_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DocumentFormat {
    #[default]
    Turtle,
    NTriples,
    JsonLd,
    /// The observations alone, safe to open in a spreadsheet.
    Csv,
}

#[derive(Debug, thiserror::Error)]
pub enum DocumentError {
    #[error("the dataset's structure cannot be read: {0}")]
    Structure(String),
    #[error("a record is not an observation of this dataset: its request is being replaced, or someone else wrote it")]
    ForeignRecord,
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Writes the structure and the provenance, then each observation. It buffers, and is whole only after `finish`.
pub struct Document<W: Write> {
    writer: W,
    structure: Structure,
    table: Option<Table>,
    renderer: Renderer,
    scratch: Scratch,
    footer: &'static str,
}

/// Turns rows into a document's text away from it, so that several threads can.
#[derive(Clone, Debug)]
pub struct Renderer(Layout);

impl<W: Write> Document<W> {
    pub fn new(
        writer: W,
        format: DocumentFormat,
        structure: &Structure,
        provenance: &Provenance,
    ) -> Result<Self, DocumentError> {
        let mut graph =
            Graph::parse(&[&structure.definition]).map_err(|error| DocumentError::Structure(error.to_string()))?;
        for iri in structure.components.iter().map(|component| &component.property).chain([&structure.iri]) {
            Iri::parse(iri.as_str()).map_err(|error| DocumentError::Structure(error.to_string()))?;
        }
        provenance.add_to(&mut graph, structure);
        let (header, footer) = match format {
            DocumentFormat::Turtle => (turtle::write_graph(&graph, true), ""),
            DocumentFormat::NTriples => (ntriples::write_graph(&graph), ""),
            DocumentFormat::JsonLd => (jsonld::document_header(structure, &graph), jsonld::DOCUMENT_FOOTER),
            DocumentFormat::Csv => (csv::header(structure), ""),
        };
        let scratch = Scratch { bytes: header.into_bytes(), ..Scratch::default() };
        let renderer = Renderer(Layout::for_document(structure, format));
        Ok(Self { writer, structure: structure.clone(), table: None, renderer, scratch, footer })
    }

    /// For a dataset whose records are the rows of this table.
    pub fn with_table(self, table: Option<Table>) -> Self {
        Self { table, ..self }
    }

    /// Adds an admitted row of the cube whose structure this document has.
    pub fn row(&mut self, cube: &Cube, row: Row<'_>) -> io::Result<()> {
        let Scratch { observation, bytes } = &mut self.scratch;
        cube.observe((row, PurposeSet::NONE), observation, |observation| self.renderer.0.write(observation, bytes));
        self.write_beyond(FLUSH_BYTES)
    }

    /// Adds a record of the dataset's topic, in any of the value formats.
    pub fn record(&mut self, key: &[u8], value: &[u8]) -> Result<(), DocumentError> {
        let Scratch { observation, bytes } = &mut self.scratch;
        format::read_record((&self.structure, self.table.as_ref()), key, value, observation)
            .ok_or(DocumentError::ForeignRecord)?;
        self.renderer.0.write(observation, bytes);
        Ok(self.write_beyond(FLUSH_BYTES)?)
    }

    pub fn renderer(&self) -> Renderer {
        self.renderer.clone()
    }

    /// Adds what this document's renderer made.
    pub fn append(&mut self, rendered: &[u8]) -> io::Result<()> {
        self.write_beyond(0)?;
        self.writer.write_all(rendered)
    }

    pub fn finish(mut self) -> io::Result<W> {
        self.append(self.footer.as_bytes())?;
        self.writer.flush()?;
        Ok(self.writer)
    }

    fn write_beyond(&mut self, limit: usize) -> io::Result<()> {
        if self.scratch.bytes.len() > limit {
            self.writer.write_all(&self.scratch.bytes)?;
            self.scratch.bytes.clear();
        }
        Ok(())
    }
}

impl Renderer {
    /// Appends the observations of an admitted row to `out`.
    pub fn render(&self, cube: &Cube, row: Row<'_>, scratch: &mut Scratch, out: &mut Vec<u8>) {
        self.render_without(cube, (row, PurposeSet::NONE), scratch, out);
    }

    /// The same without the values that need one of these purposes.
    #[doc(hidden)]
    pub fn render_without(&self, cube: &Cube, row: (Row<'_>, PurposeSet), scratch: &mut Scratch, out: &mut Vec<u8>) {
        cube.observe(row, &mut scratch.observation, |observation| self.0.write(observation, out));
    }
}

impl DocumentFormat {
    pub const ALL: [Self; 4] = [Self::Turtle, Self::NTriples, Self::JsonLd, Self::Csv];

    pub fn as_str(self) -> &'static str {
        self.names().0
    }

    pub fn extension(self) -> &'static str {
        self.names().1
    }

    pub fn media_type(self) -> &'static str {
        self.names().2
    }

    fn names(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Turtle => ("turtle", "ttl", "text/turtle"),
            Self::NTriples => ("ntriples", "nt", "application/n-triples"),
            Self::JsonLd => ("jsonld", "jsonld", "application/ld+json"),
            Self::Csv => ("csv", "csv", "text/csv"),
        }
    }
}

impl FromStr for DocumentFormat {
    type Err = &'static str;

    /// Reads a format's name or its file extension.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.trim().to_ascii_lowercase().replace(['-', '_'], "");
        let name = if name == "json" { "jsonld" } else { &name };
        let format = Self::ALL.into_iter().find(|format| [format.as_str(), format.extension()].contains(&name));
        format.ok_or("the format is not one of turtle, ntriples, jsonld and csv")
    }
}

impl fmt::Display for DocumentFormat {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}
