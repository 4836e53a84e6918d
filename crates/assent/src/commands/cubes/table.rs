//! A source that a command reads once, be it a file, a database or a topic.

use std::path::Path;

use anyhow::{Context as _, ensure};
use assent_core::{Identifier, LogicalTable, Row};
use assent_source::{Source, SourceSettings, source_named};

use crate::context::Context;

pub(crate) struct Table {
    pub name: String,
    source: Source,
}

impl Table {
    /// `flag` is a configured source's name, `NAME=FILE|URL`, or a file.
    pub fn open(flag: &str, context: &Context) -> anyhow::Result<Self> {
        let (known, flag) = (&context.config().sources, flag.trim());
        let located = flag.split_once('=').filter(|(name, _)| !name.contains([':', '/']));
        let file = Some(Path::new(flag))
            .filter(|path| path.is_file())
            .and_then(|path| path.file_name()?.to_str()?.split('.').next());
        let (name, settings) = match (source_named(known, located.map_or(flag, |(name, _)| name)), located) {
            (Some((name, settings)), None) => (name.as_str(), settings.clone()),
            (configured, Some((name, location))) => {
                let mut settings =
                    configured.map_or_else(|| SourceSettings::from_location(location), |(_, own)| own.clone());
                location.clone_into(&mut settings.location);
                (name, settings)
            }
            // The error does not quote the flag, since a URL may hold a password.
            (None, None) => {
                let lacking = || {
                    format!(
                        "the configuration has the sources {:?}: name one, or give --source NAME=FILE|URL",
                        Vec::from_iter(known.keys())
                    )
                };
                (file.with_context(lacking)?, SourceSettings::from_location(flag))
            }
        };
        Ok(Self { name: name.to_owned(), source: Source::new(name, &settings.read_once())? })
    }

    pub fn column_names(&self, table: &LogicalTable, known: &str, context: &Context) -> anyhow::Result<Vec<String>> {
        let Some(topic) = self.source.topic() else {
            return Ok(self.source.column_names(table, &Identifier { name: known.to_owned(), delimited: false })?);
        };
        let names = assent_stream::columns_of_topic(&context.connection()?, context.decoder()?, topic)?;
        ensure!(!names.is_empty(), "topic {topic} has no row yet, so its columns are not known");
        Ok(names)
    }

    pub fn read(
        &self,
        table: &LogicalTable,
        columns: &[Identifier],
        context: &Context,
        each: impl FnMut(Row<'_>),
    ) -> anyhow::Result<()> {
        let kafka = || Ok((context.connection()?, context.decoder()?, context.config().service.max_rows));
        assent_stream::read_once(&self.source, (table, columns), kafka, each)
    }
}
