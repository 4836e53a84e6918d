//! What every command is given.

use std::{collections::BTreeMap, fs::File, io::Read, path::Path, sync::Arc};

use anyhow::{Context as _, ensure};
use assent_codec::{Decoder, Registry};
use assent_core::Subject;
use assent_source::{Source, SourceSettings};
use assent_stream::{
    Connection,
    client::{Client, InputTopic},
};
use assent_view::View;
use indicatif::ProgressBar;

use crate::{
    cli::GlobalFlags,
    config::{Config, SourceFlags},
    logging::LogFormat,
    progress::{self, Unit},
};

/// Far above any DSD or configuration, yet a wrong path cannot fill the memory.
const MAX_TEXT_BYTES: u64 = 16 << 20;

pub struct Context {
    config: Config,
    shows_progress: bool,
}

impl Context {
    pub(crate) fn new(config: Config, flags: &GlobalFlags, log_format: LogFormat) -> Self {
        Self { config, shows_progress: !flags.quiet && log_format == LogFormat::Text }
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn connection(&self) -> anyhow::Result<Connection> {
        let Config { brokers, topic_prefix, kafka, .. } = &self.config;
        ensure!(!brokers.is_empty(), "no brokers are given: name some, as in --brokers 127.0.0.1:9092");
        Ok(Connection::new(&brokers.join(","), topic_prefix, kafka.clone())?)
    }

    pub(crate) fn client(&self) -> anyhow::Result<Client> {
        self.config.service.check()?;
        Ok(Client::connect(&self.connection()?)?.with_tuning(&self.config.service))
    }

    pub(crate) fn registry(&self) -> anyhow::Result<Option<Arc<Registry>>> {
        let Config { registry: Some(table), topic_prefix, sources, imports, .. } = &self.config else {
            return Ok(None);
        };
        let inputs = InputTopic::ALL.map(|input| format!("{}.{}", topic_prefix.trim(), input.as_str()));
        let read = sources.values().cloned().chain(imports.values().filter_map(|import| import.source()));
        let topic = |settings| Some(Source::new("", &settings).ok()?.topic()?.to_owned());
        let topics = inputs.into_iter().chain(read.filter_map(topic)).collect();
        Ok(Some(Arc::new(Registry::from_table(table, topics)?)))
    }

    pub(crate) fn decoder(&self) -> anyhow::Result<Decoder> {
        Ok(Decoder::new(self.config.time_zone, self.registry()?)
            .with_person_key_field(self.config.service.person_key_field.as_deref())
            .with_link_placeholders(&self.config.service.link_placeholders))
    }

    /// The log on Kafka as a view in memory. With `only`, it has just the consents that can count for those people.
    pub(crate) fn replay(&self, only: Option<&[Subject<'_>]>) -> anyhow::Result<View> {
        Ok(assent_stream::replay_with((&self.connection()?, &self.config.service), self.decoder()?, only)?)
    }

    pub(crate) fn sources(&self, flags: &SourceFlags) -> anyhow::Result<BTreeMap<String, SourceSettings>> {
        flags.apply(&self.config)
    }

    /// A bar that counts items, or a spinner where the total is unknown.
    pub(crate) fn progress(&self, label: &str, total: Option<u64>) -> ProgressBar {
        self.bar(label, total, Unit::Items)
    }

    pub(crate) fn progress_in_bytes(&self, label: &str, total: Option<u64>) -> ProgressBar {
        self.bar(label, total, Unit::Bytes)
    }

    fn bar(&self, label: &str, total: Option<u64>, unit: Unit) -> ProgressBar {
        if self.shows_progress { progress::bar(label, total, unit) } else { ProgressBar::hidden() }
    }

    /// Reads a small text file, such as a DSD, in whichever encoding it was saved.
    pub(crate) fn read_text(&self, path: &Path) -> anyhow::Result<String> {
        read_text(path)
    }
}

pub(crate) fn read_text(path: &Path) -> anyhow::Result<String> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {}", path.display()))?;
    ensure!(bytes.len() as u64 <= MAX_TEXT_BYTES, "{} is over 16 MiB: is it the right file?", path.display());
    Ok(assent_codec::text::decode(&bytes).into_owned())
}
