//! From the fields of a record, in whichever encoding, to a checked consent event.

use std::{borrow::Cow, time::Duration};

use assent_core::{ConsentEvent, DpvStatus, Lean, Status, Subject, Timestamp};

use crate::{
    contradiction::Contradiction,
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
    Precision,
    DpvStatus,
    Contradiction(Contradiction),
}

const LONGEST_PERIOD_SECONDS: u64 = 25 * 3600;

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
        let (mut buffer, mut length) = ([0; 32], 0);
        for letter in keys::letters(key) {
            *buffer.get_mut(length)? = u8::try_from(letter).unwrap_or(b'?');
            length += 1;
        }
        let key = &buffer[..length];
        Self::exactly(key)
            .or_else(|| (key == b"precisionseconds").then_some(Self::Precision))
            .or_else(|| (key == b"dpvstatus").then_some(Self::DpvStatus))
            .or_else(|| VERSION.resembles(key).then_some(Self::LikeVersion))
            .or_else(|| VALID_UNTIL.resembles(key).then_some(Self::LikeValidUntil))
            .or_else(|| Contradiction::of(key).map(Self::Contradiction))
    }

    /// Its place among a record's values. Of a contradiction, no value is kept.
    #[inline(always)]
    fn index(self) -> usize {
        match self {
            Self::Subject => 0,
            Self::Status => 1,
            Self::Policy => 2,
            Self::Version => 3,
            Self::Purpose => 4,
            Self::RegisteredOn => 5,
            Self::ValidUntil => 6,
            Self::EventId => 7,
            Self::GivenBy => 8,
            Self::Source => 9,
            Self::LikeVersion => 10,
            Self::LikeValidUntil => 11,
            Self::Precision => 12,
            Self::DpvStatus | Self::Contradiction(_) => 13,
        }
    }

    pub fn name(self) -> &'static str {
        FIELD_NAMES.get(self.index()).copied().unwrap_or_default()
    }
}

/// The values of one record.
#[cfg_attr(test, derive(Debug, PartialEq))]
pub(crate) struct Fields<'a> {
    values: [Scalar<'a>; 14],
    seen: u32,
    contradiction: Option<Contradiction>,
}

impl<'a> Fields<'a> {
    #[inline]
    pub fn new() -> Self {
        Self { values: [Scalar::Null; 14], seen: 0, contradiction: None }
    }

    #[inline(always)]
    pub fn set(&mut self, field: Field, value: Scalar<'a>) {
        if let Field::Contradiction(field) = field {
            return self.note(field, value);
        }
        let bit = 1 << field.index();
        if self.seen & bit == 0 {
            self.seen |= bit;
            self.values[field.index()] = value;
        } else {
            let earlier = std::mem::replace(&mut self.values[field.index()], value);
            self.compare(field, earlier);
        }
    }

    #[cold]
    fn note(&mut self, field: Contradiction, value: Scalar<'a>) {
        self.contradiction = self.contradiction.or(field.is_in(value).then_some(field));
    }

    #[cold]
    fn compare(&mut self, field: Field, earlier: Scalar<'a>) {
        if self.values[field.index()] != earlier {
            self.values[field.index()] = Scalar::Contradicted;
        }
    }

    /// The field as text. Where it cannot be read it is `None`, and if it is `needed`, `fault` gets the cause.
    ///
    /// A `Result` for each field would double the time that an event takes.
    #[inline(always)]
    fn text(&self, field: Field, needed: bool, fault: &mut Option<String>) -> Option<Cow<'a, str>> {
        match self.values[field.index()] {
            Scalar::Null => None,
            Scalar::Text(text) if is_plain(text) => Some(Cow::Borrowed(text)),
            _ => self.rare_text(field, needed, fault),
        }
    }

    #[inline(never)]
    fn rare_text(&self, field: Field, needed: bool, fault: &mut Option<String>) -> Option<Cow<'a, str>> {
        let value = self.values[field.index()];
        let cause = match if field == Field::Subject { value.identifier() } else { value.text() } {
            Ok(Some(text)) if text.len() > limits::FIELD_BYTES => {
                limits::too_large(&format!("`{}`", field.name()), limits::FIELD_BYTES)
            }
            Ok(text) => return text,
            Err(problem) => refusal(field, problem),
        };
        *fault = fault.take().or(needed.then_some(cause));
        None
    }

    #[inline(always)]
    fn time(&self, field: Field, times: Times<'_>, lean: Lean) -> Result<Option<Timestamp>, String> {
        self.values[field.index()].time(times, lean).map_err(|problem| format!("`{}`: {problem}", field.name()))
    }

    #[inline(always)]
    fn has(&self, field: Field) -> bool {
        self.seen & (1 << field.index()) != 0 && self.values[field.index()].text() != Ok(None)
    }

    /// The event, or why there is none. The cause quotes no value but a date.
    #[inline(always)]
    pub fn event(&self, times: Times<'_>) -> Result<ConsentEvent<'a>, String> {
        let fault = &mut None;
        let subject = match self.values[Field::Subject.index()] {
            Scalar::Text(text) if is_plain(text) => Subject::new(text),
            _ => self.rare_text(Field::Subject, true, fault).and_then(Subject::new),
        };
        let Some(subject) = subject else {
            return Err(fault.take().unwrap_or_else(|| missing("subject")));
        };
        let (status, dpv_status) = match self.text(Field::Status, true, fault).as_deref() {
            Some("GIVEN") => (Status::Given, None),
            Some("WITHDRAWN") => (Status::Withdrawn, None),
            Some("REFUSED") => (Status::Refused, None),
            Some(other) => (other.parse::<Status>().map_err(|error| error.to_string())?, DpvStatus::read(other)),
            None => return Err(fault.take().unwrap_or_else(|| missing("status"))),
        };
        let is_yes = status == Status::Given;
        let names_version = is_yes || status == Status::Refused;

        let lean = if is_yes { Lean::Early } else { Lean::Late };
        let registered_on = self.time(Field::RegisteredOn, times, lean)?.ok_or_else(|| missing("registered_on"))?;
        if !is_yes && registered_on.millis() < EARLIEST_EPOCH_SECONDS * 1000 {
            return Err(refusal(Field::RegisteredOn, "is before March 1973, so it was probably never set"));
        }

        // A no stands even where a field that has no bearing on it cannot be read.
        let valid_until = self.values[Field::ValidUntil.index()].end(times);
        let valid_until = if is_yes {
            valid_until.map_err(|problem| format!("`valid_until`: {problem}"))?
        } else {
            valid_until.ok().flatten()
        };
        let mut event = ConsentEvent {
            subject,
            status,
            // A yes counts from the start of its day, and that is all.
            registered_on: if is_yes { Timestamp::from_micros(registered_on.micros()) } else { registered_on },
            valid_until,
            policy: self.names(Field::Policy, status, fault),
            version: self.text(Field::Version, names_version, fault),
            purpose: self.names(Field::Purpose, status, fault),
            event_id: self.text(Field::EventId, is_yes, fault),
            given_by: self.text(Field::GivenBy, is_yes, fault),
            source: self.text(Field::Source, is_yes, fault),
        };
        if let Some(cause) = fault.take() {
            return Err(cause);
        }
        if names_version && event.version.is_none() && self.has(Field::LikeVersion) {
            return Err(VERSION.refusal());
        }
        if is_yes && event.valid_until.is_none() && self.has(Field::LikeValidUntil) {
            return Err(VALID_UNTIL.refusal());
        }
        if let Some(contradiction) = self.contradiction.filter(|_| is_yes) {
            return Err(contradiction.refusal());
        }
        if dpv_status.is_some() || self.has(Field::Precision) || self.has(Field::DpvStatus) {
            self.add_details(&mut event, dpv_status)?;
        }
        event.check().map_err(|error| error.to_string())?;
        Ok(event)
    }

    /// The policy or the purpose. A no may give a list, which is kept as text for the rule to take apart.
    #[inline(always)]
    fn names(&self, field: Field, status: Status, fault: &mut Option<String>) -> Option<Cow<'a, str>> {
        match self.values[field.index()] {
            Scalar::Nested(json)
                if status != Status::Given
                    && let Some(list) = joined(json) =>
            {
                Some(list.into())
            }
            _ => self.text(field, status != Status::Erased, fault),
        }
    }

    #[cold]
    fn add_details(&self, event: &mut ConsentEvent<'a>, in_status: Option<DpvStatus>) -> Result<(), String> {
        let text = |field: Field| self.values[field.index()].text().unwrap_or(Some("?".into()));
        let dpv_status = in_status.or_else(|| DpvStatus::read(&text(Field::DpvStatus)?));
        if event.status == Status::Given {
            let is_no = text(Field::DpvStatus)
                .is_some_and(|text| text.parse().is_ok_and(|status: Status| status != Status::Given));
            return if is_no { Err("`dpv_status` contradicts the status GIVEN".to_owned()) } else { Ok(()) };
        }
        if let Some(dpv_status) = dpv_status {
            event.source = Some(dpv_status.added_to(event.source.as_deref()).into());
        }
        if let Some(text) = text(Field::Precision) {
            event.registered_on = with_precision(event.registered_on, &text)?;
        }
        Ok(())
    }
}

/// The time as the start of the period that `precision_seconds` gives.
pub(crate) fn with_precision(time: Timestamp, seconds: &str) -> Result<Timestamp, &'static str> {
    let seconds = seconds.trim().parse().ok().filter(|&seconds| seconds <= LONGEST_PERIOD_SECONDS);
    let period = Duration::from_secs(seconds.ok_or("`precision_seconds` must be a whole number, of a day at most")?);
    Ok(time.with_period(period.max(time.period())))
}

#[cold]
fn joined(json: &str) -> Option<String> {
    let names = serde_json::from_str::<Vec<String>>(json).ok()?.join(", ");
    (!names.trim().is_empty() && names.len() <= limits::FIELD_BYTES).then_some(names)
}

/// Whether the text is surely neither blank nor too long.
#[inline(always)]
fn is_plain(text: &str) -> bool {
    text.len() <= limits::FIELD_BYTES && text.as_bytes().first().is_some_and(u8::is_ascii_graphic)
}

#[cold]
fn refusal(field: Field, problem: &str) -> String {
    format!("`{}` {problem}", field.name())
}
