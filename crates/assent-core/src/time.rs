//! Instants, and the spellings of them that events may use.

use std::{fmt, str::FromStr, time::Duration};

use chrono::{
    DateTime, FixedOffset, MappedLocalTime, NaiveDate, NaiveDateTime, SecondsFormat, TimeDelta, TimeZone, Utc,
};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

const MICROS_PER_DAY: i64 = 86_400_000_000;

/// An instant, in microseconds since 1970 (UTC).
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

/// The zone of times that are written without one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Zone {
    #[default]
    Utc,
    Fixed(FixedOffset),
    Named(chrono_tz::Tz),
}

/// Which reading to take of a local time that a change to or from summer time makes unclear.
///
/// A yes and its end lean early and a no leans late, so that the doubt never favours publishing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lean {
    Early,
    Late,
}

/// The messages leave the text out, since it may be a misplaced piece of personal data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TimeError {
    #[error("not a time: write it like 2025-01-14T10:00:00Z, as a date, or as an epoch number")]
    Unreadable,
    #[error("the time is outside the years 1 to 9999")]
    OutOfRange,
    #[error("unknown time zone: give an IANA name such as Europe/Berlin, an offset such as +01:00, or UTC")]
    UnknownZone,
}

impl Timestamp {
    /// 0001-01-01T00:00:00Z.
    pub const MIN: Self = Self(-62_135_596_800_000_000);
    /// The last microsecond of the year 9999.
    pub const MAX: Self = Self(253_402_300_799_999_999);

    pub fn from_micros(micros: i64) -> Self {
        Self(micros.clamp(Self::MIN.0, Self::MAX.0))
    }

    pub fn from_millis(millis: i64) -> Self {
        Self::from_micros(millis.saturating_mul(1000))
    }

    /// Reads an epoch number whose size tells seconds from milli-, micro- and nanoseconds.
    pub fn from_epoch(number: i64) -> Result<Self, TimeError> {
        match nanos_per_unit(number) {
            1 => Self::checked(number / 1000),
            nanos => Self::checked(number.saturating_mul(nanos / 1000)),
        }
    }

    fn checked(micros: i64) -> Result<Self, TimeError> {
        if (Self::MIN.0..=Self::MAX.0).contains(&micros) { Ok(Self(micros)) } else { Err(TimeError::OutOfRange) }
    }

    pub fn micros(self) -> i64 {
        self.0
    }

    pub fn millis(self) -> i64 {
        self.0.div_euclid(1000)
    }

    pub fn plus_days(self, days: u32) -> Self {
        Self::from_micros(self.0.saturating_add(i64::from(days).saturating_mul(MICROS_PER_DAY)))
    }

    pub fn plus(self, span: Duration) -> Self {
        Self::from_micros(self.0.saturating_add(i64::try_from(span.as_micros()).unwrap_or(i64::MAX)))
    }

    /// The time that has passed since `earlier`, or zero.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(u64::try_from(self.0 - earlier.0).unwrap_or(0))
    }

    /// Reads RFC 3339, the same with a space for the `T` or with no zone, a date, or an epoch number.
    #[inline]
    pub fn parse(text: &str, zone: Zone, lean: Lean) -> Result<Self, TimeError> {
        read_usual(text.as_bytes()).map_or_else(|| Self::parse_any(text, zone, lean), Self::checked)
    }

    fn parse_any(text: &str, zone: Zone, lean: Lean) -> Result<Self, TimeError> {
        let text = text.trim();
        match text.as_bytes().get(4) {
            Some(b'-') => {
                let (local, offset) = read_calendar(text.as_bytes()).ok_or(TimeError::Unreadable)?;
                Self::from_local(local, offset.map_or(zone, Zone::Fixed), lean)
            }
            _ => read_epoch(text),
        }
    }

    /// The instant at which clocks in `zone` showed `local`.
    #[inline]
    pub fn from_local(local: NaiveDateTime, zone: Zone, lean: Lean) -> Result<Self, TimeError> {
        let as_utc = Self::checked(local.and_utc().timestamp_micros())?.0;
        let seconds_east = match zone {
            Zone::Utc => 0,
            Zone::Fixed(offset) => offset.local_minus_utc(),
            Zone::Named(zone) => named_offset(zone, local, lean),
        };
        Self::checked(as_utc - i64::from(seconds_east) * 1_000_000)
    }

    pub fn to_utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_micros(self.0).unwrap_or_default()
    }
}

#[cold]
fn named_offset(zone: chrono_tz::Tz, local: NaiveDateTime, lean: Lean) -> i32 {
    let east = |offset: chrono_tz::TzOffset| chrono::Offset::fix(&offset).local_minus_utc();
    let (one, other) = match zone.offset_from_local_datetime(&local) {
        MappedLocalTime::Single(offset) => return east(offset),
        MappedLocalTime::Ambiguous(first, second) => (east(first), east(second)),
        MappedLocalTime::None => {
            let around = |days| east(zone.offset_from_utc_datetime(&(local + TimeDelta::days(days))));
            (around(-1), around(1))
        }
    };
    match lean {
        Lean::Early => one.max(other),
        Lean::Late => one.min(other),
    }
}

/// How many nanoseconds one unit of an epoch number of this size stands for.
fn nanos_per_unit(number: i64) -> i64 {
    match number.unsigned_abs() {
        0..100_000_000_000 => 1_000_000_000,
        100_000_000_000..100_000_000_000_000 => 1_000_000,
        100_000_000_000_000..100_000_000_000_000_000 => 1000,
        _ => 1,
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
    Timestamp::checked(Timestamp::from_epoch(whole)?.0 + part_of_unit)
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

fn read_calendar(mut text: &[u8]) -> Option<(NaiveDateTime, Option<FixedOffset>)> {
    let text = &mut text;
    let year = number(text, 4)?;
    let month = skip(text, b"-").and_then(|_| number(text, 2))?;
    let day = skip(text, b"-").and_then(|_| number(text, 2))?;
    let date = NaiveDate::from_ymd_opt(i32::try_from(year).ok()?, month, day)?;
    let (mut hour, mut minute, mut second, mut micros) = (0, 0, 0, 0);
    if skip(text, b"Tt ").is_some() {
        hour = number(text, 2)?;
        minute = skip(text, b":").and_then(|_| number(text, 2))?;
        if skip(text, b":").is_some() {
            second = number(text, 2)?;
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
    Some((date.and_hms_micro_opt(hour, minute, second, micros)?, offset))
}

fn read_offset(mut text: &[u8]) -> Option<FixedOffset> {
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

impl From<DateTime<Utc>> for Timestamp {
    fn from(time: DateTime<Utc>) -> Self {
        Self::from_micros(time.timestamp_micros())
    }
}

impl From<std::time::SystemTime> for Timestamp {
    fn from(time: std::time::SystemTime) -> Self {
        DateTime::<Utc>::from(time).into()
    }
}

impl FromStr for Timestamp {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        Self::parse(text, Zone::Utc, Lean::Early)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.to_utc().to_rfc3339_opts(SecondsFormat::AutoSi, true))
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

impl FromStr for Zone {
    type Err = TimeError;

    fn from_str(text: &str) -> Result<Self, TimeError> {
        match read_offset(text.trim().as_bytes()) {
            Some(offset) if offset.local_minus_utc() == 0 => Ok(Self::Utc),
            Some(offset) => Ok(Self::Fixed(offset)),
            None => text.trim().parse().map(Self::Named).map_err(|_| TimeError::UnknownZone),
        }
    }
}

impl<'de> Deserialize<'de> for Zone {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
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
