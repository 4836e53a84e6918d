//! How Assent shows the registry who it is.

use std::{fs::File, io::Read, path::PathBuf};

use assent_oidc::{Issuer, is_bearer_token};
use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use ureq::Agent;

use super::{RegistryError, RegistryTable};

const MAX_TOKEN_BYTES: u64 = 64 << 10;

pub(super) enum Login {
    None,
    Basic(String),
    Token(String),
    /// Read for each request, since whoever writes it renews it.
    TokenFile(PathBuf),
    Issuer(Box<Issuer>),
}

impl Login {
    /// `in_url` is what stands before the `@` of the address.
    pub fn new(table: &RegistryTable, in_url: Option<&str>, agent: &Agent) -> Result<Self, RegistryError> {
        let basic = match (&table.username, &table.password) {
            (Some(user), password) => Some(format!("{user}:{}", password.as_deref().unwrap_or_default()).into_bytes()),
            (None, Some(_)) => return Err(RegistryError::new("[registry] has a password but no username")),
            (None, None) => in_url.map(|encoded| percent_decode_str(encoded).collect()),
        };
        let issuer = match (&table.token_url, &table.client_id, &table.client_secret) {
            (None, None, None) if table.scope.is_none() => None,
            (Some(url), Some(id), Some(secret)) => {
                let bad_url = || RegistryError::new("[registry] token_url must look like https://example.org/token");
                Some(Issuer::new(agent.clone(), url, (id, secret), table.scope.as_deref()).ok_or_else(bad_url)?)
            }
            _ => return Err(RegistryError::new("[registry] needs all of token_url, client_id and client_secret")),
        };
        let given = [
            basic.map(|credentials| Self::Basic(STANDARD.encode(credentials))),
            table.token.as_deref().map(|token| checked(token, "token")).transpose()?.map(Self::Token),
            table.token_file.clone().map(Self::TokenFile),
            issuer.map(|issuer| Self::Issuer(issuer.into())),
        ];
        let mut given = given.into_iter().flatten();
        match (given.next(), given.next()) {
            (login, None) => Ok(login.unwrap_or(Self::None)),
            _ => Err(RegistryError::new("[registry] takes only one of username, token, token_file and token_url")),
        }
    }

    /// The value of the `Authorization` header.
    pub fn authorization(&self) -> Result<Option<String>, RegistryError> {
        let token = match self {
            Self::None => return Ok(None),
            Self::Basic(credentials) => return Ok(Some(format!("Basic {credentials}"))),
            Self::Token(token) => token.clone(),
            Self::TokenFile(path) => {
                let (key, mut text) = (format!("token_file {}", path.display()), String::new());
                let read = File::open(path).and_then(|file| file.take(MAX_TOKEN_BYTES).read_to_string(&mut text));
                read.map_err(|error| RegistryError::new(format!("[registry] {key}: {error}")))?;
                checked(&text, &key)?
            }
            Self::Issuer(issuer) => {
                let token = issuer.renewed().or_else(|cause| issuer.held().ok_or(cause));
                let failed = |cause| RegistryError::new(format!("no token for the Schema Registry: {cause}"));
                token.map_err(failed)?.value().to_owned()
            }
        };
        Ok(Some(format!("Bearer {token}")))
    }

    pub fn note_refusal(&self) {
        if let Self::Issuer(issuer) = self {
            issuer.discard();
        }
    }

    /// What to look at where the registry refuses it.
    pub fn keys(&self) -> &'static str {
        match self {
            Self::None => "username and password, or token",
            Self::Basic(_) => "username and password",
            Self::Token(_) => "token",
            Self::TokenFile(_) => "token_file",
            Self::Issuer(_) => "client_id and scope",
        }
    }
}

fn checked(token: &str, key: &str) -> Result<String, RegistryError> {
    let token = Some(token.trim_start_matches('\u{feff}').trim()).filter(|token| is_bearer_token(token));
    let odd = || RegistryError::new(format!("[registry] {key} must be the token alone, with no spaces or \"Bearer\""));
    token.map(str::to_owned).ok_or_else(odd)
}
