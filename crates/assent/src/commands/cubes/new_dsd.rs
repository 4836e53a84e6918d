//! `assent new-dsd`.

use std::path::PathBuf;

use anyhow::{Context as _, ensure};
use assent_core::{Conditions, Identifier, LogicalTable};
use assent_cube::{ColumnProfile, Cube, DEFAULT_BASE_IRI, Draft, Dsd};
use assent_source::column_named;
use hashbrown::HashSet;

use super::Table;
use crate::{context::Context, output::Output};

/// So many rows are looked at for two that have the same person and keys.
const COMPARED_ROWS: usize = 100_000;

/// Look at a file, a table or a topic, and print a DSD for it
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent new-dsd --source customers.csv --person id --policy shop --purpose newsletter > newsletter.ttl
  assent new-dsd --source clicks=kafka:clicks --person user --policy shop --purpose analytics \\
      --collected-at at --column-purpose campaign=ads")]
pub struct NewDsd {
    /// A source in the configuration, NAME=FILE|URL, or a file
    #[arg(long, value_name = "NAME")]
    source: String,
    /// The table, in a database [default: the source's name]
    #[arg(long, value_name = "NAME")]
    table: Option<String>,
    /// The column that names the person
    #[arg(long, value_name = "COLUMN")]
    person: String,
    #[arg(long)]
    policy: String,
    /// With several, a row needs them all
    #[arg(long, required = true)]
    purpose: Vec<String>,
    /// Publish only these, beside the person and those that other flags name [default: all]
    #[arg(long, alias = "column", value_name = "COLUMN,...", value_delimiter = ',')]
    columns: Vec<String>,
    /// What tells one person's rows apart; may be repeated [default: the time of collection, if any]
    #[arg(long, alias = "keys", value_name = "COLUMN", value_delimiter = ',')]
    key: Vec<String>,
    /// Publish this column only for those who also consent to that; may be repeated
    #[arg(long, value_name = "COLUMN=PURPOSE")]
    column_purpose: Vec<String>,
    /// The column with the time at which a row was collected, and needs consent too
    #[arg(long, value_name = "COLUMN")]
    collected_at: Option<String>,
    /// Write to this file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl NewDsd {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let source = Table::open(&self.source, context)?;
        let table_name = self.table.as_ref().unwrap_or(&source.name);
        let (table, table_text) = table_called(table_name);
        let names = source.column_names(&table, &self.person, context)?;
        let named =
            |flag: &str, name: &str| column_named(name.trim(), &names).cloned().with_context(|| flag.to_owned());
        let all_named =
            |flag, own: &[String]| own.iter().map(|name| named(flag, name)).collect::<anyhow::Result<Vec<_>>>();

        let (person, mut conditions) = (named("--person", &self.person)?, Conditions::default());
        conditions.purposes.clone_from(&self.purpose);
        conditions.collected_at = self.collected_at.as_deref().map(|name| named("--collected-at", name)).transpose()?;
        let mut keys = all_named("--key", &self.key)?;
        keys.extend(conditions.collected_at.clone().filter(|_| self.key.is_empty()));
        for flag in &self.column_purpose {
            let (column, purpose) = flag.split_once('=').context("write --column-purpose COLUMN=PURPOSE")?;
            let column = named("--column-purpose", column)?;
            ensure!(
                column != person && !keys.contains(&column),
                "every row has {column:?}, so give its purpose with --purpose"
            );
            conditions.column_purposes.entry(column).or_default().push(purpose.trim().to_owned());
        }
        let chosen = all_named("--columns", &self.columns)?;
        let is_key = |name: &String| *name == person || keys.contains(name);
        let is_chosen = |name: &&String| {
            chosen.is_empty()
                || chosen.contains(name)
                || is_key(name)
                || conditions.column_purposes.contains_key(*name)
                || conditions.collected_at.as_ref() == Some(*name)
        };
        let mut columns = Vec::from_iter(
            names.iter().filter(|name| !name.is_empty()).filter(is_chosen).cloned().map(ColumnProfile::new),
        );
        columns.sort_by_key(|column| (column.name != person, !is_key(&column.name)));

        let wanted =
            Vec::from_iter(columns.iter().map(|column| Identifier { name: column.name.clone(), delimited: true }));
        let (dimensions, mut seen, mut repeats) =
            (columns.iter().filter(|column| is_key(&column.name)).count(), HashSet::new(), 0);
        source.read(&table, &wanted, context, |row| {
            columns.iter_mut().zip(row.cells()).for_each(|(column, cell)| column.add(cell));
            let key = || Vec::from_iter(row.cells().take(dimensions).map(|cell| cell.map(|cell| cell.text.to_owned())));
            repeats += usize::from(seen.len() < COMPARED_ROWS && !seen.insert(key()));
        })?;
        if repeats > 0 {
            tracing::warn!(
                "{repeats} of the rows have the person and the keys of another, and such rows are left out where they differ: add --key COLUMN"
            );
        }

        let draft = Draft {
            table: &table_text,
            policy: &self.policy,
            conditions: &conditions,
            person: &person,
            keys: &keys,
            columns: &columns,
        };
        let text = draft.to_string();
        Cube::new(Dsd::parse(&[&text])?, &"new".parse()?, DEFAULT_BASE_IRI)?;
        let mut output = Output::create(self.output.as_deref())?;
        std::io::Write::write_all(&mut output, text.as_bytes())?;
        output.finish()
    }
}

/// With its name as `rr:tableName` writes it. A dot comes after a schema.
fn table_called(name: &str) -> (LogicalTable, String) {
    let part = |name: &str| {
        let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        Identifier { name: name.trim_matches('"').to_owned(), delimited: !is_plain }
    };
    let parts = Vec::from_iter(name.split('.').map(part));
    let text = Vec::from_iter(parts.iter().map(ToString::to_string)).join(".");
    (LogicalTable::Table(parts), text)
}
