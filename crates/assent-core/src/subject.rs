//! The person whom an event or a row is about.

use std::{borrow::Cow, fmt};

use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

use crate::{event_id::is_uuid, name::trim};

/// A person's identifier in its one normal spelling. `Debug` hides it, to keep it out of logs.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
pub struct Subject<'a>(Cow<'a, str>);

impl<'a> Subject<'a> {
    /// Trims, composes (NFC), and folds the case of e-mail addresses and UUIDs. `None` where nothing is left.
    #[inline(always)]
    pub fn new(text: impl Into<Cow<'a, str>>) -> Option<Self> {
        let normal = match text.into() {
            Cow::Borrowed(text) => normalise(text),
            Cow::Owned(text) => Cow::Owned(normalise(&text).into_owned()),
        };
        (!normal.is_empty()).then_some(Self(normal))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn borrowed(&self) -> Subject<'_> {
        Subject(Cow::Borrowed(&self.0))
    }

    pub fn into_owned(self) -> Subject<'static> {
        Subject(Cow::Owned(self.0.into_owned()))
    }
}

#[inline(always)]
fn normalise(text: &str) -> Cow<'_, str> {
    let text = trim(text);
    let plain = |byte: u8| byte.is_ascii() & !byte.is_ascii_uppercase() & (byte != b'%');
    if text.bytes().fold(true, |all, byte| all & plain(byte)) && !text.starts_with("mailto:") {
        return Cow::Borrowed(text);
    }
    normalise_rare(text)
}

fn normalise_rare(text: &str) -> Cow<'_, str> {
    let composed = if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(text.nfc().collect()) };
    if let Some(address) = address(&composed) {
        return Cow::Owned(address.to_lowercase().nfc().collect());
    }
    let composed = with_normal_last_part(&composed).map_or(composed, Cow::Owned);
    // A UUID ignores case also as the last part of an IRI, such as urn:uuid:… or …/user/….
    match composed.split_at_checked(composed.len().saturating_sub(36)) {
        Some((head, tail)) if is_uuid(tail) && (head.is_empty() || head.ends_with([':', '/', '#'])) => {
            Cow::Owned(format!("{head}{}", tail.to_ascii_lowercase()))
        }
        _ => composed,
    }
}

/// An IRI whose last part is a padded value or an address, as a template makes it from a cell, with that part normal.
fn with_normal_last_part(text: &str) -> Option<String> {
    let start = text.rfind(['/', '#', ':']).filter(|_| text.contains(':') && text.contains('%'))? + 1;
    let (head, last) = text.split_at(start);
    let last = last.trim_start_matches("%20").trim_end_matches("%20");
    let is_address = last.find("%40").is_some_and(|at| at > 0);
    (!last.is_empty() && trim(last) == last)
        .then(|| [head, &if is_address { last.to_lowercase().nfc().collect() } else { last.to_owned() }].concat())
}

fn address(text: &str) -> Option<Cow<'_, str>> {
    let candidate = match text.split_at_checked("mailto:".len()) {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("mailto:") => {
            percent_decode_str(trim(rest)).decode_utf8().ok()?
        }
        _ => Cow::Borrowed(text),
    };
    let (local, domain) = candidate.split_once('@')?;
    let is_address = !local.is_empty()
        && !domain.is_empty()
        && !domain.contains(['@', '/'])
        && !candidate.contains(|c: char| c.is_whitespace() || c == ':')
        && trim(&candidate).len() == candidate.len();
    is_address.then_some(candidate)
}

impl fmt::Display for Subject<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.0)
    }
}

impl fmt::Debug for Subject<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Subject(..)")
    }
}
