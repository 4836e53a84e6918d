//! From the fields of a record, in whichever encoding, to a checked link event.

use std::borrow::Cow;

use assent_core::{Lean, LinkAction, LinkEvent, Subject, Timestamp};

use crate::{
    consent::with_precision,
    keys::{missing, same_key},
    limits,
    policy::boolean,
    scalar::{EARLIEST_EPOCH_SECONDS, Scalar, Times},
};

pub(crate) const LINK_FIELDS: [&str; 7] =
    ["subject", "identifier", "action", "verified", "registered_on", "precision_seconds", "source"];
const UNLINKS: [&str; 6] = ["unlink", "unlinked", "remove", "removed", "delete", "deleted"];

/// The values of one record, in the order of `LINK_FIELDS`.
#[derive(Default)]
pub(crate) struct LinkFields<'a> {
    values: [Option<Scalar<'a>>; LINK_FIELDS.len()],
    /// Whether a field that is none of ours says that the link has ended.
    ends_otherwise: bool,
}

impl<'a> LinkFields<'a> {
    #[inline]
    pub fn set(&mut self, key: &str, value: Scalar<'a>) {
        let loosely = || LINK_FIELDS.iter().position(|field| same_key(key, field));
        match LINK_FIELDS.iter().position(|field| *field == key).or_else(loosely).map(|place| &mut self.values[place]) {
            Some(known) if known.is_some_and(|known| known != value) => *known = Some(Scalar::Contradicted),
            Some(place) => *place = Some(value),
            None => self.ends_otherwise |= says_ended(key, value),
        }
    }

    /// The event, or why there is none. The cause quotes no value but a date.
    #[inline]
    pub fn event(&self, times: Times<'_>) -> Result<LinkEvent<'a>, String> {
        let [subject, identifier, action, verified, registered_on, precision, source] = self.values;
        let (subject, identifier) = (name("subject", subject)?, name("identifier", identifier)?);
        let is_unlink = match text("action", action)?.as_deref().map(str::trim) {
            Some(word) if is_unlink(word) => true,
            Some(word) if !["link", "linked"].iter().any(|own| own.eq_ignore_ascii_case(word)) => {
                return Err("`action` is neither LINK nor UNLINK".to_owned());
            }
            _ if self.ends_otherwise => {
                return Err("another field says that the link has ended: set `action` to UNLINK".to_owned());
            }
            _ => false,
        };
        // An empty name is the placeholder `null`, as for a customer with no phone. But an UNLINK was meant to end something.
        let filled = |field, name: Option<_>| {
            name.or_else(|| Subject::new("null").filter(|_| !is_unlink)).ok_or_else(|| missing(field))
        };
        let (subject, identifier) = (filled("subject", subject)?, filled("identifier", identifier)?);
        let verified = match verified {
            _ if is_unlink => false,
            Some(Scalar::Bool(verified)) => verified,
            other => text("verified", other)?
                .map_or(Some(false), |text| boolean(&text))
                .ok_or("`verified` must be true or false")?,
        };
        let lean = if verified { Lean::Early } else { Lean::Late };
        let time = registered_on.unwrap_or(Scalar::Null).time(times, lean);
        let time =
            time.map_err(|problem| format!("`registered_on`: {problem}"))?.ok_or_else(|| missing("registered_on"))?;
        if is_unlink && time.millis() < EARLIEST_EPOCH_SECONDS * 1000 {
            return Err("`registered_on` is before March 1973, so it was probably never set".to_owned());
        }
        let time = match text("precision_seconds", precision)? {
            _ if verified => Timestamp::from_micros(time.micros()),
            Some(seconds) => with_precision(time, &seconds)?,
            None => time,
        };
        let mut event = LinkEvent::new(subject, identifier, time);
        event.action = if is_unlink { LinkAction::Unlink } else { LinkAction::Link };
        (event.verified, event.source) = (verified, text("source", source)?);
        Ok(event)
    }
}

#[inline]
fn name<'a>(field: &str, value: Option<Scalar<'a>>) -> Result<Option<Subject<'a>>, String> {
    let text = checked(field, value.ok_or_else(|| missing(field))?.identifier())?;
    Ok(text.and_then(Subject::new))
}

#[inline]
fn text<'a>(field: &str, value: Option<Scalar<'a>>) -> Result<Option<Cow<'a, str>>, String> {
    checked(field, value.map_or(Ok(None), Scalar::text))
}

#[inline]
fn checked<'a>(field: &str, text: Result<Option<Cow<'a, str>>, &str>) -> Result<Option<Cow<'a, str>>, String> {
    match text {
        Ok(Some(text)) if text.len() > limits::FIELD_BYTES => {
            Err(limits::too_large(&format!("`{field}`"), limits::FIELD_BYTES))
        }
        other => other.map_err(|problem| format!("`{field}` {problem}")),
    }
}

fn is_unlink(word: &str) -> bool {
    UNLINKS.iter().any(|own| own.eq_ignore_ascii_case(word))
}

/// As in `"op": "unlink"`, `"deleted": true` or `"unlinked_at": …`.
#[cold]
fn says_ended(key: &str, value: Scalar<'_>) -> bool {
    let is_set = match value {
        Scalar::Null | Scalar::Bool(false) => false,
        _ => value.text().map_or(true, |text| text.is_some_and(|text| boolean(&text) != Some(false))),
    };
    let key_says_so = UNLINKS.iter().any(|word| key.to_ascii_lowercase().contains(word));
    (key_says_so && is_set) || value.text().is_ok_and(|text| text.is_some_and(|text| is_unlink(text.trim())))
}
