//! The `[http]` table whole. [`HttpSettings`] and [`Scope`] cannot grow, so what is newer than they are is kept here.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Deref,
    path::PathBuf,
};

use serde::{Deserialize, Serialize};

use crate::{HttpSettings, Scope, SettingsError, Signer, TokenSettings, signing::SigningSettings};

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(from = "Written")]
#[non_exhaustive]
pub struct HttpTable {
    settings: HttpSettings,
    /// The names of the tokens that have the scope `link`.
    linking: BTreeSet<String>,
    signing: SigningSettings,
}

/// A [`Scope`], or a newer one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AnyScope {
    Record,
    Read,
    Admin,
    /// Record links.
    #[serde(alias = "links")]
    Link,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    #[serde(default)]
    tokens: BTreeMap<String, WrittenToken>,
    #[serde(default)]
    allowed_origins: Vec<String>,
    #[serde(default)]
    allowed_hosts: Vec<String>,
    max_body_bytes: Option<usize>,
    reads_per_second: Option<u32>,
    writes_per_second: Option<u32>,
    public_url: Option<String>,
    signing_secret: Option<String>,
    signing_secret_file: Option<PathBuf>,
    signing_secret_env: Option<String>,
    #[serde(default)]
    former_signing_secrets: Vec<String>,
    former_signing_secrets_file: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenToken {
    secret: Option<String>,
    secret_file: Option<PathBuf>,
    secret_env: Option<String>,
    scopes: Vec<AnyScope>,
}

impl HttpTable {
    /// `None` where there is no `signing_secret`.
    #[doc(hidden)]
    pub fn signer(&self) -> Result<Option<Signer>, SettingsError> {
        Signer::load(&self.signing)
    }

    pub(crate) fn scopes_of(&self, token: &str) -> Vec<AnyScope> {
        let scopes = self.tokens.get(token).into_iter().flat_map(|token| &token.scopes).map(|scope| (*scope).into());
        scopes.chain(self.linking.contains(token).then_some(AnyScope::Link)).collect()
    }
}

impl Deref for HttpTable {
    type Target = HttpSettings;

    fn deref(&self) -> &HttpSettings {
        &self.settings
    }
}

impl From<HttpSettings> for HttpTable {
    fn from(settings: HttpSettings) -> Self {
        Self { settings, ..Self::default() }
    }
}

impl From<Written> for HttpTable {
    fn from(written: Written) -> Self {
        let Self { mut settings, mut linking, .. } = Self::default();
        for (name, WrittenToken { secret, secret_file, secret_env, scopes }) in written.tokens {
            linking.extend(scopes.contains(&AnyScope::Link).then(|| name.clone()));
            let scopes = scopes.into_iter().filter_map(|scope| Scope::ALL.get(scope as usize).copied()).collect();
            settings.tokens.insert(name, TokenSettings { secret, secret_file, secret_env, scopes });
        }
        (settings.allowed_origins, settings.allowed_hosts) = (written.allowed_origins, written.allowed_hosts);
        settings.max_body_bytes = written.max_body_bytes.unwrap_or(settings.max_body_bytes);
        settings.reads_per_second = written.reads_per_second.unwrap_or(settings.reads_per_second);
        settings.writes_per_second = written.writes_per_second.unwrap_or(settings.writes_per_second);
        let (secret, secret_file, secret_env) =
            (written.signing_secret, written.signing_secret_file, written.signing_secret_env);
        let signing = SigningSettings {
            public_url: written.public_url,
            secret: TokenSettings { secret, secret_file, secret_env, scopes: Vec::new() },
            former_secrets: written.former_signing_secrets,
            former_secrets_file: written.former_signing_secrets_file,
        };
        Self { settings, linking, signing }
    }
}

impl AnyScope {
    pub(crate) const ALL: [Self; 4] = [Self::Record, Self::Read, Self::Admin, Self::Link];

    pub(crate) fn as_str(self) -> &'static str {
        ["record", "read", "admin", "link"][self as usize]
    }
}

impl From<Scope> for AnyScope {
    fn from(scope: Scope) -> Self {
        Self::ALL[scope as usize]
    }
}
