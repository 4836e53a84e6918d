//! What follows a time of day: `Z`, `+0100`, `GMT+0100 (Central European Time)`, `CET`, `[Europe/Berlin]`.

use assent_core::Zone;
use chrono::{NaiveDateTime, Offset, TimeZone};

/// Abbreviations with one usual meaning. `CST` and `IST` have several, and are read only as the configured zone's own.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, &str); 30] = [
    ("UT", "Z"), ("WET", "Z"), ("WEST", "+01"), ("BST", "+01"), ("CET", "+01"), ("CEST", "+02"), ("EET", "+02"),
    ("EEST", "+03"), ("SAST", "+02"), ("MSK", "+03"), ("SGT", "+08"), ("HKT", "+08"), ("AWST", "+08"), ("JST", "+09"),
    ("KST", "+09"), ("AEST", "+10"), ("AEDT", "+11"), ("NZST", "+12"), ("NZDT", "+13"), ("BRT", "-03"), ("EST", "-05"),
    ("EDT", "-04"), ("CDT", "-05"), ("MST", "-07"), ("MDT", "-06"), ("PST", "-08"), ("PDT", "-07"), ("AKST", "-09"),
    ("AKDT", "-08"), ("HST", "-10"),
];

/// The zone that the words name, or `default` where there are none. An offset decides, whatever name goes with it.
pub(crate) fn read(words: &[&str], default: Zone, local: NaiveDateTime) -> Option<Zone> {
    let is_name = |word: &&str| offset(word).is_some() || word.starts_with(char::is_alphabetic);
    // AM or PM after the zone, or BC, would be passed over with the names.
    let is_other = |word: &&str| ["AM", "PM", "BC"].iter().any(|other| word.eq_ignore_ascii_case(other));
    if !words.iter().all(is_name) || words.iter().any(is_other) {
        return None;
    }
    words.iter().find_map(|word| offset(word)).or_else(|| match words {
        [] => Some(default),
        [name] => named(name, default, local),
        // Java writes Z[UTC].
        [first, _] => first.parse().ok().filter(|zone| *zone == Zone::Utc),
        _ => None,
    })
}

fn offset(word: &str) -> Option<Zone> {
    let signed = word.trim_start_matches("UTC").trim_start_matches("GMT");
    let (sign, digits) = signed.split_at_checked(1).filter(|(sign, _)| ["+", "-"].contains(sign))?;
    let has_one_digit = digits.split(':').next().is_some_and(|hours| hours.len() == 1) && signed != word;
    format!("{sign}{}{digits}", if has_one_digit { "0" } else { "" }).parse().ok()
}

fn named(name: &str, default: Zone, local: NaiveDateTime) -> Option<Zone> {
    if let Zone::Named(zone) = default {
        let offsets = zone.offset_from_local_datetime(&local);
        if let Some(own) =
            [offsets.earliest(), offsets.latest()].into_iter().flatten().find(|own| own.to_string() == name)
        {
            return Some(Zone::Fixed(own.fix()));
        }
    }
    let known = ABBREVIATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
    known.map_or(name, |(_, offset)| offset).parse().ok()
}
