//! Requests to a Schema Registry, and what its answers mean.

use std::fmt;

use serde_json::Value;
use ureq::{Agent, RequestBuilder, http::Uri};

use super::{RegistryError, RegistryTable, error::Kind, login::Login};

const MAX_ANSWER_BYTES: u64 = 64 << 20;
const MEDIA_TYPE: &str = "application/vnd.schemaregistry.v1+json";

pub(super) struct Http {
    agent: Agent,
    /// The address without credentials or a final slash.
    base: String,
    login: Login,
    /// Those that Confluent Cloud wants beside a token.
    headers: Vec<(&'static str, String)>,
}

pub(super) struct Answer {
    pub status: u16,
    /// Null where the answer is not JSON.
    pub body: Value,
}

impl Answer {
    /// The start of the registry's own words.
    pub fn message(&self) -> Option<&str> {
        self.body["message"].as_str().map(|message| &message[..message.floor_char_boundary(300)])
    }
}

impl Http {
    pub fn new(table: &RegistryTable) -> Result<Self, RegistryError> {
        let bad_url = || RegistryError::new("[registry] url must look like https://registry.example.org:8081");
        let uri: Uri = table.url.trim().parse().map_err(|_| bad_url())?;
        let scheme = uri.scheme_str().filter(|scheme| ["http", "https"].contains(scheme)).ok_or_else(bad_url)?;
        let authority = uri.authority().ok_or_else(bad_url)?.as_str();
        let (in_url, host) = authority.rsplit_once('@').map_or((None, authority), |(user, host)| (Some(user), host));
        let headers =
            [("target-sr-cluster", &table.logical_cluster), ("Confluent-Identity-Pool-Id", &table.identity_pool)];
        let agent = agent(table)?;
        Ok(Self {
            base: format!("{scheme}://{host}{}", uri.path().trim_end_matches('/')),
            login: Login::new(table, in_url, &agent)?,
            headers: headers.into_iter().filter_map(|(name, value)| Some((name, value.clone()?))).collect(),
            agent,
        })
    }

    pub fn get(&self, path: &str) -> Result<Answer, RegistryError> {
        self.answer(self.authorize(self.agent.get(format!("{}{path}", self.base)))?.call())
    }

    pub fn post(&self, path: &str, body: &Value) -> Result<Answer, RegistryError> {
        let request = self.authorize(self.agent.post(format!("{}{path}", self.base)))?;
        self.answer(request.content_type(MEDIA_TYPE).send(body.to_string()))
    }

    fn authorize<B>(&self, request: RequestBuilder<B>) -> Result<RequestBuilder<B>, RegistryError> {
        let request = request.header("Accept", format!("{MEDIA_TYPE}, application/json"));
        let login = self.login.authorization()?.map(|value| ("Authorization", value));
        Ok(self.headers.iter().chain(&login).fold(request, |request, (name, value)| request.header(*name, value)))
    }

    fn answer(&self, response: Result<ureq::http::Response<ureq::Body>, ureq::Error>) -> Result<Answer, RegistryError> {
        let answer = response.and_then(|mut response| {
            if response.status() == 401 {
                self.login.note_refusal();
            }
            let body = response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec()?;
            Ok(Answer { status: response.status().as_u16(), body: serde_json::from_slice(&body).unwrap_or_default() })
        });
        answer.map_err(|error| self.error(format!("cannot be reached ({error}): check [registry] url and ca_file")))
    }

    /// The error for an answer that is not the one hoped for.
    pub fn unexpected(&self, answer: &Answer) -> RegistryError {
        let status = answer.status;
        let error = self.error(match (status, answer.message()) {
            (401 | 403, _) => format!("refused access ({status}): check [registry] {}", self.login.keys()),
            (_, Some(message)) => format!("answered {status}: {message}"),
            (429 | 500.., None) => format!("answered {status}"),
            (_, None) => format!("answered {status}, but not as a registry does: check [registry] url"),
        });
        if status == 403 { error.of_kind(Kind::Forbidden) } else { error }
    }

    pub fn error(&self, problem: impl fmt::Display) -> RegistryError {
        RegistryError::new(format!("the Schema Registry at {} {problem}", self.base))
    }
}

fn agent(table: &RegistryTable) -> Result<Agent, RegistryError> {
    let Some(path) = &table.ca_file else { return assent_oidc::agent(None).map_err(RegistryError::new) };
    let fail =
        |problem: &dyn fmt::Display| RegistryError::new(format!("[registry] ca_file {}: {problem}", path.display()));
    let pem = std::fs::read(path).map_err(|error| fail(&error))?;
    assent_oidc::agent(Some(&pem)).map_err(|problem| fail(&problem))
}
