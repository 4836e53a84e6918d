//! One component as a typed column: from a term to a plain value, and back.

use std::borrow::Cow;

use chrono::{DateTime, Datelike, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, Timelike, Utc};
use percent_encoding::percent_decode_str;
use serde::{Deserialize, Serialize};

use crate::{
    canonical_double,
    dsd::Mapped,
    template::{Piece, push_iri_safe},
    term_map::Makes,
    xsd::Xsd,
};

/// Connect's decimal has one scale for all rows. `NUMERIC(38, 9)` is the one that the common warehouses share.
pub(super) const PRECISION: u32 = 38;
pub(super) const SCALE: usize = 9;
const DAY_MILLIS: i64 = 86_400_000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Column {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: Type,
    /// What an IRI has before and after the one value that it is made from. The column holds that value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    around: Option<[String; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Type {
    String,
    Int64,
    Double,
    Boolean,
    Decimal,
    Date,
    Time,
    Timestamp,
}

pub(super) enum Datum<'a> {
    Text(Cow<'a, str>),
    /// Also a date in days, and a time or a timestamp in milliseconds.
    Long(i64),
    Double(f64),
    Boolean(bool),
    /// A decimal without its point.
    Unscaled(i128),
}

impl Column {
    pub fn of(Mapped { component, map, .. }: &Mapped) -> Self {
        let kind = match component.form.xsd() {
            None => Type::String,
            Some(Xsd::Integer { .. }) => Type::Int64,
            Some(Xsd::Decimal) => Type::Decimal,
            Some(Xsd::Double) => Type::Double,
            Some(Xsd::Boolean) => Type::Boolean,
            Some(Xsd::Date) => Type::Date,
            Some(Xsd::Time) => Type::Time,
            Some(Xsd::DateTime) => Type::Timestamp,
        };
        let template = map.as_ref().filter(|map| matches!(map.makes, Makes::SafeIri { .. }));
        let around = template.and_then(|map| match &map.pieces[..] {
            [Piece::Text(before), Piece::Column(_)] => Some([before.clone(), String::new()]),
            [Piece::Text(before), Piece::Column(_), Piece::Text(after)] => Some([before.clone(), after.clone()]),
            _ => None,
        });
        Self { name: component.key.clone(), kind, around }
    }

    /// `None` where the column cannot hold the term.
    pub fn datum<'a>(&self, term: &'a str) -> Option<Datum<'a>> {
        Some(match self.kind {
            Type::String => {
                let text = match &self.around {
                    Some([before, after]) => {
                        percent_decode_str(term.strip_prefix(before)?.strip_suffix(after)?).decode_utf8().ok()?
                    }
                    None => term.into(),
                };
                // PostgreSQL refuses a NUL.
                Datum::Text(Some(text).filter(|text| !text.contains('\0'))?)
            }
            Type::Int64 => Datum::Long(term.parse().ok()?),
            // JSON has no other numbers, and Connect would read them as zero.
            Type::Double => Datum::Double(term.parse().ok().filter(|number: &f64| number.is_finite())?),
            Type::Boolean => Datum::Boolean(matches!(term, "true" | "1")),
            Type::Decimal => Datum::Unscaled(unscaled(term)?),
            Type::Date => {
                let midnight = term.get(..10)?.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN);
                Datum::Long(midnight.and_utc().timestamp_millis() / DAY_MILLIS)
            }
            Type::Time => {
                let (clock, offset) = without_zone(term)?;
                let clock = clock.parse::<NaiveTime>().ok()?;
                let millis = clock.num_seconds_from_midnight() * 1000 + clock.nanosecond() / 1_000_000;
                Datum::Long((i64::from(millis) - offset).rem_euclid(DAY_MILLIS))
            }
            Type::Timestamp => {
                let (local, offset) = without_zone(term)?;
                let millis = local.parse::<NaiveDateTime>().ok()?.and_utc().timestamp_millis() - offset;
                Datum::Long(instant(millis).map(|_| millis)?)
            }
        })
    }

    /// `None` where no term makes this datum.
    pub fn term(&self, datum: &Datum<'_>) -> Option<String> {
        Some(match (datum, self.kind) {
            (Datum::Text(text), _) => match &self.around {
                Some([before, after]) => {
                    let mut iri = before.clone();
                    push_iri_safe(&mut iri, text, before.to_ascii_lowercase().starts_with("mailto:"));
                    iri + after
                }
                None => text.to_string(),
            },
            (Datum::Long(days), Type::Date) => instant(days.checked_mul(DAY_MILLIS)?)?.date_naive().to_string(),
            (Datum::Long(millis), Type::Time) => instant(*millis)?.time().to_string(),
            (Datum::Long(millis), Type::Timestamp) => instant(*millis)?.to_rfc3339_opts(SecondsFormat::AutoSi, true),
            (Datum::Long(number), _) => number.to_string(),
            (Datum::Double(number), _) => canonical_double(number),
            (Datum::Boolean(truth), _) => truth.to_string(),
            (Datum::Unscaled(number), _) => {
                let digits = format!("{:0width$}", number.unsigned_abs(), width = SCALE + 1);
                let (whole, fraction) = digits.split_at(digits.len() - SCALE);
                let (sign, fraction) = (if *number < 0 { "-" } else { "" }, fraction.trim_end_matches('0'));
                [sign, whole, if fraction.is_empty() { "" } else { "." }, fraction].concat()
            }
        })
    }
}

impl Type {
    /// Connect's name for a logical type.
    pub fn logical_name(self) -> Option<&'static str> {
        match self {
            Self::Decimal => Some("org.apache.kafka.connect.data.Decimal"),
            Self::Date => Some("org.apache.kafka.connect.data.Date"),
            Self::Time => Some("org.apache.kafka.connect.data.Time"),
            Self::Timestamp => Some("org.apache.kafka.connect.data.Timestamp"),
            Self::String | Self::Int64 | Self::Double | Self::Boolean => None,
        }
    }
}

pub(super) fn decimal_parameters() -> serde_json::Value {
    serde_json::json!({"connect.decimal.precision": PRECISION.to_string(), "scale": SCALE.to_string()})
}

/// The shortest big-endian two's complement, as Java's `BigInteger` has it.
pub(super) fn decimal_bytes(number: i128) -> Vec<u8> {
    let repeated_sign_bits = if number < 0 { number.leading_ones() } else { number.leading_zeros() } - 1;
    number.to_be_bytes()[repeated_sign_bits as usize / 8..].to_vec()
}

pub(super) fn decimal_of(bytes: &[u8]) -> Option<i128> {
    let sign = if *bytes.first()? < 0x80 { 0 } else { -1 };
    (bytes.len() <= 16).then(|| bytes.iter().fold(sign, |number: i128, &byte| number << 8 | i128::from(byte)))
}

/// Rounds half away from zero, as SQL does.
fn unscaled(decimal: &str) -> Option<i128> {
    let unsigned = decimal.trim_start_matches(['+', '-']);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let mut places = fraction.chars().chain(std::iter::repeat('0'));
    let mut digits = whole.chars().chain(places.by_ref().take(SCALE));
    let size = digits.try_fold(0_i128, |size, digit| size.checked_mul(10)?.checked_add(digit.to_digit(10)?.into()))?;
    let size = size.checked_add((places.next() >= Some('5')).into()).filter(|size| *size < 10_i128.pow(PRECISION))?;
    Some(if decimal.starts_with('-') { -size } else { size })
}

/// A time without its zone, and the zone's offset in milliseconds. A time that has none is left as it is, as if in UTC.
fn without_zone(time: &str) -> Option<(&str, i64)> {
    let Some(start) = time.rfind(['+', '-']).filter(|start| time[..*start].contains(':')) else {
        return Some((time.trim_end_matches('Z'), 0));
    };
    let (hours, minutes) = time[start + 1..].split_once(':')?;
    let offset = (i64::from(hours.parse::<u8>().ok()?) * 60 + i64::from(minutes.parse::<u8>().ok()?)) * 60_000;
    Some((&time[..start], if time[start..].starts_with('-') { -offset } else { offset }))
}

fn instant(millis: i64) -> Option<DateTime<Utc>> {
    DateTime::from_timestamp_millis(millis).filter(|instant| (1..=9999).contains(&instant.year()))
}
