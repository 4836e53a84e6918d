//! A client for Confluent's Schema Registry API.
//!
//! A record is bad only once a working registry has said, for a while, that it lacks the schema. Everything else,
//! refused credentials included, is an outage: the caller waits and skips nothing.

mod context;
mod error;
mod http;
mod login;
mod lookups;
mod rules;
mod settings;

use std::{
    fmt,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::EventId;
use parking_lot::Mutex;
use serde_json::{Value, json};

pub(crate) use self::lookups::Lookups;
use self::{context::Context, error::Kind, http::Http};
pub use self::{
    error::RegistryError,
    settings::{RegistrySettings, RegistryTable},
};
use crate::avro::{self, Plan, fingerprints};

/// A replica may not have heard yet of a schema that was registered a moment ago.
const GRACE: Duration = Duration::from_secs(3);
/// After a wait in vain there is no other for this long, so that a run of junk records cannot stall the reader.
const NO_GRACE_FOR: Duration = Duration::from_secs(60);
const MAX_REFERENCES: usize = 100;
/// The most that Confluent's registry lists at once, unless it is set otherwise.
const PAGE: usize = 1000;
const MAX_PAGES: usize = 1000;
const FORBIDDEN: &str =
    "the registry forbids reading the record's schema, which is listed in [registry] forbidden_schemas";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SchemaId {
    Number(i32),
    Guid([u8; 16]),
    Fingerprint([u8; 8]),
}

impl fmt::Display for SchemaId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Number(id) => write!(formatter, "{id}"),
            Self::Guid(guid) => write!(formatter, "{}", EventId::Uuid(guid)),
            Self::Fingerprint(print) => write!(formatter, "{:016x}", u64::from_be_bytes(print)),
        }
    }
}

/// How to read what was written with a schema.
#[derive(Clone)]
pub(crate) enum Writer {
    Avro(Arc<Plan>),
    Json,
    Unusable(String),
}

#[derive(Clone)]
pub(crate) enum Lookup {
    Found(Writer),
    Missing,
}

pub struct Registry {
    http: Http,
    context: Context,
    /// Those whose records are read with it, as far as they are known.
    topics: Vec<String>,
    forbidden_schemas: Vec<String>,
    /// Since when the registry has been denying a schema.
    missing_since: Mutex<Option<Instant>>,
}

impl Registry {
    /// Checks the settings, but does not connect.
    pub fn new(settings: &RegistrySettings) -> Result<Self, RegistryError> {
        Self::from_table(&settings.clone().into(), Vec::new())
    }

    /// The same with all keys. Unless they name a context, no id is looked up while the schemas of one of `topics` are
    /// in another than the default one.
    pub fn from_table(table: &RegistryTable, topics: Vec<String>) -> Result<Self, RegistryError> {
        Ok(Self {
            http: Http::new(table)?,
            context: Context::new(table)?,
            topics,
            forbidden_schemas: table.forbidden_schemas.clone(),
            missing_since: Mutex::new(None),
        })
    }

    /// Whether a registry answers at the address and accepts the credentials, and the context is not in doubt.
    pub fn check(&self) -> Result<(), RegistryError> {
        self.check_context(&self.subjects()?)
    }

    /// Registers an Avro schema, unless it is there already, and gives its id.
    pub fn register(&self, subject: &str, schema: &str) -> Result<u32, RegistryError> {
        const INVALID_SCHEMA: u64 = 42201;
        let (path, body) = (self.context.subject(subject), json!({ "schema": schema }));
        let id_in =
            |answer: &http::Answer| answer.body["id"].as_u64().filter(|_| answer.status == 200)?.try_into().ok();
        let answer = self.http.post(&format!("{path}/versions"), &body)?;
        // Where Assent may not write, somebody else may have registered it.
        let known = matches!(answer.status, 403 | 409 | 422).then(|| self.http.post(&path, &body)).transpose()?;
        if let Some(id) = id_in(known.as_ref().unwrap_or(&answer)) {
            return Ok(id);
        }
        let reason = answer.message().unwrap_or("it gives no reason");
        let refused = |problem: String| self.http.error(problem).of_kind(Kind::SchemaRefused);
        Err(match answer.status {
            409 => refused(format!(
                "finds it incompatible with the subject's earlier schemas ({reason}). Request the dataset under a new \
                 name or with its former columns, or set the compatibility of subject {subject} to NONE"
            )),
            422 if answer.body["error_code"] == INVALID_SCHEMA => {
                refused(format!("finds it invalid ({reason}). Rename the column that it names, or use another format"))
            }
            403 => self.http.error(format!(
                "forbids it (403). Let Assent's login write subject {subject}, or register the schema there yourself"
            )),
            _ => self.http.unexpected(&answer),
        })
    }

    fn subjects(&self) -> Result<Vec<Value>, RegistryError> {
        match self.http.get("/subjects")? {
            http::Answer { status: 200, body: Value::Array(subjects) } => Ok(subjects),
            answer => Err(self.http.unexpected(&answer)),
        }
    }

    fn check_context(&self, subjects: &[Value]) -> Result<(), RegistryError> {
        let subjects: Vec<_> = subjects.iter().filter_map(Value::as_str).collect();
        match context::elsewhere(&subjects, &self.topics).filter(|_| !self.context.is_stated) {
            Some((context, topic)) => Err(self.http.error(format!(
                "has the schemas of topic {topic} in context {context}, where ids mean other schemas. Set [registry] \
                 context = \"{context}\", or \".\" if the producers use the default one"
            ))),
            None => Ok(()),
        }
    }

    /// A schema that Assent may not read may be that of a withdrawal, so only the operator can give it up.
    fn writer(&self, id: SchemaId) -> Result<Lookup, RegistryError> {
        match self.look_up(id) {
            Err(error) if error.kind == Kind::Forbidden && self.subjects().is_ok() => {
                let name = id.to_string();
                if self.forbidden_schemas.iter().any(|listed| listed.trim().eq_ignore_ascii_case(&name)) {
                    return Ok(Lookup::Found(Writer::Unusable(FORBIDDEN.to_owned())));
                }
                Err(self.http.error(format!(
                    "accepts the login, but forbids reading schema {id} (403). Let it read that schema's subject and \
                     those that it refers to, or take its records for unreadable with [registry] forbidden_schemas = \
                     [\"{id}\"]"
                )))
            }
            outcome => outcome,
        }
    }

    fn look_up(&self, id: SchemaId) -> Result<Lookup, RegistryError> {
        if matches!(id, SchemaId::Number(_)) && !self.context.is_stated && !self.topics.is_empty() {
            // A login may be allowed to read schemas, and not to list subjects.
            let answer = self.http.get("/subjects")?;
            match answer.body.as_array() {
                Some(subjects) => self.check_context(subjects)?,
                None if matches!(answer.status, 401 | 429 | 500..) => return Err(self.http.unexpected(&answer)),
                None => {}
            }
        }
        loop {
            let entry = match id {
                SchemaId::Number(_) => self.entry(&self.context.narrow(&format!("/schemas/ids/{id}"), "subject"))?,
                SchemaId::Guid(_) => self.entry(&format!("/schemas/guids/{id}"))?,
                SchemaId::Fingerprint(print) => self.entry_with_fingerprint(print)?,
            };
            if let Some(entry) = entry {
                self.missing_since.lock().take_if(|since| since.elapsed() < GRACE);
                return self.compile(&entry).map(Lookup::Found);
            }
            if !self.is_in_grace() {
                return Ok(Lookup::Missing);
            }
            std::thread::sleep(GRACE / 6);
        }
    }

    fn is_in_grace(&self) -> bool {
        let mut since = self.missing_since.lock();
        since.take_if(|since| since.elapsed() > NO_GRACE_FOR);
        since.get_or_insert_with(Instant::now).elapsed() < GRACE
    }

    /// `None` where the registry works and has nothing at the path.
    fn find(&self, path: &str, is_wanted: fn(&Value) -> bool) -> Result<Option<Value>, RegistryError> {
        const SCHEMA_NOT_FOUND: u64 = 40403;
        let answer = self.http.get(path)?;
        match answer.status {
            200 if is_wanted(&answer.body) => Ok(Some(answer.body)),
            404 if answer.body["error_code"] == SCHEMA_NOT_FOUND => Ok(None),
            // An older registry that lacks the route says this, but so does a proxy with nothing behind it.
            400 | 404 | 405 | 422 => self.subjects().map(|_| None),
            _ => Err(self.http.unexpected(&answer)),
        }
    }

    fn entry(&self, path: &str) -> Result<Option<Value>, RegistryError> {
        self.find(path, |entry| entry["schema"].is_string())
    }

    fn entry_with_fingerprint(&self, print: [u8; 8]) -> Result<Option<Value>, RegistryError> {
        let has_print = |entry: &&Value| {
            avro::parse(text_of(entry), &[]).is_ok_and(|(schema, _)| fingerprints(&schema).contains(&print))
        };
        let (mut path, mut offset, mut previous) = ("/schemas".to_owned(), 0, Vec::new());
        // The first request is one that any registry with the route understands, and is mostly enough.
        for number in 0..=MAX_PAGES {
            let page = self.find(&self.context.narrow(&path, "subjectPrefix"), Value::is_array)?;
            let Some(Value::Array(page)) = page else { return Ok(None) };
            if let Some(entry) = page.iter().find(has_print) {
                return Ok(Some(entry.clone()));
            }
            if number > 0 {
                // A short page need not be the last. A registry that knows no pages repeats itself.
                if page.is_empty() || page == previous {
                    return Ok(None);
                }
                (offset, previous) = (offset + page.len(), page);
            }
            path = format!("/schemas?deleted=true&offset={offset}&limit={PAGE}");
        }
        Err(self.http.error("lists too many schemas to search for a fingerprint: send with the schema's id instead"))
    }

    fn compile(&self, entry: &Value) -> Result<Writer, RegistryError> {
        let is_json = match entry["schemaType"].as_str() {
            None | Some("AVRO") => false,
            Some("JSON") => true,
            Some(_) => return Ok(Writer::Unusable("the record's schema is neither Avro nor JSON Schema".to_owned())),
        };
        // JSON is read without its schema, so what that refers to matters only for the rules.
        let references = if is_json && entry["ruleSet"].is_null() { Vec::new() } else { self.references(entry)? };
        if rules::encrypts(entry, &references) {
            return Ok(Writer::Unusable(rules::ENCRYPTED.to_owned()));
        }
        if is_json {
            return Ok(Writer::Json);
        }
        let plan = avro::parse(text_of(entry), &references.iter().map(text_of).collect::<Vec<_>>())
            .map_err(|_| "the record's schema is not valid Avro, or refers to one that is missing".to_owned())
            .and_then(|(schema, references)| Plan::new(&schema, &references));
        Ok(plan.map_or_else(Writer::Unusable, |plan| Writer::Avro(Arc::new(plan))))
    }

    /// The entries that `entry` refers to, directly or not, those that others need first.
    fn references(&self, entry: &Value) -> Result<Vec<Value>, RegistryError> {
        let listed = |entry: &Value| entry["references"].as_array().cloned().unwrap_or_default();
        let (mut wanted, mut found) = (listed(entry), Vec::new());
        for _ in 0..MAX_REFERENCES {
            let Some(reference) = wanted.pop() else { break };
            let subject = self.context.subject(reference["subject"].as_str().unwrap_or_default());
            let version = reference["version"].as_i64().unwrap_or(-1);
            if let Some(entry) = self.entry(&format!("{subject}/versions/{version}?deleted=true"))? {
                wanted.extend(listed(&entry));
                found.retain(|known| text_of(known) != text_of(&entry));
                found.insert(0, entry);
            }
        }
        Ok(found)
    }
}

fn text_of(entry: &Value) -> &str {
    entry["schema"].as_str().unwrap_or_default()
}
