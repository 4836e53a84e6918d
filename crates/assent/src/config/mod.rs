//! The configuration: flags beat `ASSENT_*` variables, which beat assent.toml.

mod file;
mod flags;
#[cfg(test)]
mod tests;
mod tree;
mod typed;
mod variables;

use std::{
    collections::BTreeMap,
    env,
    net::{SocketAddr, ToSocketAddrs},
    path::{Path, PathBuf},
};

use anyhow::Context as _;
use assent_api::HttpTable;
use assent_codec::{RegistryTable, report::Controller};
use assent_core::Zone;
use assent_source::{SourceSettings, import::ImportSettings};
use assent_stream::Tuning;
use serde::{Deserialize, Deserializer, de};

pub(crate) use self::flags::{ServiceFlags, SourceFlags};
use self::tree::{Node, Origin, Table};
use crate::{cli::GlobalFlags, context::read_text, logging::LogFormat};

const DEFAULT_FILE: &str = "assent.toml";

#[derive(Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub brokers: Vec<String>,
    pub topic_prefix: String,
    pub state_dir: PathBuf,
    pub listen: String,
    pub time_zone: Zone,
    #[serde(deserialize_with = "base_iri")]
    pub base_iri: String,
    pub log_format: LogFormat,
    pub kafka: BTreeMap<String, String>,
    pub registry: Option<RegistryTable>,
    pub service: Tuning,
    pub sources: BTreeMap<String, SourceSettings>,
    pub imports: BTreeMap<String, ImportSettings>,
    pub controller: Controller,
    pub http: HttpTable,
    /// The file that was read, if any.
    #[serde(skip)]
    pub file: Option<PathBuf>,
    /// Kept until logging, which the configuration sets up, has started.
    #[serde(skip)]
    pub warnings: Vec<String>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            brokers: vec!["127.0.0.1:9092".into()],
            topic_prefix: "assent".into(),
            state_dir: "assent-state".into(),
            listen: "127.0.0.1:8080".into(),
            time_zone: Zone::Utc,
            base_iri: assent_cube::DEFAULT_BASE_IRI.into(),
            log_format: LogFormat::Text,
            kafka: BTreeMap::new(),
            registry: None,
            service: Tuning::default(),
            sources: BTreeMap::new(),
            imports: BTreeMap::new(),
            controller: Controller::default(),
            http: HttpTable::default(),
            file: None,
            warnings: Vec::new(),
        }
    }
}

impl Config {
    pub fn load(flags: &GlobalFlags) -> anyhow::Result<Self> {
        let named_by_variable = || env::var_os("ASSENT_CONFIG").filter(|path| !path.is_empty()).map(PathBuf::from);
        let found = || Path::new(DEFAULT_FILE).symlink_metadata().is_ok().then(|| DEFAULT_FILE.into());
        let path = flags.config.clone().or_else(named_by_variable).or_else(found);
        let table = match &path {
            Some(path) => file::parse(&read_text(path)?, path)?,
            None => Table::new(),
        };
        let variables =
            env::vars_os().map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()));
        Ok(Self { file: path, ..Self::merge(table, variables, flags)? })
    }

    pub fn from_flags(flags: &GlobalFlags) -> anyhow::Result<Self> {
        Self::merge(Table::new(), [], flags)
    }

    /// Where the HTTP API may listen.
    pub fn checked_address(&self) -> anyhow::Result<SocketAddr> {
        let address = self.listen.trim().to_socket_addrs().ok().and_then(|found| found.min());
        let address = address.with_context(|| {
            format!("cannot listen on {:?}: give a host and a port, like 127.0.0.1:8080", self.listen)
        })?;
        self.http.check_address(address)?;
        Ok(address)
    }

    fn merge(
        mut table: Table,
        variables: impl IntoIterator<Item = (String, String)>,
        flags: &GlobalFlags,
    ) -> anyhow::Result<Self> {
        let warnings = variables::apply(&mut table, variables);
        for (key, flag, value) in
            [("brokers", "--brokers", &flags.brokers), ("topic_prefix", "--topic-prefix", &flags.topic_prefix)]
        {
            table.extend(value.as_ref().map(|value| (key.to_owned(), Node::text(value, Origin::Flag(flag)))));
        }
        let config: Self = typed::read(table)?;
        Ok(Self { warnings, log_format: flags.log_format.unwrap_or(config.log_format), ..config })
    }
}

/// Checked here, since in the service a wrong one would fail, and so empty, every dataset.
fn base_iri<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    let base = String::deserialize(deserializer)?.trim().to_owned();
    if base.contains('#') || oxrdf::NamedNode::new(&base).is_err() {
        return Err(de::Error::custom("expected an absolute IRI without a #, such as https://data.example.org/"));
    }
    Ok(base)
}
