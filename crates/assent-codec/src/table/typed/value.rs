//! A typed cell, as a source's row has it and as the text of an event's field.

use std::borrow::Cow;

use assent_core::{CellType, RowBuf, lexical::canonical_double};
use chrono::{DateTime, Datelike, NaiveDateTime, NaiveTime, Timelike};

const NANOS_PER_SECOND: i128 = 1_000_000_000;
pub(super) const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) enum Value {
    #[default]
    Null,
    /// In the lexical form of its datatype.
    Lexical(String, CellType),
    /// With whether it is too large for its format to have kept all digits of a whole number.
    Float {
        number: f64,
        is_rounded: bool,
    },
    Binary(Vec<u8>),
}

impl Value {
    pub fn new(lexical: impl ToString, datatype: CellType) -> Self {
        Self::Lexical(lexical.to_string(), datatype)
    }

    pub fn double(number: f64) -> Self {
        Self::Float { number, is_rounded: number.abs() >= (1_u64 << f64::MANTISSA_DIGITS) as f64 }
    }

    /// By way of its digits, since 0.1 would else become 0.10000000149.
    pub fn single(number: f32) -> Self {
        let is_rounded = number.abs() >= (1_u32 << f32::MANTISSA_DIGITS) as f32;
        Self::Float { number: number.to_string().parse().unwrap_or(f64::NAN), is_rounded }
    }

    pub fn decimal(unscaled: i128, scale: usize) -> Self {
        let digits = format!("{:0width$}", unscaled.unsigned_abs(), width = scale + 1);
        let (whole, fraction) = digits.split_at(digits.len() - scale);
        let (sign, point) = (if unscaled < 0 { "-" } else { "" }, if scale > 0 { "." } else { "" });
        Self::Lexical(format!("{sign}{whole}{point}{fraction}"), CellType::Decimal)
    }

    /// From days since 1970.
    pub fn date(days: i128) -> Self {
        Self::of_moment(days * NANOS_PER_DAY, |moment| Self::new(moment.date(), CellType::Date))
    }

    /// From nanoseconds since 1970.
    pub fn date_time(nanos: i128, is_utc: bool) -> Self {
        let lexical = |moment: NaiveDateTime| format!("{}T{}", moment.date(), clock(moment.time(), is_utc));
        Self::of_moment(nanos, |moment| Self::Lexical(lexical(moment), CellType::DateTime))
    }

    /// From nanoseconds since midnight.
    pub fn time(nanos: i128, is_utc: bool) -> Self {
        match nanos {
            0..NANOS_PER_DAY => {
                Self::of_moment(nanos, |moment| Self::new(clock(moment.time(), is_utc), CellType::Time))
            }
            _ => Self::duration(nanos),
        }
    }

    pub fn duration(nanos: i128) -> Self {
        let (sign, seconds) = (if nanos < 0 { "-" } else { "" }, nanos.abs() / NANOS_PER_SECOND);
        Self::new(format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60), CellType::Text)
    }

    /// Writers stand the largest and the smallest number in for no end and no beginning.
    fn of_moment(nanos: i128, value: impl FnOnce(NaiveDateTime) -> Self) -> Self {
        let seconds = i64::try_from(nanos.div_euclid(NANOS_PER_SECOND)).ok();
        let moment =
            seconds.and_then(|seconds| DateTime::from_timestamp(seconds, nanos.rem_euclid(NANOS_PER_SECOND) as u32));
        match moment.filter(|moment| (1..=9999).contains(&moment.year())) {
            Some(moment) => value(moment.naive_utc()),
            None => Self::new(if nanos > 0 { "infinity" } else { "-infinity" }, CellType::Text),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Lexical(text, _) => text.len(),
            Self::Binary(bytes) => bytes.len(),
            Self::Null | Self::Float { .. } => 0,
        }
    }

    pub fn add_to(&self, row: &mut RowBuf) {
        match self {
            Self::Null => row.push_null(),
            Self::Lexical(text, datatype) => row.push(text, *datatype),
            // Data frames turn a column of ids into doubles as soon as it has a gap.
            Self::Float { number, is_rounded: false } if number.fract() == 0.0 => {
                row.push(&number.to_string(), CellType::Double);
            }
            Self::Float { number, .. } => row.push(&canonical_double(number), CellType::Double),
            Self::Binary(bytes) => row.push(&hex(bytes), CellType::HexBinary),
        }
    }

    /// `None` for bytes that are no text. A rounded number is written as spreadsheets do, so it is refused as an id.
    pub fn text(&self) -> Option<Cow<'_, str>> {
        Some(match self {
            Self::Null => "".into(),
            Self::Lexical(text, _) => text.into(),
            Self::Float { number, is_rounded: true } => format!("{number:E}").replace('E', "E+").into(),
            Self::Float { number, .. } => number.to_string().into(),
            Self::Binary(bytes) => str::from_utf8(bytes).ok().filter(|text| !text.contains(char::is_control))?.into(),
        })
    }

    pub fn json(&self) -> String {
        match self {
            Self::Null => "null".into(),
            Self::Lexical(text, CellType::Integer | CellType::Decimal | CellType::Boolean) => text.clone(),
            Self::Lexical(text, _) => serde_json::Value::from(text.as_str()).to_string(),
            Self::Float { number, .. } => serde_json::Value::from(*number).to_string(),
            Self::Binary(bytes) => format!("\"{}\"", hex(bytes)),
        }
    }
}

fn clock(time: NaiveTime, is_utc: bool) -> String {
    let fraction = format!(".{:09}", time.nanosecond());
    let (fraction, zone) = (fraction.trim_end_matches('0').trim_end_matches('.'), if is_utc { "Z" } else { "" });
    format!("{:02}:{:02}:{:02}{fraction}{zone}", time.hour(), time.minute(), time.second())
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}
