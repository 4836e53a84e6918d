//! From one row to what it says.

use assent_codec::{Decoder, Record, limits};
use assent_core::{
    ConsentEvent, Identifier, LinkAction, LinkEvent, LogicalTable, Name, Row, RowBuf, Status, Subject, Timestamp, Zone,
};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use siphasher::sip128::SipHasher13;

use super::{
    Event, ImportSettings,
    settings::{IGNORED, folded},
    template::{Template, dotted_name, member, text_of},
};
use crate::{Source, SourceError};

const NOT_LISTED: &str =
    "the value of `status` is not listed: add it to `given`, `withdrawn`, `refused`, `erased` or `ignored`";
const UNDATED: &str = "a yes needs its own time or id, or else a replay would be a new yes";

/// An import whose settings have been checked.
#[derive(Clone)]
pub struct Import {
    pub name: String,
    pub settings: ImportSettings,
    /// `None` for a webhook.
    pub source: Option<Source>,
    pub(super) table: LogicalTable,
    pub(super) columns: Vec<Identifier>,
    templates: Vec<(&'static str, Template)>,
    pub(super) zone: Zone,
}

pub(super) struct Reading {
    pub about: About,
    /// `None` for a row that is ignored.
    pub event: Option<Event>,
    /// The row's own time. Without one, the event has the time at which it was seen.
    pub stated: Option<Timestamp>,
    /// It stays the same for as long as the row gives the same answer.
    pub digest: u64,
}

/// Whom and what a row is about: all that it takes to end what the row has said.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct About {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    identifier: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    policy: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    purpose: Option<String>,
}

/// The same in every process and release, since it is stored.
pub(super) fn hash(parts: &[Option<&str>]) -> u128 {
    SipHasher13::new().hash(&serde_json::to_vec(parts).unwrap_or_default()).as_u128()
}

impl Reading {
    pub fn is_yes(&self) -> bool {
        matches!(&self.event, Some(Event::Consent(event)) if event.status == Status::Given)
    }
}

impl About {
    /// The same for all spellings.
    pub fn identity(&self) -> u128 {
        let [subject, identifier] = [&self.subject, &self.identifier].map(|name| Subject::new(name.as_deref()?));
        let [policy, purpose] = [&self.policy, &self.purpose].map(|name| Some(Name::new(name.as_deref()?).folded()));
        hash(&[
            subject.as_ref().map(Subject::identity),
            identifier.as_ref().map(Subject::identity),
            policy.as_deref(),
            purpose.as_deref(),
        ])
    }

    /// What follows when the row goes: a withdrawal, or the end of a link.
    pub fn ending(&self, at: Timestamp, source: String) -> Option<Event> {
        let subject = Subject::new(self.subject.clone()?)?;
        let Some(identifier) = self.identifier.clone() else {
            let (policy, purpose) = (self.policy.clone().map(Into::into), self.purpose.clone().map(Into::into));
            let withdrawal = ConsentEvent::new(subject, Status::Withdrawn, at);
            return Some(Event::Consent(ConsentEvent { policy, purpose, source: Some(source.into()), ..withdrawal }));
        };
        let mut link = LinkEvent::new(subject, Subject::new(identifier)?, at);
        (link.action, link.source) = (LinkAction::Unlink, Some(source.into()));
        Some(Event::Link(link))
    }
}

impl Import {
    /// `zone` is that of times written without one. It does not reach for the source.
    pub fn new(name: &str, settings: &ImportSettings, zone: Zone) -> Result<Self, SourceError> {
        let wrong = |cause: &dyn std::fmt::Display| SourceError::Mismatch(format!("[imports.{name}]: {cause}"));
        if name.parse::<assent_core::DatasetName>().is_err() || name.trim() != name {
            return Err(wrong(&"its name may have up to 100 letters, digits, '-', '_' and '.'"));
        }
        settings.check().map_err(|cause| wrong(&cause))?;
        let source = settings.source().map(|source| Source::new(&format!("of import {name}"), &source)).transpose()?;
        if source.as_ref().is_some_and(Source::is_database) && settings.table.is_none() {
            return Err(wrong(&"a database needs a `table`"));
        }
        let table = dotted_name(settings.table.as_deref().unwrap_or("rows"))
            .map_err(|cause| wrong(&format_args!("`table` {cause}")))?;
        let (mut columns, mut templates) = (Vec::new(), Vec::new());
        for (field, text) in settings.templates() {
            templates.push((
                field,
                Template::parse(text, &mut columns).map_err(|cause| wrong(&format_args!("`{field}` {cause}")))?,
            ));
        }
        let (name, settings, table) = (name.to_owned(), settings.clone(), LogicalTable::Table(table));
        Ok(Self { name, settings, source, table, columns, templates, zone })
    }

    pub fn makes_links(&self) -> bool {
        self.settings.identifier.is_some()
    }

    /// It changes whenever the same rows could give other events.
    pub fn fingerprint(&self) -> String {
        let ImportSettings { table, time_is_consent, .. } = &self.settings;
        let (from, templates) =
            (self.settings.source().map(|source| source.identity()), Vec::from_iter(self.settings.templates()));
        let all = serde_json::json!([from, table, templates, self.settings.lists(), time_is_consent, self.zone.name()]);
        format!("{:x}", hash(&[Some(&all.to_string())]))
    }

    /// The `source` of its events, unless it has a template for that.
    pub(super) fn label(&self) -> String {
        format!("import:{}", self.name)
    }

    /// What one object that was posted to a webhook says. The error is for a yes that a replay would repeat.
    pub fn posted(&self, object: &Value, now: Timestamp) -> Result<Option<Event>, &'static str> {
        if !object.is_object() {
            return Err("expected a JSON object, or an array of them");
        }
        match self.read_object(object, now) {
            Reading { event: Some(Event::Consent(yes)), stated: None, .. }
                if yes.status == Status::Given && yes.event_id.is_none() =>
            {
                Err(UNDATED)
            }
            Reading { event: Some(Event::Link(link)), stated: None, .. } if link.verified => Err(UNDATED),
            reading => Ok(reading.event),
        }
    }

    pub(super) fn read_object(&self, object: &Value, seen: Timestamp) -> Reading {
        let cells: Vec<_> = self.columns.iter().map(|column| member(object, column).and_then(text_of)).collect();
        self.read(RowBuf::from_iter(cells.iter().map(Option::as_deref)).row(), seen)
    }

    /// For a record that cannot be used. It holds whomever it is `about`.
    pub(super) fn held(&self, about: About, cause: &str) -> Reading {
        let fields = serde_json::to_value(&about).ok().and_then(|fields| fields.as_object().cloned());
        self.unreadable(about, fields.unwrap_or_default(), cause)
    }

    pub(super) fn read(&self, row: Row<'_>, seen: Timestamp) -> Reading {
        let filled = self
            .templates
            .iter()
            .filter_map(|(field, template)| Some(((*field).to_owned(), template.fill(row)?.into())));
        let mut fields: Map<String, Value> = filled.collect();
        let text = |field: &str| fields.get(field).and_then(Value::as_str);
        let name = |field| text(field).filter(|name| name.len() <= limits::FIELD_BYTES).map(str::to_owned);
        let about = About {
            subject: name("subject"),
            identifier: name("identifier"),
            policy: name("policy"),
            purpose: name("purpose"),
        };
        let status =
            if self.makes_links() { Some("LINK".to_owned()) } else { self.status(text("status").unwrap_or_default()) };
        let is_yes = status.as_deref().is_some_and(|status| status.parse() == Ok(Status::Given));
        let of_yes = ["version", "valid_until", "event_id"].map(|field| text(field).filter(|_| is_yes));
        let answer = [
            status.as_deref().or(text("status")),
            text("verified"),
            // A no with a new time may be a second no, after a yes that came another way.
            text("registered_on").filter(|_| self.settings.time_is_consent || !(is_yes || self.makes_links())),
        ];
        let digest = hash(&[&of_yes[..], &answer].concat()) as u64;

        if status.as_deref() == Some(IGNORED) || (self.makes_links() && text("identifier").is_none()) {
            return Reading { about, event: None, stated: None, digest };
        }
        fields.entry("source").or_insert_with(|| self.label().into());
        match status.ok_or_else(|| NOT_LISTED.to_owned()).and_then(|status| self.decode(fields.clone(), status, seen)) {
            Ok((event, stated)) => Reading { about, event: Some(event), stated, digest },
            Err(cause) => self.unreadable(about, fields, &cause),
        }
    }

    /// With no lists, the values are Assent's own words.
    fn status(&self, value: &str) -> Option<String> {
        let (lists, wanted) = (self.settings.lists(), folded(value));
        if lists.iter().all(|(_, values)| values.is_empty()) {
            return value.parse::<Status>().ok().map(|_| value.to_owned());
        }
        lists
            .iter()
            .find(|(_, values)| values.iter().any(|own| folded(own) == wanted))
            .map(|(status, _)| (*status).to_owned())
    }

    /// A no counts from when it was `seen` if its time cannot be read. A yes does so only if it has none.
    fn decode(
        &self,
        mut fields: Map<String, Value>,
        status: String,
        seen: Timestamp,
    ) -> Result<(Event, Option<Timestamp>), String> {
        fields.insert(if self.makes_links() { "action" } else { "status" }.to_owned(), status.into());
        let read = |fields: &Map<String, Value>| {
            let (mut decoder, json) = (Decoder::new(self.zone, None), serde_json::to_vec(fields).unwrap_or_default());
            let event = match self.makes_links() {
                true => {
                    decoder.link(Record::new(&json)).map(|link| (link.registered_on, Event::Link(link.into_owned())))
                }
                false => decoder
                    .consent(Record::new(&json))
                    .map(|event| (event.registered_on, Event::Consent(event.into_owned()))),
            };
            event.map_err(|error| error.to_string())
        };
        let cause = match read(&fields) {
            Ok((time, event)) => return Ok((event, Some(time))),
            Err(cause) => cause,
        };
        let has_time = fields.insert("registered_on".to_owned(), seen.to_string().into()).is_some();
        match read(&fields) {
            Ok((_, event)) if !(event.is_yes() && (has_time || self.settings.time_is_consent)) => Ok((event, None)),
            Err(other) if !has_time => Err(other),
            _ => Err(cause),
        }
    }

    fn unreadable(&self, about: About, mut fields: Map<String, Value>, cause: &str) -> Reading {
        // With no status, or no action that is known, no instance can read it.
        let status = fields.remove("status").unwrap_or_default();
        let digest = !hash(&[status.as_str(), Some(cause)]) as u64;
        fields.retain(|_, value| value.as_str().is_none_or(|text| text.len() <= limits::FIELD_BYTES));
        if self.makes_links() {
            fields.insert("action".to_owned(), "?".into());
        } else {
            let shown: Option<String> = status.as_str().map(|text| text.chars().take(200).collect());
            fields.insert("value_of_status".to_owned(), shown.into());
        }
        let (value, cause) = (Value::from(fields).to_string(), format!("import {}: {cause}", self.name));
        Reading {
            event: Some(Event::Unreadable { subject: about.subject.clone(), value, cause }),
            about,
            stated: None,
            digest,
        }
    }
}
