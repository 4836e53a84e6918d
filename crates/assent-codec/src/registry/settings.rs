//! The `[registry]` table of the configuration.

use std::{fmt, path::PathBuf};

use serde::Deserialize;

/// The address and the basic login. [`RegistryTable`] has all keys.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegistrySettings {
    pub url: String,
    pub username: Option<String>,
    pub password: Option<String>,
    /// The certificates to trust, in PEM. By default, those of the system.
    pub ca_file: Option<PathBuf>,
}

/// The `[registry]` table whole, since [`RegistrySettings`] cannot grow. docs/configuration.md describes the keys.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RegistryTable {
    pub url: String,
    pub username: Option<String>,
    pub password: Option<String>,
    pub ca_file: Option<PathBuf>,
    pub token: Option<String>,
    pub token_file: Option<PathBuf>,
    pub token_url: Option<String>,
    pub client_id: Option<String>,
    pub client_secret: Option<String>,
    pub scope: Option<String>,
    pub logical_cluster: Option<String>,
    pub identity_pool: Option<String>,
    pub context: Option<String>,
    #[serde(default)]
    pub forbidden_schemas: Vec<String>,
}

impl From<RegistrySettings> for RegistryTable {
    fn from(RegistrySettings { url, username, password, ca_file }: RegistrySettings) -> Self {
        Self { url, username, password, ca_file, ..Self::default() }
    }
}

impl fmt::Debug for RegistrySettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        without_secrets("RegistrySettings", &self.url, formatter)
    }
}

impl fmt::Debug for RegistryTable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        without_secrets("RegistryTable", &self.url, formatter)
    }
}

fn without_secrets(name: &str, url: &str, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
    formatter.debug_struct(name).field("url", &url.rsplit('@').next()).finish_non_exhaustive()
}
