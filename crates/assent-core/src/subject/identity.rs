//! The one spelling by which subjects are compared.

use std::borrow::Cow;

use percent_encoding::{percent_decode_str, percent_encode_byte};
use unicode_normalization::UnicodeNormalization;

use super::{address, id, phone, text::tidy};
use crate::name::trim;

/// Longer text is compared as it is, which bounds the work of taking off layers of escapes and quotes.
const LONGEST_READ: usize = 2048;
/// What copying from a page, a chat or a contact list leaves inside a value.
const INVISIBLE: [char; 17] = [
    '\u{ad}', '\u{200b}', '\u{200c}', '\u{200d}', '\u{200e}', '\u{200f}', '\u{202a}', '\u{202b}', '\u{202c}',
    '\u{202d}', '\u{202e}', '\u{2060}', '\u{2066}', '\u{2067}', '\u{2068}', '\u{2069}', '\u{feff}',
];
/// What mail tools, spreadsheets and SQL put around a value.
#[rustfmt::skip]
const WRAPPERS: [(&str, &str); 14] = [
    ("\"", "\""), ("'", "'"), ("“", "”"), ("‘", "’"), ("„", "“"), ("„", "”"),
    ("«", "»"), ("»", "«"), ("`", "`"), ("=\"", "\""), ("<", ">"), ("[", "]"), ("{", "}"), ("'", ""),
];

const OTHER: u8 = 1;
const AT: u8 = 2;
const COLON: u8 = 4;
const PLUS: u8 = 8;
const SLASH: u8 = 16;
const CLASSES: [u8; 256] = {
    let (mut classes, mut byte) = ([OTHER; 256], 0_u8);
    while byte < 128 {
        classes[byte as usize] = match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'-' | b'_' | b'.' => 0,
            b'@' => AT,
            b':' => COLON,
            b'+' => PLUS,
            b'/' | b'#' => SLASH,
            _ => OTHER,
        };
        byte += 1;
    }
    classes
};

/// A short cut for the ids, addresses and IRIs that programs write.
#[inline(always)]
pub(super) fn is_surely_normal(text: &str) -> bool {
    let classes = text.bytes().fold(0, |classes, byte| classes | CLASSES[usize::from(byte)]);
    if classes & !(COLON | SLASH) == 0 {
        return !id::may_end_in_plain_uuid(text) && (classes & COLON == 0 || !has_known_scheme(text));
    }
    if classes == PLUS {
        return phone::is_normal(text);
    }
    let may_have_punycode = || text.as_bytes().windows(2).any(|two| two == b"--");
    classes & !PLUS == AT && !text.ends_with('.') && !may_have_punycode()
}

#[inline]
fn has_known_scheme(text: &str) -> bool {
    phone::has_scheme(text) || text.starts_with("urn:uuid:") || text.starts_with("uuid:") || text.starts_with("mailto:")
}

/// `None` where that is the text itself.
pub(super) fn of(text: &str) -> Option<String> {
    if text.len() > LONGEST_READ || is_surely_normal(text) || is_word_or_iri(text) {
        return None;
    }
    if let Some(iri) = in_brackets_or_escaped(text).map(|iri| tidy(&iri).into_owned()) {
        return of(&iri).or(Some(iri));
    }
    // Without the padding of its last part, a path may turn out to be an address.
    let as_iri = || with_normal_last_part(text).map(|iri| known_kind(&iri).unwrap_or(iri));
    known_kind(text).or_else(as_iri)
}

/// A web IRI as N-Triples writes it, or as a query string carries it.
fn in_brackets_or_escaped(text: &str) -> Option<Cow<'_, str>> {
    let starts_with = |text, schemes: [&str; 2]| schemes.iter().any(|scheme| after(text, scheme).is_some());
    match text.strip_prefix('<').and_then(|text| text.strip_suffix('>')) {
        Some(iri) => starts_with(iri, ["http://", "https://"]).then_some(iri.into()),
        None => starts_with(text, ["http%3A%2F%2F", "https%3A%2F%2F"])
            .then(|| percent_decode_str(text).decode_utf8().ok())?,
    }
}

/// A short cut for plain text with capitals, whose last part is too short to be hexadecimal digits that ignore case.
fn is_word_or_iri(text: &str) -> bool {
    let is_plain = |byte: u8| CLASSES[usize::from(byte.to_ascii_lowercase())] & !(COLON | SLASH) == 0;
    let last = split_iri(text).map_or(text, |(_, last)| last);
    last.len() < id::OBJECT_ID_DIGITS && text.bytes().all(is_plain) && !phone::has_scheme(text)
}

/// The normal spelling of an address, a phone number, a UUID, an ObjectId or digits, under any escapes and quotes.
fn known_kind(text: &str) -> Option<String> {
    let plain = unescaped(text);
    let mut value = plain.as_str();
    loop {
        if let Some(normal) = id::normal(value).or_else(|| phone::normal(value)).or_else(|| address::normal(value)) {
            return Some(normal);
        }
        value = trim(WRAPPERS.iter().find_map(|(open, close)| value.strip_prefix(open)?.strip_suffix(close))?);
    }
}

/// The text without the escapes of URLs and HTML, and with the characters of a Latin keyboard for their other forms.
pub(super) fn unescaped(text: &str) -> String {
    let mut text = text.to_owned();
    // Each system on the way may have added a layer.
    while text.len() <= LONGEST_READ && (!text.is_ascii() || text.contains(['%', '&'])) {
        let decoded = percent_decode_str(&text).decode_utf8().unwrap_or(Cow::Borrowed(&text));
        let decoded = html_escape::decode_html_entities(&decoded);
        let plain: String =
            decoded.chars().filter(|c| !INVISIBLE.contains(c)).map(as_on_latin_keyboard).nfc().collect();
        if plain == text {
            break;
        }
        text = plain;
    }
    trim(&text).to_owned()
}

/// Full NFKC would go too far: it makes `10²` and `102` one person.
fn as_on_latin_keyboard(c: char) -> char {
    // The zeros of the Arabic and Persian digits, and of those of South and Southeast Asia.
    const ZEROS: [u32; 17] = [
        0x660, 0x6f0, 0x966, 0x9e6, 0xa66, 0xae6, 0xb66, 0xbe6, 0xc66, 0xce6, 0xd66, 0xde6, 0xe50, 0xed0, 0xf20,
        0x1040, 0x17e0,
    ];
    let digit = || ZEROS.iter().find_map(|&zero| char::from_digit(u32::from(c).checked_sub(zero)?, 10));
    match c {
        '\u{ff01}'..='\u{ff5e}' | '\u{fe6b}' => c.nfkc().next().unwrap_or(c),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => '-',
        _ if c.is_whitespace() => ' ',
        _ if c.is_ascii() => c,
        _ => digit().unwrap_or(c),
    }
}

/// An IRI whose last part is a value as a template makes it from a cell, with that part normal.
fn with_normal_last_part(text: &str) -> Option<String> {
    let (head, last) = split_iri(text)?;
    let last = last.trim_start_matches("%20").trim_end_matches("%20");
    if last.is_empty() || trim(last) != last {
        return None;
    }
    Some([head, &known_kind(last).map_or_else(|| last.to_owned(), |normal| escaped(&normal))].concat())
}

/// All before the last part of an IRI or a path, and that part.
pub(super) fn split_iri(text: &str) -> Option<(&str, &str)> {
    Some(text.split_at(text.rfind(['/', '#', ':'])? + 1))
}

/// As an R2RML template escapes a cell, but in lower case.
pub(super) fn escaped(value: &str) -> String {
    let mut out = String::with_capacity(value.len());
    for c in value.chars() {
        match u8::try_from(c) {
            Ok(byte) if byte.is_ascii() && !byte.is_ascii_alphanumeric() && !b"-._~".contains(&byte) => {
                out.push_str(&percent_encode_byte(byte).to_ascii_lowercase());
            }
            _ => out.push(c),
        }
    }
    out
}

/// What follows the prefix, which may be in any case.
#[inline]
pub(super) fn after<'t>(text: &'t str, prefix: &str) -> Option<&'t str> {
    text.split_at_checked(prefix.len()).filter(|(start, _)| start.eq_ignore_ascii_case(prefix)).map(|(_, rest)| rest)
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

    use super::*;

    #[rustfmt::skip]
    const PIECES: [&str; 44] = [
        "ana", "Bo", "@", "@", "example.org", "xn--bcher-kva", "bücher", ".", "+", "-", " ", "%40", "%2B", "%25", "%20",
        "&amp;", "&#64;", "<", ">", "\"", "'", "(", ")", ",", ";", "?", "mailto:", "tel:", "urn:uuid:", "http://x/", "/",
        "#", "1", "0", "5555550101", "3f2b8c1e5a474d099b6e0c71d2a4e8f3", "507F1F77BCF86CD799439011", "１", "İ", "ß",
        "\u{301}", "\u{200b}", "0x", "=",
    ];

    proptest! {
        #![proptest_config(ProptestConfig { cases: 40_000, rng_seed: RngSeed::Fixed(13), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_subject_keeps_its_identity_when_it_is_stored_and_the_short_cuts_change_nothing(pieces in vec(select(&PIECES[..]), 1..7)) {
            let text = pieces.concat();
            if let Some(subject) = crate::Subject::new(text.as_str()) {
                let tidy = super::super::text::tidy(&text);
                let long_way = known_kind(&tidy).or_else(|| with_normal_last_part(&tidy));
                prop_assert_eq!(subject.as_str(), &tidy);
                prop_assert!(subject.identity() != tidy || long_way.is_none_or(|long_way| long_way == tidy));
                prop_assert_eq!(crate::Subject::new(subject.as_str()), Some(subject.borrowed()));
            }
        }
    }
}
