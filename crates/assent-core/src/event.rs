//! The consent event, as forms send it.

use std::borrow::Cow;

use serde::{Serialize, Serializer, ser::SerializeMap};

use crate::{Act, DpvStatus, EventId, Kind, Name, Origin, Status, Subject, Timestamp, name::trim};

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ConsentEvent<'a> {
    pub subject: Subject<'a>,
    pub status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub policy: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub version: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub purpose: Option<Cow<'a, str>>,
    #[serde(flatten, serialize_with = "time_and_period")]
    pub registered_on: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_until: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_id: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub given_by: Option<Cow<'a, str>>,
    /// May end in a [`DpvStatus`].
    #[serde(flatten, serialize_with = "source_and_status", skip_serializing_if = "Option::is_none")]
    pub source: Option<Cow<'a, str>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EventError {
    #[error("`status` is not one of GIVEN, REFUSED, WITHDRAWN and ERASED")]
    UnknownStatus,
    #[error("a {status} event needs `{field}`")]
    Missing { status: Status, field: &'static str },
}

impl<'a> ConsentEvent<'a> {
    /// An event with none of the optional fields.
    pub fn new(subject: Subject<'a>, status: Status, registered_on: Timestamp) -> Self {
        Self {
            subject,
            status,
            registered_on,
            policy: None,
            version: None,
            purpose: None,
            valid_until: None,
            event_id: None,
            given_by: None,
            source: None,
        }
    }

    /// Checks that the event has the fields that its status needs.
    #[inline]
    pub fn check(&self) -> Result<(), EventError> {
        if matches!(self.status, Status::Given | Status::Refused) {
            for (field, value) in [("policy", &self.policy), ("purpose", &self.purpose)] {
                present(value).ok_or(EventError::Missing { status: self.status, field })?;
            }
        }
        Ok(())
    }

    /// The event as the rule reads it. With an origin, its time is at most the record's timestamp.
    #[inline]
    pub fn act(&self, origin: Option<Origin>) -> Act<'_> {
        let kind = Kind::from(self.status);
        let at = match origin {
            // Record timestamps are cut to milliseconds, which must not move a no back before a yes.
            Some(origin) if kind != Kind::Given && self.registered_on.millis() == origin.arrived.millis() => {
                self.registered_on
            }
            Some(origin) => self.registered_on.min(origin.arrived),
            None => self.registered_on,
        };
        // Each delivery of a grant from the future gets a later time, so its stated time is what tells its retries.
        let stated_time = || (kind == Kind::Given && at < self.registered_on).then(|| EventId::of(self.registered_on));
        Act {
            kind,
            at,
            policy: present(&self.policy).map(Name::new),
            version: present(&self.version).map(Name::new),
            purpose: present(&self.purpose).map(Name::new),
            valid_until: self.valid_until,
            event_id: self.event_id.as_deref().and_then(EventId::new).or_else(stated_time),
            given_by: present(&self.given_by),
            source: present(&self.source),
            origin,
        }
    }

    pub fn into_owned(self) -> ConsentEvent<'static> {
        let own = |text: Option<Cow<'_, str>>| text.map(|text| Cow::Owned(text.into_owned()));
        ConsentEvent {
            subject: self.subject.into_owned(),
            status: self.status,
            policy: own(self.policy),
            version: own(self.version),
            purpose: own(self.purpose),
            registered_on: self.registered_on,
            valid_until: self.valid_until,
            event_id: own(self.event_id),
            given_by: own(self.given_by),
            source: own(self.source),
        }
    }
}

#[inline]
fn present<'a>(text: &'a Option<Cow<'_, str>>) -> Option<&'a str> {
    text.as_deref().map(trim).filter(|text| !text.is_empty())
}

pub(crate) fn time_and_period<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
    let mut map = serializer.serialize_map(None)?;
    map.serialize_entry("registered_on", time)?;
    if !time.period().is_zero() {
        map.serialize_entry("precision_seconds", &time.period().as_secs())?;
    }
    map.end()
}

fn source_and_status<S: Serializer>(source: &Option<Cow<'_, str>>, serializer: S) -> Result<S::Ok, S::Error> {
    let (source, status) = DpvStatus::split(source.as_deref());
    let mut map = serializer.serialize_map(None)?;
    if let Some(source) = source {
        map.serialize_entry("source", source)?;
    }
    if let Some(status) = status {
        map.serialize_entry("dpv_status", status.as_str())?;
    }
    map.end()
}
