//! The `[http]` table of the configuration.

use std::{collections::BTreeMap, fmt, net::SocketAddr, path::PathBuf};

use serde::{Deserialize, Serialize};

use crate::{HttpTable, guard::Guard};

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpSettings {
    /// Bearer tokens by name. With none, the API is open to local programs and listens on loopback only.
    pub tokens: BTreeMap<String, TokenSettings>,
    /// Origins whose pages may call the API, and to which a form may redirect.
    pub allowed_origins: Vec<String>,
    /// Names besides `localhost` that the API answers to. With tokens and no names, it answers to any.
    pub allowed_hosts: Vec<String>,
    pub max_body_bytes: usize,
    /// For each client. Zero lifts the limit.
    pub reads_per_second: u32,
    /// For each client. Zero lifts the limit. Withdrawals have a second budget of this size.
    pub writes_per_second: u32,
}

/// One token. Exactly one of the three `secret` keys is set.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenSettings {
    pub secret: Option<String>,
    pub secret_file: Option<PathBuf>,
    pub secret_env: Option<String>,
    pub scopes: Vec<Scope>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// Record consent.
    Record,
    /// Check, explain, and list and download datasets.
    Read,
    /// Publish policies and request and cancel datasets, as well as all that the other scopes permit.
    Admin,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    #[error(
        "refusing to listen on {0} without tokens, since anyone who reaches it could read and record consent: \
         add an [http.tokens.NAME] table to the configuration, or listen on 127.0.0.1"
    )]
    OpenToTheNetwork(SocketAddr),
    #[error("[http.tokens.{name}]: {cause}")]
    Token { name: String, cause: String },
    #[error("[http]: {0}")]
    Signing(String),
    #[error("[imports.{name}]: {cause}")]
    Import { name: String, cause: String },
    #[error(
        "[http] allowed_origins: {0:?} is not an origin: write one like \"https://shop.example.org\", with no path or *"
    )]
    Origin(String),
    #[error(
        "[http] allowed_hosts: {0:?} is not a host name: write one like \"consent.example.org\", with no port or *"
    )]
    Host(String),
    #[error("[http] max_body_bytes must be at least {SMALLEST_BODY_LIMIT}, or consent could not be withdrawn")]
    BodyLimit,
}

pub(crate) const SMALLEST_BODY_LIMIT: usize = 1024;

/// Checks the settings, and that they make it safe to listen on `address`. Call it before binding.
pub fn check_address(address: SocketAddr, settings: &HttpSettings) -> Result<(), SettingsError> {
    HttpTable::from(settings.clone()).check_address(address)
}

impl HttpTable {
    /// As [`check_address`].
    pub fn check_address(&self, address: SocketAddr) -> Result<(), SettingsError> {
        self.signer().and(Guard::new(address, self)).map(drop)
    }
}

impl Default for HttpSettings {
    fn default() -> Self {
        Self {
            tokens: BTreeMap::new(),
            allowed_origins: Vec::new(),
            allowed_hosts: Vec::new(),
            max_body_bytes: 2 << 20,
            reads_per_second: 20_000,
            writes_per_second: 1000,
        }
    }
}

impl TokenSettings {
    pub(crate) fn load_secret(&self) -> Result<String, String> {
        let secret = match (&self.secret, &self.secret_file, &self.secret_env) {
            (Some(secret), None, None) => secret.clone(),
            (None, Some(path), None) => std::fs::read_to_string(path)
                .map_err(|error| format!("cannot read secret_file {}: {error}", path.display()))?,
            (None, None, Some(name)) => std::env::var(name).map_err(|_| format!("the variable {name} is not set"))?,
            _ => return Err("set exactly one of secret, secret_file and secret_env".into()),
        };
        Ok(secret.trim_start_matches('\u{feff}').trim().to_owned())
    }
}

impl fmt::Debug for TokenSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("TokenSettings").field("scopes", &self.scopes).finish_non_exhaustive()
    }
}

impl Scope {
    pub(crate) const ALL: [Self; 3] = [Self::Record, Self::Read, Self::Admin];
}

#[cfg(test)]
mod tests {
    use super::*;

    const TOKEN: &str = "[tokens.form]\nsecret = 'a-secret-of-some-length'\nscopes = ['record']\n";

    fn check(address: &str, settings: &str) -> Result<(), String> {
        let settings = toml::from_str(settings).map_err(|error| error.to_string())?;
        check_address(address.parse().unwrap(), &settings).map_err(|error| error.to_string())
    }

    #[test]
    fn only_loopback_goes_without_tokens() {
        for address in ["127.0.0.1:8080", "127.8.8.8:0", "[::1]:8080", "[::ffff:127.0.0.1]:8080"] {
            assert_eq!(check(address, ""), Ok(()));
        }
        for address in ["0.0.0.0:8080", "[::]:8080", "192.0.2.1:8080"] {
            assert!(check(address, "").unwrap_err().contains("without tokens"), "{address}");
            assert_eq!(check(address, TOKEN), Ok(()));
        }
    }

    #[test]
    fn a_mistake_is_named() {
        let mistakes = [
            ("allowed_origin = []", "unknown field"),
            ("allowed_origins = ['*']", "is not an origin"),
            ("allowed_origins = ['https://*.example.org']", "is not an origin"),
            ("allowed_origins = ['null']", "is not an origin"),
            ("allowed_origins = ['https://example.org/form']", "is not an origin"),
            ("allowed_hosts = ['example.org:80']", "is not a host name"),
            ("max_body_bytes = 0", "at least 1024"),
            ("[tokens.a]\nsecret = 'short'\nscopes = ['read']", "at least 16"),
            ("[tokens.a]\nsecret = 'a secret with spaces in it'\nscopes = ['read']", "at least 16"),
            ("[tokens.a]\nsecret = 'a-secret-of-some-length'\nscopes = []", "at least one"),
            ("[tokens.a]\nsecret = 'a-secret-of-some-length'\nscopes = ['write']", "unknown variant"),
            ("[tokens.a]\nscopes = ['read']", "exactly one"),
            ("[tokens.a]\nsecret_env = 'A_VARIABLE_THAT_IS_NOT_SET'\nscopes = ['read']", "is not set"),
            (&format!("{TOKEN}{}", TOKEN.replace("form", "other")), "same secret"),
        ];
        for (settings, expected) in mistakes {
            let error = check("127.0.0.1:0", settings).unwrap_err();
            assert!(error.contains(expected), "{settings}: {error}");
        }
    }

    #[test]
    fn a_secret_file_may_end_in_a_newline() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "\u{feff}a-secret-of-some-length\r\n").unwrap();
        let token = TokenSettings { secret_file: Some(file.path().into()), ..Default::default() };
        assert_eq!(token.load_secret().unwrap(), "a-secret-of-some-length");
    }

    #[test]
    fn debug_output_hides_secrets() {
        let settings: HttpSettings = toml::from_str(TOKEN).unwrap();
        assert!(!format!("{settings:?}").contains("a-secret"));
    }
}
