//! Flags that set configuration keys, for the commands that use those keys.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{Context, ensure};
use assent_source::SourceSettings;

use super::Config;

#[derive(clap::Args)]
pub(crate) struct SourceFlags {
    /// Where a table's rows are: a file, postgres://…, mysql://…, sqlite:PATH or kafka:TOPIC; may be repeated
    #[arg(long = "source", value_name = "NAME=FILE|URL")]
    sources: Vec<String>,
}

#[derive(clap::Args)]
pub(crate) struct ServiceFlags {
    /// The folder of this instance's view [default: assent-state]
    #[arg(long, value_name = "FOLDER")]
    state_dir: Option<PathBuf>,
    #[command(flatten)]
    sources: SourceFlags,
    /// Where to serve the HTTP API, the console and /metrics [default: 127.0.0.1:8080]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
}

impl SourceFlags {
    /// The configured sources with these over them. A flag replaces only a source's location.
    pub fn apply(&self, config: &Config) -> anyhow::Result<BTreeMap<String, SourceSettings>> {
        let mut sources = config.sources.clone();
        let mut given = Vec::new();
        for flag in &self.sources {
            // The error does not quote the flag, since a URL may hold a password.
            let (name, location) = flag
                .split_once('=')
                .map(|(name, location)| (name.trim(), location.trim()))
                .filter(|(name, location)| !name.is_empty() && !name.contains([':', '/']) && !location.is_empty())
                .context("--source needs a name and a place, as in --source customers=customers.csv")?;
            ensure!(!given.contains(&name), "--source names {name} twice: keep one");
            given.push(name);
            let source = sources.entry(name.to_owned()).or_insert_with(|| SourceSettings::from_location(location));
            location.clone_into(&mut source.location);
        }
        Ok(sources)
    }
}

impl ServiceFlags {
    pub fn apply(&self, config: &Config) -> anyhow::Result<Config> {
        Ok(Config {
            state_dir: self.state_dir.as_ref().unwrap_or(&config.state_dir).clone(),
            listen: self.listen.as_ref().unwrap_or(&config.listen).clone(),
            sources: self.sources.apply(config)?,
            ..config.clone()
        })
    }
}
