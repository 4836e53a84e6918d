//! The spellings of a time that programs write.

use chrono::{FixedOffset, NaiveDate, NaiveDateTime};

use super::{Lean, MICROS_PER_DAY, Precision, TimeError, Timestamp, Zone, nanos_per_unit};

impl Timestamp {
    /// Reads RFC 3339, the same with a space for the `T` or with no zone, a date, or an epoch number.
    #[inline]
    pub fn parse(text: &str, zone: Zone, lean: Lean) -> Result<Self, TimeError> {
        read_usual(text.as_bytes()).map_or_else(|| Self::parse_any(text, zone, lean), Self::checked)
    }

    fn parse_any(text: &str, zone: Zone, lean: Lean) -> Result<Self, TimeError> {
        let text = text.trim();
        match text.as_bytes().get(4) {
            Some(b'-') => {
                let (local, precision, offset) = read_calendar(text.as_bytes()).ok_or(TimeError::Unreadable)?;
                Self::from_written(local, precision, offset.map_or(zone, Zone::Fixed), lean)
            }
            _ => read_epoch(text),
        }
    }
}

/// A short cut, in microseconds, for what programs write: 2025-01-14T10:00:00Z, with or without a fraction.
#[inline]
fn read_usual(text: &[u8]) -> Option<i64> {
    let (start, rest) = text.split_first_chunk::<16>()?;
    let (second, fraction) = match *rest {
        [b':', tens, ones, b'Z'] => ([tens, ones], [b'0'; 6]),
        [b':', tens, ones, b'.', a, b, c, b'Z'] => ([tens, ones], [a, b, c, b'0', b'0', b'0']),
        [b':', tens, ones, b'.', a, b, c, d, e, f, b'Z'] => ([tens, ones], [a, b, c, d, e, f]),
        _ => return None,
    };
    let mut has_other = [start[4], start[7], start[10], start[13]] != *b"--T:";
    let mut number = |digits: &[u8]| {
        digits.iter().map(|digit| u32::from(digit.wrapping_sub(b'0'))).fold(0, |sum, digit| {
            has_other |= digit > 9;
            sum * 10 + digit
        })
    };
    let (year, month, day) = (number(&start[..4]), number(&start[5..7]), number(&start[8..10]));
    let (hour, minute, second, micros) =
        (number(&start[11..13]), number(&start[14..]), number(&second), number(&fraction));
    // A leap day goes the long way.
    let days_in_month = *[0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31].get(month as usize)?;
    if has_other || year == 0 || !(1..=days_in_month).contains(&day) || hour > 23 || minute > 59 || second > 59 {
        return None;
    }
    // Counted from 0000-03-01, so that a year's leap day is its last.
    let (years, months) = (year - u32::from(month < 3), (month + 9) % 12);
    let days = years * 365 + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 + day - 1;
    let days = days.cast_signed() - 719_468;
    Some(
        i64::from(days) * MICROS_PER_DAY
            + i64::from(hour * 3600 + minute * 60 + second) * 1_000_000
            + i64::from(micros),
    )
}

fn read_epoch(text: &str) -> Result<Timestamp, TimeError> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    // 20250114 or 2025 read as seconds would fall in 1970, where a withdrawal loses to every grant.
    let too_short = whole.len() < 9;
    if too_short || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
        return Err(TimeError::Unreadable);
    }
    let whole: i64 = whole.parse().map_err(|_| TimeError::OutOfRange)?;
    let part_of_unit = i64::from(millionths(fraction.as_bytes())) * nanos_per_unit(whole) / 1_000_000_000;
    Timestamp::checked(Timestamp::from_epoch(whole)?.micros() + part_of_unit)
}

fn millionths(digits: &[u8]) -> u32 {
    (0..6).fold(0, |sum, place| sum * 10 + digits.get(place).map_or(0, |digit| u32::from(digit - b'0')))
}

fn number(text: &mut &[u8], width: usize) -> Option<u32> {
    let (digits, rest) = text.split_at_checked(width)?;
    *text = rest;
    digits.iter().try_fold(0, |sum, digit| digit.is_ascii_digit().then(|| sum * 10 + u32::from(digit - b'0')))
}

fn skip(text: &mut &[u8], any_of: &[u8]) -> Option<u8> {
    let (first, rest) = text.split_first().filter(|(first, _)| any_of.contains(first))?;
    *text = rest;
    Some(*first)
}

fn read_calendar(mut text: &[u8]) -> Option<(NaiveDateTime, Precision, Option<FixedOffset>)> {
    let text = &mut text;
    let year = number(text, 4)?;
    let month = skip(text, b"-").and_then(|_| number(text, 2))?;
    let day = skip(text, b"-").and_then(|_| number(text, 2))?;
    let date = NaiveDate::from_ymd_opt(i32::try_from(year).ok()?, month, day)?;
    let (mut hour, mut minute, mut second, mut micros) = (0, 0, 0, 0);
    let mut precision = Precision::Day;
    if skip(text, b"Tt ").is_some() {
        precision = Precision::Minute;
        hour = number(text, 2)?;
        minute = skip(text, b":").and_then(|_| number(text, 2))?;
        if skip(text, b":").is_some() {
            (second, precision) = (number(text, 2)?, Precision::Exact);
            if skip(text, b".,").is_some() {
                let (digits, rest) = text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
                digits.first()?;
                (micros, *text) = (millionths(digits), rest);
            }
        }
    }
    if second == 60 {
        (second, micros) = (59, 999_999);
    }
    let offset = if text.is_empty() { None } else { Some(read_offset(text.trim_ascii_start())?) };
    Some((date.and_hms_micro_opt(hour, minute, second, micros)?, precision, offset))
}

pub(super) fn read_offset(mut text: &[u8]) -> Option<FixedOffset> {
    if [&b"Z"[..], b"UTC", b"GMT"].iter().any(|name| text.eq_ignore_ascii_case(name)) {
        return FixedOffset::east_opt(0);
    }
    let text = &mut text;
    let sign = if skip(text, b"+-")? == b'-' { -1 } else { 1 };
    let hours = number(text, 2)?;
    let minutes = if skip(text, b":").is_none() && text.is_empty() { 0 } else { number(text, 2)? };
    let seconds = i32::try_from(hours * 3600 + minutes * 60).ok().filter(|_| text.is_empty() && minutes < 60)?;
    FixedOffset::east_opt(sign * seconds)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn the_short_cut_reads_what_the_long_way_reads(
            text in r"(0000|1969|2024|9999|[0-9]{4})-(0[0-9]|1[0-3])-[0-3][0-9]T[0-2][0-9]:[0-6][0-9]:[0-6][0-9](\.[0-9]{2,7})?Z",
            (place, slip) in (0..60_usize, "[-/:T 9Z]"),
        ) {
            let mut text = text;
            if place < text.len() {
                text.replace_range(place..=place, &slip);
            }
            let zone = Zone::Named(chrono_tz::Europe::Berlin);
            prop_assert_eq!(Timestamp::parse(&text, zone, Lean::Early), Timestamp::parse_any(&text, zone, Lean::Early));
        }
    }
}
