//! A field's value as it was written, in whichever encoding, and its reading as text or time.

use std::{borrow::Cow, collections::BTreeMap};

use assent_core::{Lean, Precision, TimeError, Timestamp, Zone};
use chrono::DateTime;

use crate::written_time;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scalar<'a> {
    Null,
    Bool(bool),
    Text(&'a str),
    /// A JSON string with its quotes, whose escapes have yet to be read.
    Escaped(&'a str),
    /// A JSON number, as written.
    Number(&'a str),
    Long(i64),
    Double(f64),
    Uuid(&'a [u8; 16]),
    Instant(i64, Unit),
    Local(i64, Unit),
    Days(i64),
    /// A JSON array or object.
    Nested(&'a str),
    /// Binary data, or an Avro array, map or record.
    Opaque,
    /// The field came twice with different values. Parsers disagree on which one wins, so neither does.
    Contradicted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    Millis,
    Micros,
    Nanos,
}

/// Reads times that `Timestamp::parse` does not. `None` where the text is no time of its kind either.
pub(crate) type OtherTimes<'a> = &'a (dyn Fn(&str, Lean) -> Option<Result<Timestamp, String>> + Sync);

/// How written times become instants.
#[derive(Clone, Copy)]
pub(crate) struct Times<'a> {
    pub zone: Zone,
    pub other: Option<OtherTimes<'a>>,
}

/// 1973-03-03, from where on an epoch number in seconds has nine digits.
pub(crate) const EARLIEST_EPOCH_SECONDS: i64 = 100_000_000;
/// Any other number is read as its digits would be.
const LIKELY_EPOCH_NUMBERS: [std::ops::Range<i64>; 4] = [
    EARLIEST_EPOCH_SECONDS..100_000_000_000,
    1_000_000_000_000..10_000_000_000_000,
    100_000_000_000_000..20_000_000_000_000_000,
    21_000_000_000_000_000..i64::MAX,
];
const CONTRADICTED: &str = "is given twice, with different values";

impl<'a> Scalar<'a> {
    /// `None` for null and for blank text.
    #[inline]
    pub fn text(self) -> Result<Option<Cow<'a, str>>, &'static str> {
        match self {
            Self::Null => Ok(None),
            other => other.any_text().map(|text| Some(text).filter(|text| !text.trim().is_empty())),
        }
    }

    fn any_text(self) -> Result<Cow<'a, str>, &'static str> {
        match self {
            Self::Text(text) | Self::Number(text) => Ok(text.into()),
            Self::Escaped(quoted) => serde_json::from_str(quoted).map(Cow::Owned).map_err(|_| "has a broken escape"),
            Self::Long(number) => Ok(number.to_string().into()),
            Self::Double(number) if number.is_finite() => Ok(number.to_string().into()),
            Self::Uuid(bytes) => Ok(assent_core::EventId::Uuid(*bytes).to_string().into()),
            Self::Contradicted => Err(CONTRADICTED),
            _ => Err("must be text"),
        }
    }

    /// As `text`, but a number must be whole and exact, and 10.0 is "10": a rounded id would name someone else.
    #[inline]
    pub fn identifier(self) -> Result<Option<Cow<'a, str>>, &'static str> {
        const EXACT_BELOW: f64 = (1_u64 << 53) as f64;
        let number = match self {
            Self::Number(text) if text.contains(['.', 'e', 'E']) => text.parse().unwrap_or(f64::NAN),
            Self::Double(number) => number,
            Self::Nested(json) if let Some(id) = in_extended_json(json) => return Ok(Some(id.into())),
            other => return other.text(),
        };
        if number.fract() == 0.0 && number.abs() < EXACT_BELOW {
            Ok(Some((number as i64).to_string().into()))
        } else {
            Err("must be text or a whole number")
        }
    }

    #[inline(always)]
    pub fn time(self, times: Times<'_>, lean: Lean) -> Result<Option<Timestamp>, String> {
        let usual = match self {
            Self::Null => return Ok(None),
            Self::Instant(number, unit) => in_unit(number, unit).ok(),
            Self::Text(text) if text.len() > 17 => Timestamp::parse(text, times.zone, lean).ok(),
            _ => None,
        };
        if usual.is_some() { Ok(usual) } else { self.any_time(times, lean) }
    }

    /// The end of a yes. `None` where it has none of its own, so that its version's lifetime applies.
    #[inline(always)]
    pub fn end(self, times: Times<'_>) -> Result<Option<Timestamp>, String> {
        if matches!(self, Self::Null) {
            return Ok(None);
        }
        self.time(times, Lean::Early).or_else(|problem| self.no_end().ok_or(problem))
    }

    #[cold]
    fn no_end(self) -> Option<Option<Timestamp>> {
        let is_past_last_year = match self {
            Self::Instant(number, _) | Self::Local(number, _) | Self::Days(number) => number > 0,
            Self::Double(f64::INFINITY) => return Some(None),
            _ => match self.text().ok()?? {
                text if says_no_end(&text) => return Some(None),
                text => is_last_day_or_later(text.trim()),
            },
        };
        is_past_last_year.then_some(Some(Timestamp::MAX))
    }

    fn any_time(self, times: Times<'_>, lean: Lean) -> Result<Option<Timestamp>, String> {
        let local = |micros, precision| {
            let local = DateTime::from_timestamp_micros(micros).ok_or(TimeError::OutOfRange)?.naive_utc();
            Timestamp::from_written(local, precision, times.zone, lean)
        };
        let read = match self {
            Self::Contradicted => return Err(format!("it {CONTRADICTED}")),
            Self::Instant(number, unit) => in_unit(number, unit),
            Self::Local(number, unit) => in_unit(number, unit).and_then(|time| local(time.micros(), Precision::Exact)),
            Self::Days(days) => local(days.saturating_mul(86_400_000_000), Precision::Day),
            Self::Long(number) if LIKELY_EPOCH_NUMBERS.iter().any(|range| range.contains(&number)) => {
                Timestamp::from_epoch(number)
            }
            Self::Number(text) if text.contains(['e', 'E']) => {
                return Self::Double(text.parse().unwrap_or(f64::NAN)).time(times, lean);
            }
            Self::Nested(json) => {
                let text = written_time::in_json(json).ok_or_else(|| TimeError::Unreadable.to_string())?;
                return times.parse(&text, lean).map(Some);
            }
            other => match other.text() {
                Ok(None) => return Ok(None),
                Ok(Some(text)) => return times.parse(&text, lean).map(Some),
                Err(_) => Err(TimeError::Unreadable),
            },
        };
        read.map(Some).map_err(|error| error.to_string())
    }
}

impl Times<'_> {
    pub fn new(zone: Zone) -> Self {
        Self { zone, other: None }
    }

    #[inline]
    fn parse(self, text: &str, lean: Lean) -> Result<Timestamp, String> {
        // Read as an epoch number, 20250114100000 would fall in the year 2611.
        let is_compact_date =
            matches!(text.len(), 12 | 14 | 17) && text.starts_with("20") && text.parse::<u64>().is_ok();
        let other = || match self.other {
            Some(in_file) => in_file(text, lean),
            None => written_time::parse_alone(text, self.zone, lean),
        };
        if is_compact_date { Err(TimeError::Unreadable) } else { Timestamp::parse(text, self.zone, lean) }
            .or_else(|error| other().unwrap_or_else(|| Err(error.to_string())))
    }
}

/// MongoDB writes a plain id as an object, such as `{"$oid": "…"}`.
#[cold]
fn in_extended_json(json: &str) -> Option<String> {
    let mut members: BTreeMap<String, String> = serde_json::from_str(json).ok()?;
    let (key, id) = members.pop_first().filter(|_| members.is_empty())?;
    (["$oid", "$uuid", "$numberLong", "$numberInt"].contains(&key.as_str()) && !id.trim().is_empty()).then_some(id)
}

pub(crate) fn says_no_end(text: &str) -> bool {
    #[rustfmt::skip]
    const WORDS: [&str; 24] = [
        "infinity", "+infinity", "inf", "∞", "never", "forever", "indefinite", "indefinitely", "unlimited", "permanent",
        "no end", "no expiry", "until revoked", "until withdrawn", "none", "null", "nil", "undefined", "\\n",
"nat", "nan", "perpetual", "no expiration", "never expires",
    ];
    WORDS.iter().any(|word| text.trim().eq_ignore_ascii_case(word))
}

/// The largest times of many languages lie past the year 9999, or do so in UTC.
fn is_last_day_or_later(text: &str) -> bool {
    let year = text.strip_prefix('+').unwrap_or(text).split_once('-').and_then(|(year, _)| year.parse::<u64>().ok());
    let is_epoch_of_it = || text.parse().is_ok_and(|number| number > 0 && Timestamp::from_epoch(number).is_err());
    text.starts_with("9999-12-31")
        || year.is_some_and(|year| year > 9999 && text.matches('-').count() >= 2)
        || is_epoch_of_it()
}

impl Unit {
    pub fn to_micros(self, number: i64) -> i64 {
        match self {
            Self::Millis => number.saturating_mul(1000),
            Self::Micros => number,
            Self::Nanos => number.div_euclid(1000),
        }
    }
}

/// Producers put seconds into fields declared as milliseconds, and a withdrawal dated 1970 would lose to every grant.
/// So where the declared unit gives no likely time and the number's size gives one, the size decides.
#[inline]
fn in_unit(number: i64, unit: Unit) -> Result<Timestamp, TimeError> {
    const YEARS_2000_TO_2286: std::ops::Range<i64> = 946_684_800_000..10_000_000_000_000;
    let declared = unit.to_micros(number);
    if !(YEARS_2000_TO_2286.start * 1000..=Timestamp::MAX.micros()).contains(&declared)
        && let Ok(by_size) = Timestamp::from_epoch(number)
        && (YEARS_2000_TO_2286.contains(&by_size.millis()) || by_size.plus_days(2) == Timestamp::MAX)
    {
        return Ok(by_size);
    }
    Some(Timestamp::from_micros(declared)).filter(|time| time.micros() == declared).ok_or(TimeError::OutOfRange)
}
