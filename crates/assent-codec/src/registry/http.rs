//! Talking to a Schema Registry: address, TLS and credentials.

use std::{fmt, path::PathBuf, time::Duration};

use base64::{Engine, engine::general_purpose::STANDARD};
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use serde_json::Value;
use ureq::{
    Agent,
    http::Uri,
    tls::{PemItem, RootCerts, TlsConfig, TlsProvider, parse_pem},
};

const TIMEOUT: Duration = Duration::from_secs(10);
const MAX_ANSWER_BYTES: u64 = 64 << 20;
const MEDIA_TYPE: &str = "application/vnd.schemaregistry.v1+json";

/// The `[registry]` table of the configuration.
#[derive(Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegistrySettings {
    pub url: String,
    pub username: Option<String>,
    pub password: Option<String>,
    /// The certificates to trust, in PEM. By default, those of the system.
    pub ca_file: Option<PathBuf>,
}

/// It names the cause and the remedy, and never a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct RegistryError(pub(super) String);

pub(super) struct Http {
    agent: Agent,
    /// The address without credentials or a final slash.
    base: String,
    authorization: Option<String>,
}

pub(super) struct Answer {
    pub status: u16,
    /// Null where the answer is not JSON.
    pub body: Value,
}

impl Http {
    pub fn new(settings: &RegistrySettings) -> Result<Self, RegistryError> {
        let bad_url = || RegistryError("[registry] url must look like https://registry.example.org:8081".to_owned());
        let uri: Uri = settings.url.trim().parse().map_err(|_| bad_url())?;
        let scheme = uri.scheme_str().filter(|scheme| ["http", "https"].contains(scheme)).ok_or_else(bad_url)?;
        let authority = uri.authority().ok_or_else(bad_url)?.as_str();
        let (in_url, host) = authority.rsplit_once('@').map_or((None, authority), |(user, host)| (Some(user), host));
        let credentials = match (&settings.username, &settings.password) {
            (Some(user), password) => Some(format!("{user}:{}", password.as_deref().unwrap_or_default()).into_bytes()),
            (None, Some(_)) => return Err(RegistryError("[registry] has a password but no username".to_owned())),
            (None, None) => in_url.map(|encoded| percent_decode_str(encoded).collect()),
        };
        let tls = TlsConfig::builder().provider(TlsProvider::NativeTls).root_certs(roots(settings)?).build();
        let config = Agent::config_builder().http_status_as_error(false).timeout_global(Some(TIMEOUT));
        Ok(Self {
            agent: config.tls_config(tls).proxy(None).max_redirects(0).build().into(),
            base: format!("{scheme}://{host}{}", uri.path().trim_end_matches('/')),
            authorization: credentials.map(|credentials| format!("Basic {}", STANDARD.encode(credentials))),
        })
    }

    pub fn get(&self, path: &str) -> Result<Answer, RegistryError> {
        self.answer(self.authorize(self.agent.get(format!("{}{path}", self.base))).call())
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Answer, RegistryError> {
        let request = self.authorize(self.agent.post(format!("{}{path}", self.base)));
        self.answer(request.content_type(MEDIA_TYPE).send(body.to_string()))
    }

    fn authorize<B>(&self, request: ureq::RequestBuilder<B>) -> ureq::RequestBuilder<B> {
        let request = request.header("Accept", format!("{MEDIA_TYPE}, application/json"));
        match &self.authorization {
            Some(value) => request.header("Authorization", value),
            None => request,
        }
    }

    fn answer(&self, response: Result<ureq::http::Response<ureq::Body>, ureq::Error>) -> Result<Answer, RegistryError> {
        let answer = response.and_then(|mut response| {
            let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec()?;
            Ok(Answer { status: response.status().as_u16(), body: serde_json::from_slice(&body).unwrap_or_default() })
        });
        answer.map_err(|error| self.error(format!("cannot be reached ({error}): check [registry] url and ca_file")))
    }

    /// The error for an answer that is not the one hoped for.
    pub fn unexpected(&self, answer: &Answer) -> RegistryError {
        let status = answer.status;
        self.error(match (status, answer.body["message"].as_str()) {
            (401 | 403, _) => format!("refused access ({status}): check [registry] username and password"),
            (_, Some(message)) => format!("answered {status}: {}", &message[..message.floor_char_boundary(300)]),
            (429 | 500.., None) => format!("answered {status}"),
            (_, None) => format!("answered {status}, but not as a registry does: check [registry] url"),
        })
    }

    pub fn error(&self, problem: impl fmt::Display) -> RegistryError {
        RegistryError(format!("the Schema Registry at {} {problem}", self.base))
    }
}

fn roots(settings: &RegistrySettings) -> Result<RootCerts, RegistryError> {
    let Some(path) = &settings.ca_file else { return Ok(RootCerts::PlatformVerifier) };
    let fail = |problem: &dyn fmt::Display| RegistryError(format!("[registry] ca_file {}: {problem}", path.display()));
    let pem = std::fs::read(path).map_err(|error| fail(&error))?;
    let certificates: Vec<_> = parse_pem(&pem)
        .filter_map(|item| if let Ok(PemItem::Certificate(certificate)) = item { Some(certificate) } else { None })
        .collect();
    if certificates.is_empty() {
        return Err(fail(&"it holds no certificate in PEM"));
    }
    Ok(RootCerts::new_with_certs(&certificates))
}

impl fmt::Debug for RegistrySettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let without_credentials = self.url.rsplit('@').next();
        formatter.debug_struct("RegistrySettings").field("url", &without_credentials).finish_non_exhaustive()
    }
}
