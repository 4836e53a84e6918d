//! A client for Confluent's Schema Registry API.
//!
//! A record is bad only once a working registry has said, for a while, that it lacks the schema. Everything else,
//! refused credentials included, is an outage: the caller waits and skips nothing.

mod http;
mod lookups;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use apache_avro::Schema;
use assent_core::EventId;
use parking_lot::Mutex;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use self::http::Http;
pub use self::http::{RegistryError, RegistrySettings};
pub(crate) use self::lookups::Lookups;
use crate::avro::{Plan, fingerprints};

/// A replica may not have heard yet of a schema that was registered a moment ago.
const GRACE: Duration = Duration::from_secs(3);
/// After a wait in vain there is no other for this long, so that a run of junk records cannot stall the reader.
const NO_GRACE_FOR: Duration = Duration::from_secs(60);
const MAX_REFERENCES: usize = 100;
const PATH_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SchemaId {
    Number(i32),
    Guid([u8; 16]),
    Fingerprint([u8; 8]),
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
    /// Since when the registry has been denying a schema.
    missing_since: Mutex<Option<Instant>>,
}

impl Registry {
    /// Checks the settings, but does not connect.
    pub fn new(settings: &RegistrySettings) -> Result<Self, RegistryError> {
        Ok(Self { http: Http::new(settings)?, missing_since: Mutex::new(None) })
    }

    /// Whether a registry answers at the address and accepts the credentials.
    pub fn check(&self) -> Result<(), RegistryError> {
        let answer = self.http.get("/subjects")?;
        if answer.status == 200 && answer.body.is_array() { Ok(()) } else { Err(self.http.unexpected(&answer)) }
    }

    /// Registers an Avro schema, unless it is there already, and gives its id.
    pub fn register(&self, subject: &str, schema: &str) -> Result<u32, RegistryError> {
        let answer = self.http.post(&versions_of(subject), &json!({ "schema": schema }))?;
        let id = answer.body["id"].as_u64().filter(|_| answer.status == 200).and_then(|id| id.try_into().ok());
        id.ok_or_else(|| self.http.unexpected(&answer))
    }

    fn writer(&self, id: SchemaId) -> Result<Lookup, RegistryError> {
        loop {
            let entry = match id {
                SchemaId::Number(id) => self.entry(&format!("/schemas/ids/{id}"))?,
                SchemaId::Guid(guid) => self.entry(&format!("/schemas/guids/{}", EventId::Uuid(guid)))?,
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
            400 | 404 | 405 | 422 => self.check().map(|()| None),
            _ => Err(self.http.unexpected(&answer)),
        }
    }

    fn entry(&self, path: &str) -> Result<Option<Value>, RegistryError> {
        self.find(path, |entry| entry["schema"].is_string())
    }

    fn entry_with_fingerprint(&self, print: [u8; 8]) -> Result<Option<Value>, RegistryError> {
        let Some(Value::Array(entries)) = self.find("/schemas", Value::is_array)? else { return Ok(None) };
        let has_print =
            |entry: &Value| Schema::parse_str(text_of(entry)).is_ok_and(|own| fingerprints(&own).contains(&print));
        Ok(entries.into_iter().find(has_print))
    }

    fn compile(&self, entry: &Value) -> Result<Writer, RegistryError> {
        match entry["schemaType"].as_str() {
            None | Some("AVRO") => {}
            Some("JSON") => return Ok(Writer::Json),
            Some(_) => return Ok(Writer::Unusable("the record's schema is neither Avro nor JSON Schema".to_owned())),
        }
        let references = self.references(entry)?;
        let plan = Schema::parse_str_with_list(text_of(entry), references.iter().map(text_of))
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
            let versions = versions_of(reference["subject"].as_str().unwrap_or_default());
            let version = reference["version"].as_i64().unwrap_or(-1);
            if let Some(entry) = self.entry(&format!("{versions}/{version}?deleted=true"))? {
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

fn versions_of(subject: &str) -> String {
    format!("/subjects/{}/versions", utf8_percent_encode(subject, PATH_SEGMENT))
}
