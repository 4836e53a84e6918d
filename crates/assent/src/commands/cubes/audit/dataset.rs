//! The rows of a dataset that someone already has, and the people whom they name.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context as _, bail};
use assent_codec::{table::Table, text};
use assent_core::{Conditions, Subject};
use assent_cube::{Component, Cube, DocumentFormat, PersonTemplate, Survey, Surveyed};

use crate::commands::cubes::flags::format_of;

/// What the flags, the DSD or the file itself say about a dataset, in that order.
pub(super) struct Dataset {
    pub policy: Option<String>,
    /// Columns are named as the file has them: in a cube by their properties.
    pub conditions: Conditions,
    pub template: Option<PersonTemplate>,
    /// Those of them that a table's header has.
    pub in_header: Vec<String>,
    pub rows: Vec<Row>,
}

pub(super) struct Row {
    pub place: String,
    /// The names in its person column or dimension.
    pub names: Vec<String>,
    pub addresses: Vec<Subject<'static>>,
    /// The columns that the conditions name and that are not empty, with their values.
    pub values: Vec<(String, String)>,
}

/// The cube's conditions, for a file that has each component under this `name`.
pub(super) fn conditions_of(cube: &Cube, name: fn(&Component) -> &String) -> Conditions {
    let (mut conditions, components) = (cube.conditions().clone(), cube.structure().components);
    let renamed = components
        .iter()
        .filter_map(|one| Some((name(one).clone(), conditions.column_purposes.get(&one.key)?.clone())));
    conditions.column_purposes = renamed.collect();
    conditions.collected_at = cube.collection_component().map(|one| name(one).clone()).or(conditions.collected_at);
    conditions
}

fn columns_in(conditions: &Conditions) -> Vec<&str> {
    conditions.column_purposes.keys().chain(&conditions.collected_at).map(String::as_str).collect()
}

impl Dataset {
    pub fn read_table(path: &Path, column: &str, conditions: Conditions) -> anyhow::Result<Self> {
        let mut table = Table::open(File::open(path)?, &[column])?;
        let place =
            table.column(column)?.with_context(|| format!("there is no column `{column}`: see --person-column"))?;
        let mut others = Vec::new();
        for name in columns_in(&conditions) {
            match table.column(name)? {
                Some(place) => others.push((name.to_owned(), place)),
                None => tracing::warn!("the table has no column {name:?}, so the consent that it needs is not checked"),
            }
        }
        let (mut rows, width) = (Vec::new(), table.headers().count());
        while let Some(row) = table.next_row()? {
            let cell = row.get(place).trim();
            // The apostrophe that keeps a spreadsheet from running a cell is no part of the name.
            let name = cell.strip_prefix('\'').filter(|rest| rest.starts_with(['=', '+', '-', '@'])).unwrap_or(cell);
            let mut addresses = Vec::new();
            for cell in (0..width).map(|column| row.get(column).trim()) {
                Subject::names_of_address(cell, |address| addresses.push(address.clone().into_owned()));
            }
            let values = others.iter().map(|(name, place)| (name.clone(), row.get(*place).trim().to_owned()));
            let values = values.filter(|(_, value)| !value.is_empty()).collect();
            rows.push(Row { place: format!("line {}", row.line()), names: vec![name.to_owned()], addresses, values });
        }
        Ok(Self {
            policy: None,
            in_header: others.into_iter().map(|(name, _)| name).collect(),
            conditions,
            template: None,
            rows,
        })
    }

    pub fn read_cube(
        path: &Path,
        format: DocumentFormat,
        property: Option<String>,
        complete: impl FnOnce(Conditions) -> Conditions,
    ) -> anyhow::Result<Self> {
        let open = || File::open(path).map(text::Reader::new);
        let survey = Survey::of(open()?, format)?;
        let Some(property) = property.or_else(|| survey.person_property()) else {
            bail!("its structure does not say which dimension names the person: give --person-property IRI");
        };
        let row = |found: Surveyed| Row {
            place: found.name,
            names: found.people,
            addresses: found.addresses,
            values: found.values,
        };
        let conditions = complete(survey.conditions());
        Ok(Self {
            policy: survey.policy().map(str::to_owned),
            in_header: Vec::new(),
            template: survey.person_template(&property),
            rows: survey.observations(open()?, &property, &columns_in(&conditions))?.into_iter().map(row).collect(),
            conditions,
        })
    }

    pub fn described_by(self, cube: &Cube) -> Self {
        Self { policy: Some(cube.policy().to_string()), template: cube.person_template().or(self.template), ..self }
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
