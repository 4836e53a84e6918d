//! The consent event, as forms send it.

use std::{borrow::Cow, fmt, str::FromStr};

use serde::Serialize;

use crate::{Act, EventId, Kind, Name, Origin, Subject, Timestamp, name::trim};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Status {
    Given,
    Refused,
    Withdrawn,
    Erased,
}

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
    pub registered_on: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub valid_until: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_id: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub given_by: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "Option::is_none")]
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
        Act {
            kind,
            at,
            policy: present(&self.policy).map(Name::new),
            version: present(&self.version).map(Name::new),
            purpose: present(&self.purpose).map(Name::new),
            valid_until: self.valid_until,
            event_id: self.event_id.as_deref().and_then(EventId::new),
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

/// The statuses of the W3C Data Privacy Vocabulary. Only the first two are a yes.
const DPV_STATUSES: [(&str, Status); 10] = [
    ("ConsentGiven", Status::Given),
    ("RenewedConsentGiven", Status::Given),
    ("ConsentRefused", Status::Refused),
    ("ConsentRequested", Status::Refused),
    ("ConsentRequestDeferred", Status::Refused),
    ("ConsentUnknown", Status::Refused),
    ("ConsentWithdrawn", Status::Withdrawn),
    ("ConsentRevoked", Status::Withdrawn),
    ("ConsentExpired", Status::Withdrawn),
    ("ConsentInvalidated", Status::Withdrawn),
];

impl Status {
    pub const ALL: [Self; 4] = [Self::Given, Self::Refused, Self::Withdrawn, Self::Erased];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Given => "GIVEN",
            Self::Refused => "REFUSED",
            Self::Withdrawn => "WITHDRAWN",
            Self::Erased => "ERASED",
        }
    }
}

impl FromStr for Status {
    type Err = EventError;

    /// Reads our names and DPV's (bare, with `dpv:`, or as an IRI), in any case.
    fn from_str(text: &str) -> Result<Self, EventError> {
        let text = trim(text);
        if let Some(status) = Self::ALL.into_iter().find(|status| text.eq_ignore_ascii_case(status.as_str())) {
            return Ok(status);
        }
        let lower = text.to_ascii_lowercase();
        let term = ["dpv:", "https://w3id.org/dpv#"].iter().find_map(|prefix| lower.strip_prefix(prefix));
        let known = DPV_STATUSES.iter().find(|(name, _)| term.unwrap_or(&lower).eq_ignore_ascii_case(name));
        known.map(|(_, status)| *status).ok_or(EventError::UnknownStatus)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}
