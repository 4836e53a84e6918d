//! The text that stands for a subject in records, and that picks the partition of its rows. It must never change.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;
use unicode_normalization::UnicodeNormalization;

use crate::{event_id::is_uuid, name::trim};

/// Trims, composes (NFC), and folds the case of e-mail addresses and UUIDs.
pub(super) fn tidy(text: &str) -> Cow<'_, str> {
    let text = trim(text);
    let plain = |byte: u8| byte.is_ascii() & !byte.is_ascii_uppercase() & (byte != b'%');
    if text.bytes().fold(true, |all, byte| all & plain(byte)) && !text.starts_with("mailto:") {
        return Cow::Borrowed(text);
    }
    tidy_rare(text)
}

fn tidy_rare(text: &str) -> Cow<'_, str> {
    let composed = if text.is_ascii() { Cow::Borrowed(text) } else { Cow::Owned(text.nfc().collect()) };
    if let Some(address) = address(&composed) {
        return Cow::Owned(address.to_lowercase().nfc().collect());
    }
    let composed = with_tidy_last_part(&composed).map_or(composed, Cow::Owned);
    // A UUID ignores case also as the last part of an IRI, such as urn:uuid:… or …/user/….
    match composed.split_at_checked(composed.len().saturating_sub(36)) {
        Some((head, tail)) if is_uuid(tail) && (head.is_empty() || head.ends_with([':', '/', '#'])) => {
            Cow::Owned(format!("{head}{}", tail.to_ascii_lowercase()))
        }
        _ => composed,
    }
}

/// An IRI whose last part is a padded value or an address, as a template makes it from a cell, with that part tidy.
fn with_tidy_last_part(text: &str) -> Option<String> {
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
