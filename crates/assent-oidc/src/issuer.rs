//! Asks a token endpoint for tokens, and keeps the latest.

use std::time::{Duration, Instant, SystemTime};

use base64::{Engine, engine::general_purpose::STANDARD};
use parking_lot::Mutex;
use serde_json::Value;
use ureq::{Agent, http::Uri};

use crate::Token;

const MAX_ANSWER_BYTES: u64 = 1 << 20;
/// The issuer is asked no more often, however many callers there are.
const PAUSE: Duration = Duration::from_secs(1);

pub struct Issuer {
    agent: Agent,
    endpoint: Uri,
    authorization: String,
    scope: Option<String>,
    /// When it last answered or failed to, and how.
    last: Mutex<Option<(Instant, Result<Token, String>)>>,
    /// The latest token, which outlasts a failure to renew it.
    held: Mutex<Option<Token>>,
}

impl Issuer {
    /// It does not connect. `None` where the endpoint is no HTTP or HTTPS address.
    pub fn new(agent: Agent, endpoint: &str, (id, secret): (&str, &str), scope: Option<&str>) -> Option<Self> {
        let endpoint: Uri = endpoint.trim().parse().ok()?;
        (matches!(endpoint.scheme_str(), Some("http" | "https")) && endpoint.host().is_some()).then(|| Self {
            agent,
            endpoint,
            // As librdkafka and Java's client send them, with no percent-encoding.
            authorization: format!("Basic {}", STANDARD.encode(format!("{id}:{secret}"))),
            scope: scope.map(str::to_owned),
            last: Mutex::default(),
            held: Mutex::default(),
        })
    }

    /// A token in the first half of its life, for which it may ask and wait. The error quotes no secret.
    pub fn renewed(&self) -> Result<Token, String> {
        let mut last = self.last.lock();
        if let Some(token) = self.held().filter(|token| !token.is_due()) {
            return Ok(token);
        }
        if let Some((_, outcome)) = last.as_ref().filter(|(when, _)| when.elapsed() < PAUSE) {
            return outcome.clone();
        }
        let outcome = self.ask().map_err(|problem| format!("the token issuer at {} {problem}", self.place()));
        if let Ok(token) = &outcome {
            *self.held.lock() = Some(token.clone());
        }
        *last = Some((Instant::now(), outcome.clone()));
        outcome
    }

    /// The latest token, unless it has expired. It never waits for the issuer.
    pub fn held(&self) -> Option<Token> {
        self.held.lock().clone().filter(|token| token.remaining().is_some())
    }

    /// For a token that was refused before its time.
    pub fn discard(&self) {
        *self.held.lock() = None;
    }

    fn ask(&self) -> Result<Token, String> {
        let asked = Instant::now();
        let scope = self.scope.as_deref().map(|scope| ("scope", scope));
        let request = self.agent.post(&self.endpoint).header("Authorization", &self.authorization);
        let response = request
            .header("Accept", "application/json")
            .send_form([("grant_type", "client_credentials")].into_iter().chain(scope));
        let answer = response.and_then(|mut response| {
            Ok((response.status().as_u16(), response.body_mut().with_config().limit(MAX_ANSWER_BYTES).read_to_vec()?))
        });
        let (status, body) =
            answer.map_err(|error| format!("cannot be reached ({error}): check its URL and its certificate"))?;
        let body: Value = serde_json::from_slice(&body).unwrap_or_default();
        // Only OAuth's own codes are shown, since a description may repeat what was sent.
        let is_code = |code: &&str| code.len() < 40 && code.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'_'));
        let code = body["error"].as_str().filter(is_code).map(|code| format!(" {code}")).unwrap_or_default();
        match status {
            200 => Ok(Token::read(&body, asked, SystemTime::now())?),
            400 | 401 | 403 => Err(format!("refuses ({status}{code}): check the client's id, secret and scope")),
            429 | 500.. => Err(format!("answered {status}")),
            _ => Err(format!("answered {status}: check that the URL is its token endpoint")),
        }
    }

    /// Without a login or a query, which may hold secrets.
    fn place(&self) -> String {
        let port = self.endpoint.port().map(|port| format!(":{port}")).unwrap_or_default();
        format!("{}{port}{}", self.endpoint.host().unwrap_or_default(), self.endpoint.path())
    }
}
