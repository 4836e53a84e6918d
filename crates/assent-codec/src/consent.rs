//! From the fields of a record, in whichever encoding, to a checked consent event.

use std::borrow::Cow;

use assent_core::{ConsentEvent, Lean, Status, Subject, Timestamp};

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
    #[inline(always)]
    pub fn of(key: &str) -> Option<Self> {
        Self::exactly(key.as_bytes()).or_else(|| Self::loosely(key))
    }

    #[inline(always)]
    fn exactly(key: &[u8]) -> Option<Self> {
        let if_named = |name: &[u8], field| (key == name).then_some(field);
        match (key.len(), key.first()?) {
            (7, b's') => if_named(b"subject", Self::Subject),
            (6, b's') if key[1] == b't' => if_named(b"status", Self::Status),
            (6, b's') => if_named(b"source", Self::Source),
            (6, b'p') => if_named(b"policy", Self::Policy),
            (7, b'v') => if_named(b"version", Self::Version),
            (7, b'p') => if_named(b"purpose", Self::Purpose),
            (13, _) => if_named(b"registered_on", Self::RegisteredOn),
            (12, _) => if_named(b"registeredon", Self::RegisteredOn),
            (11, _) => if_named(b"valid_until", Self::ValidUntil),
            (10, _) => if_named(b"validuntil", Self::ValidUntil),
            (8, b'e') => if_named(b"event_id", Self::EventId),
            (7, b'e') => if_named(b"eventid", Self::EventId),
            (8, b'g') => if_named(b"given_by", Self::GivenBy),
            (7, b'g') => if_named(b"givenby", Self::GivenBy),
            _ => None,
        }
    }

    #[inline(never)]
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
#[cfg_attr(test, derive(Debug, PartialEq))]
pub(crate) struct Fields<'a> {
    values: [Scalar<'a>; 12],
    seen: u32,
}

impl<'a> Fields<'a> {
    #[inline]
    pub fn new() -> Self {
        Self { values: [Scalar::Null; 12], seen: 0 }
    }

    #[inline(always)]
    pub fn set(&mut self, field: Field, value: Scalar<'a>) {
        let bit = 1 << field as u32;
        if self.seen & bit == 0 {
            self.seen |= bit;
            self.values[field as usize] = value;
        } else {
            let earlier = std::mem::replace(&mut self.values[field as usize], value);
            self.compare(field, earlier);
        }
    }

    #[cold]
    fn compare(&mut self, field: Field, earlier: Scalar<'a>) {
        if self.values[field as usize] != earlier {
            self.values[field as usize] = Scalar::Contradicted;
        }
    }

    /// The field as text. Where it cannot be read it is `None`, and if it is `needed`, `fault` gets the cause.
    ///
    /// A `Result` for each field would double the time that an event takes.
    #[inline(always)]
    fn text(&self, field: Field, needed: bool, fault: &mut Option<String>) -> Option<Cow<'a, str>> {
        match self.values[field as usize] {
            Scalar::Null => None,
            Scalar::Text(text) if is_plain(text) => Some(Cow::Borrowed(text)),
            _ => self.rare_text(field, needed, fault),
        }
    }

    #[inline(never)]
    fn rare_text(&self, field: Field, needed: bool, fault: &mut Option<String>) -> Option<Cow<'a, str>> {
        let value = self.values[field as usize];
        let cause = match if field == Field::Subject { value.identifier() } else { value.text() } {
            Ok(Some(text)) if text.len() > limits::FIELD_BYTES => {
                limits::too_large(&format!("`{}`", field.name()), limits::FIELD_BYTES)
            }
            Ok(text) => return text,
            Err(problem) => complaint(field, problem),
        };
        *fault = fault.take().or(needed.then_some(cause));
        None
    }

    #[inline(always)]
    fn time(&self, field: Field, times: Times<'_>, lean: Lean) -> Result<Option<Timestamp>, String> {
        self.values[field as usize].time(times, lean).map_err(|problem| format!("`{}`: {problem}", field.name()))
    }

    fn has(&self, field: Field) -> bool {
        self.seen & (1 << field as u32) != 0 && self.values[field as usize].text() != Ok(None)
    }

    /// The event, or why there is none. The cause quotes no value but a date.
    #[inline(always)]
    pub fn event(&self, times: Times<'_>) -> Result<ConsentEvent<'a>, String> {
        let fault = &mut None;
        let subject = match self.values[Field::Subject as usize] {
            Scalar::Text(text) if is_plain(text) => Subject::new(text),
            _ => self.rare_text(Field::Subject, true, fault).and_then(Subject::new),
        };
        let Some(subject) = subject else {
            return Err(fault.take().unwrap_or_else(|| missing("subject")));
        };
        let status = match self.text(Field::Status, true, fault).as_deref() {
            Some("GIVEN") => Status::Given,
            Some("WITHDRAWN") => Status::Withdrawn,
            Some(other) => other.parse::<Status>().map_err(|error| error.to_string())?,
            None => return Err(fault.take().unwrap_or_else(|| missing("status"))),
        };
        let is_yes = status == Status::Given;
        let names_version = is_yes || status == Status::Refused;

        let lean = if is_yes { Lean::Early } else { Lean::Late };
        let registered_on = self.time(Field::RegisteredOn, times, lean)?.ok_or_else(|| missing("registered_on"))?;
        if !is_yes && registered_on.millis() < EARLIEST_EPOCH_SECONDS * 1000 {
            return Err(complaint(Field::RegisteredOn, "is before March 1973, so it was probably never set"));
        }

        // A no stands even where a field that has no bearing on it cannot be read.
        let valid_until = self.time(Field::ValidUntil, times, Lean::Early);
        let valid_until = if is_yes { valid_until? } else { valid_until.ok().flatten() };
        let event = ConsentEvent {
            subject,
            status,
            registered_on,
            valid_until,
            policy: self.text(Field::Policy, status != Status::Erased, fault),
            version: self.text(Field::Version, names_version, fault),
            purpose: self.text(Field::Purpose, status != Status::Erased, fault),
            event_id: self.text(Field::EventId, is_yes, fault),
            given_by: self.text(Field::GivenBy, is_yes, fault),
            source: self.text(Field::Source, is_yes, fault),
        };
        if let Some(cause) = fault.take() {
            return Err(cause);
        }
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

/// Whether the text is surely neither blank nor too long.
#[inline(always)]
fn is_plain(text: &str) -> bool {
    text.len() <= limits::FIELD_BYTES && text.as_bytes().first().is_some_and(u8::is_ascii_graphic)
}

#[cold]
fn complaint(field: Field, problem: &str) -> String {
    format!("`{}` {problem}", field.name())
}
