//! Instants, time zones, and the period that a time stands for when it is written without its seconds.

mod read;

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    str::FromStr,
    time::Duration,
};

use chrono::{DateTime, FixedOffset, MappedLocalTime, NaiveDateTime, SecondsFormat, TimeDelta, TimeZone, Utc};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use self::read::read_offset;

const MICROS_PER_DAY: i64 = 86_400_000_000;
/// In seconds: none, a minute, an hour, and the lengths that summer time gives a day.
const PERIODS: [u32; 8] = [0, 60, 3600, 82_800, 84_600, 86_400, 88_200, 90_000];
const PERIOD_BITS: u32 = PERIODS.len().ilog2();

/// An instant, in microseconds since 1970 (UTC).
///
/// One that was written as a day or a minute is that period's start. It remembers its [`period`](Self::period), which
/// comparisons ignore.
#[derive(Clone, Copy, Default)]
pub struct Timestamp(
    /// The microseconds, and below them an index into `PERIODS`.
    i64,
);

/// The smallest unit that a written time gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// Seconds, or less.
    Exact,
    Minute,
    Day,
}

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
    pub const MIN: Self = Self(-62_135_596_800_000_000 << PERIOD_BITS);
    /// The last microsecond of the year 9999.
    pub const MAX: Self = Self(253_402_300_799_999_999 << PERIOD_BITS);

    #[inline]
    pub fn from_micros(micros: i64) -> Self {
        Self(micros.clamp(Self::MIN.micros(), Self::MAX.micros()) << PERIOD_BITS)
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

    #[inline]
    fn checked(micros: i64) -> Result<Self, TimeError> {
        Some(Self::from_micros(micros)).filter(|time| time.micros() == micros).ok_or(TimeError::OutOfRange)
    }

    #[inline]
    pub fn micros(self) -> i64 {
        self.0 >> PERIOD_BITS
    }

    /// The length of the day or the minute that was written. Zero for an exact time.
    #[inline]
    pub fn period(self) -> Duration {
        Duration::from_secs(PERIODS[self.0 as usize % PERIODS.len()].into())
    }

    /// The same instant as the start of a period, whose length is rounded up to a minute, an hour or a day.
    /// No period is longer than 25 hours.
    pub fn with_period(self, period: Duration) -> Self {
        let shorter = PERIODS.partition_point(|&seconds| Duration::from_secs(seconds.into()) < period);
        Self(self.micros() << PERIOD_BITS | shorter.min(PERIODS.len() - 1) as i64)
    }

    pub fn millis(self) -> i64 {
        self.micros().div_euclid(1000)
    }

    pub fn plus_days(self, days: u32) -> Self {
        Self::from_micros(self.micros().saturating_add(i64::from(days).saturating_mul(MICROS_PER_DAY)))
    }

    pub fn plus(self, span: Duration) -> Self {
        Self::from_micros(self.micros().saturating_add(i64::try_from(span.as_micros()).unwrap_or(i64::MAX)))
    }

    /// The time that has passed since `earlier`, or zero.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_micros(u64::try_from(self.micros() - earlier.micros()).unwrap_or(0))
    }

    /// The instant at which clocks in `zone` showed `local`.
    #[inline]
    pub fn from_local(local: NaiveDateTime, zone: Zone, lean: Lean) -> Result<Self, TimeError> {
        let as_utc = Self::checked(local.and_utc().timestamp_micros())?.micros();
        let seconds_east = match zone {
            Zone::Utc => 0,
            Zone::Fixed(offset) => offset.local_minus_utc(),
            Zone::Named(zone) => named_offset(zone, local, lean),
        };
        Self::checked(as_utc - i64::from(seconds_east) * 1_000_000)
    }

    /// The same, as the start of the period that a time of this precision stands for.
    pub fn from_written(local: NaiveDateTime, precision: Precision, zone: Zone, lean: Lean) -> Result<Self, TimeError> {
        let start = Self::from_local(local, zone, lean)?;
        Ok(start.with_period(match precision {
            Precision::Exact => Duration::ZERO,
            Precision::Minute => Duration::from_secs(60),
            Precision::Day => {
                Self::from_local(local + TimeDelta::days(1), zone, lean).unwrap_or(Self::MAX).since(start)
            }
        }))
    }

    pub fn to_utc(self) -> DateTime<Utc> {
        DateTime::from_timestamp_micros(self.micros()).unwrap_or_default()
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
    // Each unit reaches just past 9999-12-31, the usual way to write "no end". The next one takes over in 1978.
    match number.unsigned_abs() {
        0..253_402_400_000 => 1_000_000_000,
        253_402_400_000..253_402_400_000_000 => 1_000_000,
        253_402_400_000_000..253_402_400_000_000_000 => 1000,
        _ => 1,
    }
}

impl PartialEq for Timestamp {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.micros() == other.micros()
    }
}

impl Eq for Timestamp {}

impl PartialOrd for Timestamp {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Timestamp {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.micros().cmp(&other.micros())
    }
}

impl Hash for Timestamp {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.micros().hash(state);
    }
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

impl Zone {
    /// As the configuration would have it.
    pub fn name(self) -> String {
        match self {
            Self::Fixed(offset) if offset.local_minus_utc() != 0 => offset.to_string(),
            Self::Named(zone) if !zone.name().ends_with("UTC") => zone.name().to_owned(),
            _ => "UTC".to_owned(),
        }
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
