//! From the fields of a record, in whichever encoding, to a checked consent event.

use std::borrow::Cow;

use assent_core::{ConsentEvent, Lean, Status, Subject};

use crate::{
    keys::{self, Guarded, missing},
    limits,
    scalar::{EARLIEST_EPOCH_SECONDS, Scalar, Times},
};

/// What a key stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Field {
    Subject,
    Status,
    Policy,
    Version,
    Purpose,
    RegisteredOn,
    ValidUntil,
    EventId,
    GivenBy,
    Source,
    LikeVersion,
    LikeValidUntil,
}

pub(crate) const FIELD_NAMES: [&str; 10] = [
    "subject",
    "status",
    "policy",
    "version",
    "purpose",
    "registered_on",
    "valid_until",
    "event_id",
    "given_by",
    "source",
];

const VERSION: Guarded =
    Guarded { field: "version", slips: 1, synonyms: &["policyversion", "policyrevision", "versionid"] };
const VALID_UNTIL: Guarded = Guarded {
    field: "valid_until",
    slips: 2,
    synonyms: &[
        "expiration",
        "expirationdate",
        "expires",
        "expiresat",
        "expireson",
        "expiry",
        "expirydate",
        "until",
        "validthrough",
        "validtill",
        "validto",
    ],
};

impl Field {
    /// `None` for a key that is none of our business.
    #[inline]
    pub fn of(key: &str) -> Option<Self> {
        Self::exactly(key.as_bytes()).or_else(|| Self::loosely(key))
    }

    #[inline]
    fn exactly(key: &[u8]) -> Option<Self> {
        let (field, name): (_, &[u8]) = match (key.len(), key.first()?) {
            (7, b's') => (Self::Subject, b"subject"),
            (6, b's') if key[1] == b't' => (Self::Status, b"status"),
            (6, b's') => (Self::Source, b"source"),
            (6, b'p') => (Self::Policy, b"policy"),
            (7, b'v') => (Self::Version, b"version"),
            (7, b'p') => (Self::Purpose, b"purpose"),
            (13, _) => (Self::RegisteredOn, b"registered_on"),
            (12, _) => (Self::RegisteredOn, b"registeredon"),
            (11, _) => (Self::ValidUntil, b"valid_until"),
            (10, _) => (Self::ValidUntil, b"validuntil"),
            (8, b'e') => (Self::EventId, b"event_id"),
            (7, b'e') => (Self::EventId, b"eventid"),
            (8, b'g') => (Self::GivenBy, b"given_by"),
            (7, b'g') => (Self::GivenBy, b"givenby"),
            _ => return None,
        };
        (key == name).then_some(field)
    }

    fn loosely(key: &str) -> Option<Self> {
        let (mut buffer, mut length) = ([0; 16], 0);
        for letter in keys::letters(key) {
            *buffer.get_mut(length)? = u8::try_from(letter).unwrap_or(b'?');
            length += 1;
        }
        let key = &buffer[..length];
        Self::exactly(key)
            .or_else(|| VERSION.resembles(key).then_some(Self::LikeVersion))
            .or_else(|| VALID_UNTIL.resembles(key).then_some(Self::LikeValidUntil))
    }

    pub fn name(self) -> &'static str {
        FIELD_NAMES.get(self as usize).copied().unwrap_or_default()
    }
}

/// The values of one record.
pub(crate) struct Fields<'a> {
    values: [Scalar<'a>; 12],
    seen: u16,
    /// The fields that came twice with different values. Parsers disagree on which one wins, so neither does.
    contradicted: u16,
}

impl<'a> Fields<'a> {
    #[inline]
    pub fn new() -> Self {
        Self { values: [Scalar::Null; 12], seen: 0, contradicted: 0 }
    }

    #[inline]
    pub fn set(&mut self, field: Field, value: Scalar<'a>) {
        let bit = 1 << field as u16;
        if self.seen & bit != 0 && self.values[field as usize] != value {
            self.contradicted |= bit;
        }
        self.seen |= bit;
        self.values[field as usize] = value;
    }

    #[inline]
    fn get(&self, field: Field) -> Result<Scalar<'a>, String> {
        if self.contradicted & (1 << field as u16) != 0 {
            return Err(complaint(field, "is given twice, with different values"));
        }
        Ok(self.values[field as usize])
    }

    #[inline]
    fn text(&self, field: Field) -> Result<Option<Cow<'a, str>>, String> {
        let value = self.get(field)?;
        match if field == Field::Subject { value.identifier() } else { value.text() } {
            Ok(Some(text)) if text.len() > limits::FIELD_BYTES => {
                Err(limits::too_large(&format!("`{}`", field.name()), limits::FIELD_BYTES))
            }
            Ok(text) => Ok(text),
            Err(problem) => Err(complaint(field, problem)),
        }
    }

    #[inline]
    fn time(&self, field: Field, times: Times<'_>, lean: Lean) -> Result<Option<assent_core::Timestamp>, String> {
        self.get(field)?.time(times, lean).map_err(|problem| format!("`{}`: {problem}", field.name()))
    }

    #[inline]
    fn has(&self, field: Field) -> bool {
        self.seen & (1 << field as u16) != 0 && !matches!(self.get(field).map(Scalar::text), Ok(Ok(None)))
    }

    /// The event, or why there is none. The cause never quotes a value.
    #[inline]
    pub fn event(&self, times: Times<'_>) -> Result<ConsentEvent<'a>, String> {
        let subject = self.text(Field::Subject)?.and_then(Subject::new).ok_or_else(|| missing("subject"))?;
        let status = self.text(Field::Status)?.ok_or_else(|| missing("status"))?;
        let status = status.parse::<Status>().map_err(|error| error.to_string())?;
        let is_yes = status == Status::Given;
        let names_version = is_yes || status == Status::Refused;

        let lean = if is_yes { Lean::Early } else { Lean::Late };
        let registered_on = self.time(Field::RegisteredOn, times, lean)?.ok_or_else(|| missing("registered_on"))?;
        if !is_yes && registered_on.millis() < EARLIEST_EPOCH_SECONDS * 1000 {
            return Err(complaint(Field::RegisteredOn, "is before March 1973, so it was probably never set"));
        }

        // A no stands even where a field that has no bearing on it cannot be read.
        let event = ConsentEvent {
            subject,
            status,
            registered_on,
            policy: needed_if(status != Status::Erased, self.text(Field::Policy))?,
            version: needed_if(names_version, self.text(Field::Version))?,
            purpose: needed_if(status != Status::Erased, self.text(Field::Purpose))?,
            valid_until: needed_if(is_yes, self.time(Field::ValidUntil, times, Lean::Early))?,
            event_id: needed_if(is_yes, self.text(Field::EventId))?,
            given_by: needed_if(is_yes, self.text(Field::GivenBy))?,
            source: needed_if(is_yes, self.text(Field::Source))?,
        };
        if names_version && event.version.is_none() && self.has(Field::LikeVersion) {
            return Err(VERSION.complaint());
        }
        if is_yes && event.valid_until.is_none() && self.has(Field::LikeValidUntil) {
            return Err(VALID_UNTIL.complaint());
        }
        event.check().map_err(|error| error.to_string())?;
        Ok(event)
    }
}

#[inline]
fn needed_if<T>(needed: bool, value: Result<Option<T>, String>) -> Result<Option<T>, String> {
    value.or_else(|cause| if needed { Err(cause) } else { Ok(None) })
}

#[cold]
fn complaint(field: Field, problem: &str) -> String {
    format!("`{}` {problem}", field.name())
}
