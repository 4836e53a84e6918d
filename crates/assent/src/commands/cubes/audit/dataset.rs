//! The rows of a dataset that someone already has, and the people whom they name.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context as _, bail};
use assent_codec::{table::Table, text};
use assent_core::Subject;
use assent_cube::{Cube, DocumentFormat, PersonTemplate, Survey, Surveyed};

use crate::commands::cubes::flags::format_of;

/// What the flags, the DSD or the file itself say about a dataset, in that order.
pub(super) struct Dataset {
    pub policy: Option<String>,
    pub purpose: Option<String>,
    pub template: Option<PersonTemplate>,
    pub rows: Vec<Row>,
}

pub(super) struct Row {
    pub place: String,
    /// The names in its person column or dimension.
    pub names: Vec<String>,
    pub addresses: Vec<Subject<'static>>,
}

impl Dataset {
    pub fn read_table(path: &Path, column: &str) -> anyhow::Result<Self> {
        let mut table = Table::open(File::open(path)?, &[column])?;
        let place =
            table.column(column)?.with_context(|| format!("there is no column `{column}`: see --person-column"))?;
        let (mut rows, width) = (Vec::new(), table.headers().count());
        while let Some(row) = table.next_row()? {
            let cell = row.get(place).trim();
            // The apostrophe that keeps a spreadsheet from running a cell is no part of the name.
            let name = cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(cell);
            let mut addresses = Vec::new();
            for cell in (0..width).map(|column| row.get(column).trim()) {
                Subject::names_of_address(cell, |address| addresses.push(address.clone().into_owned()));
            }
            rows.push(Row { place: format!("line {}", row.line()), names: vec![name.to_owned()], addresses });
        }
        Ok(Self { policy: None, purpose: None, template: None, rows })
    }

    pub fn read_cube(path: &Path, format: DocumentFormat, property: Option<String>) -> anyhow::Result<Self> {
        let open = || File::open(path).map(text::Reader::new);
        let survey = Survey::of(open()?, format)?;
        let Some(property) = property.or_else(|| survey.person_property()) else {
            bail!("its structure does not say which dimension names the person: give --person-property IRI");
        };
        let row = |found: Surveyed| Row { place: found.name, names: found.people, addresses: found.addresses };
        Ok(Self {
            policy: survey.policy().map(str::to_owned),
            purpose: survey.purpose().map(str::to_owned),
            template: survey.person_template(&property),
            rows: survey.observations(open()?, &property)?.into_iter().map(row).collect(),
        })
    }

    pub fn described_by(self, cube: &Cube) -> Self {
        let (policy, purpose) = (Some(cube.policy().to_string()), Some(cube.purpose().to_string()));
        Self { policy, purpose, template: cube.person_template().or(self.template), ..self }
    }
}

/// The format by the extension, or else by how the file starts.
pub(super) fn format(path: &Path) -> anyhow::Result<DocumentFormat> {
    let mut start = Vec::new();
    let file = File::open(path)?;
    anyhow::ensure!(file.metadata()?.is_file(), "it is not a regular file: save it first");
    file.take(1024).read_to_end(&mut start)?;
    let start = text::decode(&start);
    let is_turtle = ["<", "@", "#", "_:", "PREFIX ", "BASE "].iter().any(|mark| start.trim_start().starts_with(mark));
    Ok(match format_of(path) {
        Some(format) => format,
        None if start.trim_start().starts_with(['{', '[']) => DocumentFormat::JsonLd,
        None if is_turtle => DocumentFormat::Turtle,
        None => DocumentFormat::Csv,
    })
}
