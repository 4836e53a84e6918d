//! Kafka records to events. Each record's first bytes, or its header, tell its encoding.

use std::sync::Arc;

use assent_core::{ConsentEvent, DatasetRequest, LinkEvent, Placeholders, PolicyRevision, TableFormat, Zone};
use serde_json::Value;

use crate::{
    Registry,
    avro::{BUILT_IN, Input, Plan, SINGLE_OBJECT_MARK},
    consent::Fields,
    json::Scanner,
    keys::{Members, same_key},
    limits,
    link::LinkFields,
    policy,
    record_key::KeyNames,
    registry::{Lookup, Lookups, SchemaId, Writer},
    request, salvage,
    scalar::Times,
};

/// A record's value or key, with its `__value_schema_id` or `__key_schema_id` header.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub value: &'a [u8],
    pub schema_header: Option<&'a [u8]>,
}

#[derive(Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// The record is bad. `cause` quotes none of it; `names` are the subjects, or datasets, that it seems to be about.
    #[error("{cause}")]
    Unreadable { cause: String, names: Vec<String> },
    /// The record may be fine, but the registry cannot say just now. Try the same record again.
    #[error("{0}")]
    Unavailable(String),
}

/// Reads JSON, single-object Avro, and Avro or JSON in Confluent's framing. It remembers the writers' schemas.
#[derive(Clone)]
pub struct Decoder {
    times: Times<'static>,
    person_key_field: Option<Arc<str>>,
    placeholders: Placeholders,
    lookups: Option<Lookups>,
    writers: Vec<(SchemaId, Writer)>,
}

/// A record without its framing.
enum Body<'a, 'p> {
    Json(&'a [u8]),
    Avro(&'p Plan, &'a [u8]),
    /// Data whose schema cannot be had, and why.
    Unknown(&'a [u8], String),
}

const MAX_WRITERS: usize = 256;
const NO_REGISTRY: &str = "the record is in Schema Registry framing, but no registry is configured: set [registry] url";
const AMBIGUOUS_KEY: &str = "the value is null, and the key's fields may name a person or a row of some table: \
    set [service] person_key_field to the field that is the person";
const UNKNOWN_FINGERPRINT: &str =
    "the record is single-object Avro of an unknown schema: use the one in schemas/, or put yours in a Schema Registry";

impl<'a> Record<'a> {
    /// A record with no schema header.
    pub fn new(value: &'a [u8]) -> Self {
        Self { value, schema_header: None }
    }

    /// The schema that the record names, and the bytes that were written with it.
    #[inline]
    fn framing(self) -> Option<(SchemaId, &'a [u8])> {
        match self.schema_header.and_then(confluent_id) {
            Some((id, _)) => Some((id, self.value)),
            None => match self.value.strip_prefix(&SINGLE_OBJECT_MARK) {
                Some(rest) => rest.split_first_chunk().map(|(print, body)| (SchemaId::Fingerprint(*print), body)),
                None => confluent_id(self.value),
            },
        }
    }
}

/// Whether the bytes are single-object Avro in one of Assent's own schemas.
#[inline]
pub fn is_own_single_object(bytes: &[u8]) -> bool {
    let print = bytes.strip_prefix(&SINGLE_OBJECT_MARK).and_then(<[u8]>::first_chunk);
    print.is_some_and(|print| BUILT_IN.iter().any(|own| own.fingerprints.contains(print)))
}

#[inline]
fn confluent_id(bytes: &[u8]) -> Option<(SchemaId, &[u8])> {
    match bytes.split_first()? {
        (0, rest) => {
            let (id, body) = rest.split_first_chunk()?;
            Some(i32::from_be_bytes(*id)).filter(|&id| id > 0).map(|id| (SchemaId::Number(id), body))
        }
        (1, rest) => rest.split_first_chunk().map(|(guid, body)| (SchemaId::Guid(*guid), body)),
        _ => None,
    }
}

impl Decoder {
    /// `zone` is that of times written without one.
    pub fn new(zone: Zone, registry: Option<Arc<Registry>>) -> Self {
        Self {
            times: Times::new(zone),
            person_key_field: None,
            placeholders: Placeholders::default(),
            lookups: registry.map(Lookups::new),
            writers: Vec::new(),
        }
    }

    /// For a reader with other work to do: a registry that is slow to answer gives `Unavailable` within 100 ms, while
    /// the look-up goes on for the next try.
    pub fn impatient(mut self) -> Self {
        self.lookups.iter_mut().for_each(|lookups| lookups.impatient = true);
        self
    }

    /// Names the field of a structured key that is the person, beside `subject`.
    pub fn with_person_key_field(mut self, field: Option<&str>) -> Self {
        self.person_key_field = field.map(Arc::from);
        self
    }

    /// Adds to the names that are placeholders in a link.
    pub fn with_link_placeholders(mut self, names: &[String]) -> Self {
        self.placeholders = Placeholders::with(names);
        self
    }

    #[doc(hidden)]
    pub fn placeholders(&self) -> &Placeholders {
        &self.placeholders
    }

    /// Reads and checks a consent event, which borrows from the record.
    #[inline]
    pub fn consent<'a>(&mut self, record: Record<'a>) -> Result<ConsentEvent<'a>, DecodeError> {
        let times = self.times;
        let body = self.body(record)?;
        let unreadable = |cause| body.unreadable(cause, &["subject"]);
        limits::check("the event", record.value.len(), limits::EVENT_BYTES).map_err(unreadable)?;
        let mut fields = Fields::new();
        body.fill(&mut fields).map_err(unreadable)?;
        fields.event(times).map_err(unreadable)
    }

    /// The same for a link event. An unreadable one names both its subject and its identifier.
    pub fn link<'a>(&mut self, record: Record<'a>) -> Result<LinkEvent<'a>, DecodeError> {
        let times = self.times;
        let body = self.body(record)?;
        let unreadable = |cause| body.unreadable(cause, &["subject", "identifier"]);
        limits::check("the event", record.value.len(), limits::EVENT_BYTES).map_err(unreadable)?;
        let mut fields = LinkFields::default();
        body.read(
            &mut fields,
            |json, fields| Ok(json.link(fields)?),
            |plan, input, fields| Ok(plan.link(input, fields)?),
        )
        .map_err(unreadable)?;
        fields.event(times).map_err(unreadable)
    }

    pub fn policy(&mut self, record: Record<'_>) -> Result<PolicyRevision, DecodeError> {
        self.read_policy(record, policy::revision)
    }

    /// For a revision that the log already holds. A lifetime under another name applies, and comes with a warning.
    pub fn logged_policy(&mut self, record: Record<'_>) -> Result<(PolicyRevision, Option<String>), DecodeError> {
        self.read_policy(record, policy::logged_revision)
    }

    fn read_policy<T>(
        &mut self,
        record: Record<'_>,
        read: fn(&Members, Times<'_>) -> Result<T, String>,
    ) -> Result<T, DecodeError> {
        let times = self.times;
        let body = self.body(record)?;
        let members = limits::check("the policy revision", record.value.len(), limits::POLICY_BYTES)
            .and_then(|()| body.members());
        members.and_then(|members| read(&members, times)).map_err(|cause| body.unreadable(cause, &["policy"]))
    }

    /// A request for a table is unreadable here, since the type has no place for its format.
    pub fn request(&mut self, record: Record<'_>) -> Result<DatasetRequest, DecodeError> {
        match self.any_request(record)? {
            (request, None) => Ok(request),
            (request, Some(_)) => Err(DecodeError::Unreadable {
                cause: "`format` is not one of jsonld, ntriples and avro".to_owned(),
                names: vec![request.dataset.to_string()],
            }),
        }
    }

    /// A request, and the format of the table that it asks for, if it does.
    pub fn any_request(&mut self, record: Record<'_>) -> Result<(DatasetRequest, Option<TableFormat>), DecodeError> {
        let times = self.times;
        let body = self.body(record)?;
        let members =
            limits::check("the request", record.value.len(), limits::REQUEST_BYTES).and_then(|()| body.members());
        members
            .and_then(|members| request::request(&members, times))
            .map_err(|cause| body.unreadable(cause, &["dataset"]))
    }

    /// Any JSON or Avro record. Avro's times and decimals come as text, and its binary data as hexadecimal.
    pub fn json(&mut self, record: Record<'_>) -> Result<Value, DecodeError> {
        let body = self.body(record)?;
        let value = limits::check("the row", record.value.len(), limits::ROW_BYTES).and_then(|()| body.json());
        value.map_err(|cause| DecodeError::Unreadable { cause, names: Vec::new() })
    }

    /// Every plausible reading of a key: text, JSON, Avro, or a binary integer or UUID. It fails only as `Unavailable`.
    pub fn key_names(&mut self, key: Record<'_>) -> Result<Vec<String>, DecodeError> {
        self.read_key(key).map(|key| key.names)
    }

    /// Who withdraws by a null value under this key. It is unreadable if the key's fields may be anything but a person.
    pub fn withdrawing_names(&mut self, key: Record<'_>) -> Result<Vec<String>, DecodeError> {
        match self.read_key(key)? {
            KeyNames { names, is_ambiguous: true } => {
                Err(DecodeError::Unreadable { cause: AMBIGUOUS_KEY.to_owned(), names })
            }
            KeyNames { names, .. } => Ok(names),
        }
    }

    fn read_key(&mut self, key: Record<'_>) -> Result<KeyNames, DecodeError> {
        let field = self.person_key_field.clone();
        let plain = |bytes| KeyNames::of_bytes(bytes, field.as_deref());
        let body = self.body(key)?;
        let mut read = match &body {
            Body::Json(bytes) => plain(bytes),
            Body::Avro(..) => body.json().map(|key| KeyNames::of_value(&key, field.as_deref())).unwrap_or_default(),
            Body::Unknown(bytes, _) => {
                let mut input = Input::new(bytes);
                let number = input.long().ok().filter(|_| input.end().is_ok()).map(|number| number.to_string());
                let names = number.into_iter().chain(salvage::from_unknown_avro(bytes)).collect();
                KeyNames { names, is_ambiguous: false }
            }
        };
        // A binary integer may start like a framed record.
        if key.schema_header.is_none() && !matches!(body, Body::Json(_)) {
            read.names.extend(plain(key.value).names);
        }
        Ok(KeyNames { names: salvage::tidy(read.names), ..read })
    }

    #[inline]
    fn body<'a>(&mut self, record: Record<'a>) -> Result<Body<'a, '_>, DecodeError> {
        let Some((id, bytes)) = record.framing() else { return Ok(Body::Json(record.value)) };
        if let SchemaId::Fingerprint(print) = id
            && let Some(own) = BUILT_IN.iter().find(|own| own.fingerprints.contains(&print))
        {
            return Ok(Body::Avro(&own.plan, bytes));
        }
        let index = match self.writers.iter().position(|(known, _)| *known == id) {
            Some(index) => index,
            None => match self.fetch(id)? {
                Ok(index) => index,
                Err(cause) => return Ok(Body::Unknown(bytes, cause)),
            },
        };
        Ok(match &self.writers[index].1 {
            Writer::Avro(plan) => Body::Avro(plan, bytes),
            Writer::Json => Body::Json(bytes),
            Writer::Unusable(cause) => Body::Unknown(bytes, cause.clone()),
        })
    }

    /// The writer's place in `writers`, or why it has none.
    #[cold]
    fn fetch(&mut self, id: SchemaId) -> Result<Result<usize, String>, DecodeError> {
        let found = self.lookups.as_mut().map(|lookups| lookups.writer(id)).transpose();
        Ok(match (found.map_err(|error| DecodeError::Unavailable(error.to_string()))?, id) {
            (Some(Lookup::Found(writer)), _) => {
                if self.writers.len() == MAX_WRITERS {
                    self.writers.clear();
                }
                self.writers.push((id, writer));
                Ok(self.writers.len() - 1)
            }
            (_, SchemaId::Fingerprint(_)) => Err(UNKNOWN_FINGERPRINT.to_owned()),
            (Some(Lookup::Missing), _) => Err("the registry does not have the schema that the record names".to_owned()),
            (None, _) => Err(NO_REGISTRY.to_owned()),
        })
    }
}

impl<'a> Body<'a, '_> {
    #[inline]
    fn fill(&self, fields: &mut Fields<'a>) -> Result<(), String> {
        self.read(
            fields,
            |scanner, fields| Ok(scanner.consent(fields)?),
            |plan, input, fields| Ok(plan.consent(input, fields)?),
        )
    }

    fn members(&self) -> Result<Members, String> {
        self.read((), |scanner, ()| Ok(scanner.members()?), |plan, input, ()| plan.members(input))
    }

    fn json(&self) -> Result<Value, String> {
        self.read((), |scanner, ()| Ok(scanner.any()?), |plan, input, ()| Ok(plan.json(input)?))
    }

    /// Reads one value, which must take up the whole body. Whichever reader runs gets `state`.
    #[inline]
    fn read<S, T>(
        &self,
        state: S,
        json: impl FnOnce(&mut Scanner<'a>, S) -> Result<T, String>,
        avro: impl FnOnce(&Plan, &mut Input<'a>, S) -> Result<T, String>,
    ) -> Result<T, String> {
        match self {
            Self::Avro(plan, bytes) => {
                let mut input = Input::new(bytes);
                let value = avro(plan, &mut input, state)?;
                input.end()?;
                Ok(value)
            }
            Self::Json(bytes) => {
                let text = str::from_utf8(bytes).map_err(|_| "the record is neither JSON in UTF-8 nor framed Avro")?;
                let mut scanner = Scanner::new(text.trim_start_matches('\u{feff}'));
                let value = json(&mut scanner, state)?;
                scanner.end()?;
                Ok(value)
            }
            Self::Unknown(_, cause) => Err(cause.clone()),
        }
    }

    #[cold]
    fn unreadable(&self, cause: String, fields: &[&str]) -> DecodeError {
        let by_plan = |plan: &Plan, bytes| plan.salvage(bytes, |name| fields.iter().any(|field| same_key(name, field)));
        let in_text = |bytes| fields.iter().flat_map(|field| salvage::from_text(bytes, field)).collect();
        let names = match *self {
            Self::Json(bytes) => in_text(bytes),
            Self::Avro(plan, bytes) => by_plan(plan, bytes),
            Self::Unknown(bytes, _) => {
                let fits = |plan: &&Plan| Body::Avro(plan, bytes).json().is_ok();
                match BUILT_IN.iter().map(|own| &own.plan).find(fits) {
                    Some(plan) => by_plan(plan, bytes),
                    None if salvage::printable(bytes).is_some_and(|text| text.starts_with('{')) => in_text(bytes),
                    // A guess may hold a person for a while, but must not fail some other dataset.
                    None if fields.contains(&"subject") => salvage::from_unknown_avro(bytes),
                    None => Vec::new(),
                }
            }
        };
        DecodeError::Unreadable { cause, names: salvage::tidy(names) }
    }
}

/// Leaves the names out, to keep them out of logs.
impl std::fmt::Debug for DecodeError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Unreadable { cause, names } => write!(formatter, "Unreadable({cause:?}, {} names)", names.len()),
            Self::Unavailable(cause) => write!(formatter, "Unavailable({cause:?})"),
        }
    }
}
