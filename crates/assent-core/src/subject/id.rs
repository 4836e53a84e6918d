//! UUIDs, ObjectIds and digits, as databases and their shells print them.

use super::identity::after;
use crate::event_id::is_uuid;

const UUID_DIGITS: usize = 32;
pub(super) const OBJECT_ID_DIGITS: usize = 24;
const CONSTRUCTORS: [&str; 7] = ["ObjectId(", "Int64(", "UUID(", "GUID(", "NumberLong(", "NumberInt(", "Long("];
/// MongoDB's Extended JSON.
const JSON_KEYS: [&str; 4] = ["$oid", "$uuid", "$numberLong", "$numberInt"];

/// A UUID in lower case with its dashes, an ObjectId in lower case, or digits as they are.
pub(super) fn normal(text: &str) -> Option<String> {
    if let Some(rest) = after(text, "urn:uuid:").or_else(|| after(text, "uuid:")) {
        return normal(rest).filter(|id| is_uuid(id));
    }
    let text = in_constructor(text).or_else(|| in_extended_json(text)).unwrap_or(text);
    let is_hex = |text: &str, length| text.len() == length && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    let hex = after(text, "0x").or_else(|| after(text, "\\x")).unwrap_or(text);
    if is_hex(hex, UUID_DIGITS) {
        return Some([&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-").to_ascii_lowercase());
    }
    let in_parentheses = text.strip_prefix('(').and_then(|text| text.strip_suffix(')')).filter(|text| is_uuid(text));
    let text = in_parentheses.unwrap_or(text);
    (is_digits(text) || is_uuid(text) || is_hex(text, OBJECT_ID_DIGITS)).then(|| text.to_ascii_lowercase())
}

#[inline]
pub(super) fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

#[inline]
pub(super) fn may_end_in_plain_uuid(text: &str) -> bool {
    text.as_bytes().last_chunk::<UUID_DIGITS>().is_some_and(|end| end.iter().rev().all(u8::is_ascii_hexdigit))
}

fn in_constructor(text: &str) -> Option<&str> {
    let text = after(text, "new ").unwrap_or(text);
    Some(unquoted(CONSTRUCTORS.iter().find_map(|name| after(text, name))?.strip_suffix(')')?))
}

fn in_extended_json(text: &str) -> Option<&str> {
    let (key, value) = text.strip_prefix('{')?.strip_suffix('}')?.split_once(':')?;
    JSON_KEYS.contains(&unquoted(key)).then(|| unquoted(value))
}

fn unquoted(text: &str) -> &str {
    text.trim_matches([' ', '"', '\''])
}
