//! The XML Schema datatypes whose values are checked, and the spellings of them that tables hold.

use std::borrow::Cow;

use assent_core::{
    Cell, CellType, Timestamp,
    lexical::{self, DateError, canonical_double},
};

use crate::{LeftOut, vocab::XSD};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Xsd {
    Integer { min: i64, max: i64 },
    Decimal,
    Double,
    Boolean,
    Date,
    Time,
    DateTime,
}

const NATURAL: [(CellType, &str); 9] = [
    (CellType::Text, "http://www.w3.org/2001/XMLSchema#string"),
    (CellType::Integer, "http://www.w3.org/2001/XMLSchema#integer"),
    (CellType::Decimal, "http://www.w3.org/2001/XMLSchema#decimal"),
    (CellType::Double, "http://www.w3.org/2001/XMLSchema#double"),
    (CellType::Boolean, "http://www.w3.org/2001/XMLSchema#boolean"),
    (CellType::Date, "http://www.w3.org/2001/XMLSchema#date"),
    (CellType::Time, "http://www.w3.org/2001/XMLSchema#time"),
    (CellType::DateTime, "http://www.w3.org/2001/XMLSchema#dateTime"),
    (CellType::HexBinary, "http://www.w3.org/2001/XMLSchema#hexBinary"),
];

pub(crate) fn natural_iri(datatype: CellType) -> &'static str {
    NATURAL.iter().find(|(own, _)| *own == datatype).map_or("", |(_, iri)| iri)
}

pub(crate) fn natural_type(iri: &str) -> Option<CellType> {
    NATURAL.iter().find(|(_, own)| *own == iri).map(|(datatype, _)| *datatype)
}

impl Xsd {
    pub fn of(iri: &str) -> Option<Self> {
        let integer = |min, max| Self::Integer { min, max };
        Some(match XSD.name_of(iri)? {
            "integer" | "long" => integer(i64::MIN, i64::MAX),
            "int" => integer(i32::MIN.into(), i32::MAX.into()),
            "short" => integer(i16::MIN.into(), i16::MAX.into()),
            "byte" => integer(i8::MIN.into(), i8::MAX.into()),
            "nonNegativeInteger" | "unsignedLong" => integer(0, i64::MAX),
            "unsignedInt" => integer(0, u32::MAX.into()),
            "unsignedShort" => integer(0, u16::MAX.into()),
            "unsignedByte" => integer(0, u8::MAX.into()),
            "positiveInteger" => integer(1, i64::MAX),
            "nonPositiveInteger" => integer(i64::MIN, 0),
            "negativeInteger" => integer(i64::MIN, -1),
            "decimal" => Self::Decimal,
            "double" | "float" => Self::Double,
            "boolean" => Self::Boolean,
            "date" => Self::Date,
            "time" => Self::Time,
            "dateTime" => Self::DateTime,
            _ => return None,
        })
    }

    /// A lexical form of this datatype for the cell. Integers, doubles and booleans get their canonical one.
    pub fn read<'a>(self, cell: Cell<'a>, day_first: Option<bool>) -> Result<Cow<'a, str>, LeftOut> {
        let text = cell.text.trim();
        let read = match self {
            Self::Integer { min, max } => integer(text, cell.datatype, min, max),
            Self::Decimal if text.contains(['e', 'E']) => plain_number(text).map(Cow::Owned),
            Self::Decimal => with_point(text).filter(|text| is_decimal(text)),
            Self::Double => with_point(text).and_then(|text| double(&text)).map(Cow::Owned),
            Self::Boolean => boolean(text).map(Cow::Borrowed),
            Self::Date | Self::Time | Self::DateTime if cell.datatype == CellType::Integer => {
                self.since_epoch(text).map(Cow::Owned)
            }
            Self::Time => lexical::time(text).map(Cow::Owned),
            Self::Date | Self::DateTime => {
                return lexical::date(text, self == Self::DateTime, day_first).map_err(|error| {
                    if error == DateError::Ambiguous { LeftOut::AmbiguousDate } else { LeftOut::InvalidValue }
                });
            }
        };
        read.ok_or(LeftOut::InvalidValue)
    }

    /// Change streams write a date as days, and a time of a day as an epoch number.
    fn since_epoch(self, number: &str) -> Option<String> {
        let number: i64 = number.parse().ok()?;
        let instant = match self {
            Self::Date if number.unsigned_abs() < 200_000 => Timestamp::from_millis(number * 86_400_000),
            Self::DateTime if number >= 100_000_000 => Timestamp::from_epoch(number).ok()?,
            _ => return None,
        };
        let instant = instant.to_utc().naive_utc();
        Some(if self == Self::Date { instant.date().to_string() } else { format!("{instant:?}") })
    }
}

fn integer(text: &str, natural: CellType, min: i64, max: i64) -> Option<Cow<'_, str>> {
    let is_canonical = text == "0" || text.strip_prefix('-').unwrap_or(text).starts_with(|c| matches!(c, '1'..='9'));
    let number: i64 = match text.parse() {
        Ok(number) if is_canonical => return (min..=max).contains(&number).then_some(text.into()),
        Ok(number) => number,
        Err(_) if text.contains(['e', 'E']) => plain_number(text)?.parse().ok()?,
        Err(_) => {
            // 1.000 may be a thousand.
            let (whole, zeros) = text.split_once(['.', ','])?;
            let is_whole = zeros.bytes().all(|byte| byte == b'0') && (zeros.len() != 3 || natural == CellType::Decimal);
            whole.parse().ok().filter(|_| is_whole)?
        }
    };
    (min..=max).contains(&number).then(|| number.to_string().into())
}

fn plain_number(double: &str) -> Option<String> {
    double.replace(',', ".").parse::<f64>().ok().filter(|number| number.is_finite()).map(|number| number.to_string())
}

/// Turns a decimal comma into a point, unless it may as well separate thousands, as in 1,500.
fn with_point(text: &str) -> Option<Cow<'_, str>> {
    let Some((whole, fraction)) = text.split_once(',') else { return Some(text.into()) };
    let digits = whole.trim_start_matches(['+', '-']);
    let may_be_thousands = fraction.len() == 3 && digits.len() <= 3 && digits != "0";
    (!may_be_thousands).then(|| format!("{whole}.{fraction}").into())
}

fn is_decimal(text: &str) -> bool {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    whole.len() + fraction.len() > 0 && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
}

fn double(text: &str) -> Option<String> {
    let is_spelt_right = |number: &f64| number.is_finite() || matches!(text, "INF" | "+INF" | "-INF" | "NaN");
    text.parse().ok().filter(is_spelt_right).map(canonical_double)
}

fn boolean(text: &str) -> Option<&'static str> {
    let among = |words: [&str; 5]| words.iter().any(|word| word.eq_ignore_ascii_case(text));
    let yes = among(["true", "1", "t", "yes", "y"]).then_some("true");
    yes.or_else(|| among(["false", "0", "f", "no", "n"]).then_some("false"))
}
