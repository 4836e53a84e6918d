//! The keys behind a person's own token, and behind the links that are mailed to them. Time is an argument.

mod jwt;
mod link;

use std::{fmt, path::PathBuf};

use axum::http::Uri;

pub(crate) use self::{
    jwt::Bearer,
    link::{Confirmation, Link, Unsubscription},
};
use crate::{SettingsError, TokenSettings};

/// RFC 7518 asks this of a key for HS256.
const SHORTEST_SECRET: usize = 32;

/// The keys of `[http]` that belong here.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct SigningSettings {
    pub public_url: Option<String>,
    pub secret: TokenSettings,
    pub former_secrets: Vec<String>,
    pub former_secrets_file: Option<PathBuf>,
}

pub struct Signer {
    /// With no slash at its end.
    public_url: String,
    /// It makes links with the first, and accepts them all.
    secrets: Vec<String>,
}

impl Signer {
    /// `None` where none of the keys is set.
    pub(crate) fn load(settings: &SigningSettings) -> Result<Option<Self>, SettingsError> {
        if *settings == SigningSettings::default() {
            return Ok(None);
        }
        let wrong = |cause: &str| SettingsError::Signing(cause.to_owned());
        let is_base = |text: &&str| {
            let uri = text.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
            uri.is_some() && !text.contains(['?', '#', '@'])
        };
        let public_url = settings.public_url.as_deref().map(str::trim).filter(is_base).ok_or_else(|| {
            wrong("public_url must be where people reach Assent, such as \"https://consent.example.org\"")
        })?;
        let secret =
            settings.secret.load_secret().map_err(|cause| wrong(&cause.replace("secret", "signing_secret")))?;
        let mut secrets = [vec![secret], settings.former_secrets.clone()].concat();
        if let Some(path) = &settings.former_secrets_file {
            let lines = std::fs::read_to_string(path).map_err(|error| {
                wrong(&format!("cannot read former_signing_secrets_file {}: {error}", path.display()))
            })?;
            secrets.extend(
                lines
                    .trim_start_matches('\u{feff}')
                    .lines()
                    .map(str::trim)
                    .filter(|line| !line.is_empty())
                    .map(str::to_owned),
            );
        }
        if secrets.iter().any(|secret| secret.len() < SHORTEST_SECRET) {
            return Err(wrong(&format!(
                "a signing secret needs {SHORTEST_SECRET} characters: make one with `openssl rand -hex 32`"
            )));
        }
        Ok(Some(Self { public_url: public_url.trim_end_matches('/').to_owned(), secrets }))
    }

    #[cfg(test)]
    fn for_tests(secrets: &[&str]) -> Self {
        Self {
            public_url: "https://example.org".to_owned(),
            secrets: secrets.iter().map(ToString::to_string).collect(),
        }
    }
}

/// Leaves out the secrets.
impl fmt::Debug for SigningSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("SigningSettings").field("public_url", &self.public_url).finish_non_exhaustive()
    }
}
