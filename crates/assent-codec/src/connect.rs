//! The logical types of Kafka Connect and Debezium, and Connect's JSON with a schema: `{"schema": …, "payload": …}`.

use base64::{Engine, engine::general_purpose::STANDARD};
use chrono::{DateTime, SecondsFormat};
use serde_json::Value;

use crate::scalar::{Scalar, Unit};

/// Spelling a decimal out takes the square of its length. These hold 1,200 digits, more than SQL lets a column declare.
const MOST_DECIMAL_BYTES: usize = 512;
const MOST_PLACES: u64 = 16_383;

/// What a number, or some bytes, stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logical {
    Date,
    TimeOfDay(Unit),
    Instant(Unit),
    /// A date and a time in no zone.
    Local(Unit),
    Decimal {
        scale: i64,
    },
    /// A record of a scale and a decimal's bytes.
    VariableDecimal,
}

impl Logical {
    /// From a schema's name and parameters.
    pub fn named(name: &Value, parameters: &Value) -> Option<Self> {
        let packages = ["io.debezium.time.", "io.debezium.data.", "org.apache.kafka.connect.data."];
        let name = name.as_str()?;
        Some(match packages.iter().find_map(|package| name.strip_prefix(package))? {
            "Decimal" => Self::Decimal { scale: parameters["scale"].as_str()?.parse().ok()? },
            "VariableScaleDecimal" => Self::VariableDecimal,
            "Date" => Self::Date,
            "Time" => Self::TimeOfDay(Unit::Millis),
            "MicroTime" => Self::TimeOfDay(Unit::Micros),
            "NanoTime" => Self::TimeOfDay(Unit::Nanos),
            "Timestamp" if name.starts_with("org.") => Self::Instant(Unit::Millis),
            "Timestamp" => Self::Local(Unit::Millis),
            "MicroTimestamp" => Self::Local(Unit::Micros),
            "NanoTimestamp" => Self::Local(Unit::Nanos),
            _ => return None,
        })
    }

    /// A date or a time in its XML Schema spelling. Debezium writes `infinity` as a number beyond any calendar.
    pub fn time_text(self, number: i64) -> Option<String> {
        let micros = match self {
            Self::Date => number.saturating_mul(86_400_000_000),
            Self::TimeOfDay(unit) | Self::Instant(unit) | Self::Local(unit) => unit.to_micros(number),
            Self::Decimal { .. } | Self::VariableDecimal => return None,
        };
        let Some(time) = DateTime::from_timestamp_micros(micros) else {
            return Some(if micros < 0 { "-infinity" } else { "infinity" }.to_owned());
        };
        Some(match self {
            Self::Date => time.date_naive().to_string(),
            Self::TimeOfDay(_) => time.time().to_string(),
            Self::Instant(_) => time.to_rfc3339_opts(SecondsFormat::AutoSi, true),
            _ => format!("{}T{}", time.date_naive(), time.time()),
        })
    }

    /// A JSON value of this type, as text.
    fn text(self, value: &Value) -> Option<String> {
        let decimal = |base64: &Value, scale| decimal_text(&STANDARD.decode(base64.as_str()?).ok()?, scale);
        match self {
            Self::Decimal { scale } => decimal(value, scale),
            Self::VariableDecimal => decimal(&value["value"], value["scale"].as_i64()?),
            // Connect uses this type for columns with no zone too, so a row's value gets none.
            Self::Instant(unit) => Self::Local(unit).time_text(value.as_i64()?),
            _ => self.time_text(value.as_i64()?),
        }
    }

    /// A JSON value of this type, as the field of an event.
    pub fn scalar(self, value: Scalar<'_>) -> Scalar<'_> {
        let json = match (self, value) {
            (Self::Decimal { .. }, Scalar::Text(base64)) => Value::from(base64),
            (Self::Decimal { .. }, Scalar::Escaped(json)) | (Self::VariableDecimal, Scalar::Nested(json)) => {
                serde_json::from_str(json).unwrap_or_default()
            }
            (_, Scalar::Number(digits)) if let Ok(number) = digits.parse() => {
                return match self {
                    Self::Date => Scalar::Days(number),
                    Self::Instant(unit) => Scalar::Instant(number, unit),
                    Self::Local(unit) => Scalar::Local(number, unit),
                    _ => value,
                };
            }
            _ => return value,
        };
        whole_number(self.text(&json))
    }
}

/// The payload, with the dates, times and decimals that its schema names written as text. Anything else as it is.
pub fn payload(mut value: Value) -> Value {
    let is_wrapped = value.as_object().is_some_and(|fields| fields.len() == 2 && fields.contains_key("schema"));
    let Some(mut payload) = value.get_mut("payload").filter(|_| is_wrapped).map(Value::take) else { return value };
    spell_out(&mut payload, &value["schema"]);
    payload
}

fn spell_out(value: &mut Value, schema: &Value) {
    if let Some(text) = Logical::named(&schema["name"], &schema["parameters"]).and_then(|logical| logical.text(value)) {
        *value = text.into();
    }
    for item in value.as_array_mut().into_iter().flatten() {
        spell_out(item, &schema["items"]);
    }
    for field in schema["fields"].as_array().into_iter().flatten() {
        if let Some(member) = field["field"].as_str().and_then(|name| value.get_mut(name)) {
            spell_out(member, field);
        }
    }
}

/// The fields of a struct's schema that have a logical type.
pub(crate) fn logical_fields(schema: &str) -> Vec<(String, Logical)> {
    let schema: Value = serde_json::from_str(schema).unwrap_or_default();
    let logical = |field: &Value| {
        Logical::named(&field["name"], &field["parameters"]).zip(field["field"].as_str().map(str::to_owned))
    };
    schema["fields"]
        .as_array()
        .into_iter()
        .flatten()
        .filter_map(logical)
        .map(|(logical, name)| (name, logical))
        .collect()
}

/// A decimal as the field of an event, where only a whole one has a use.
pub(crate) fn whole_number(decimal: Option<String>) -> Scalar<'static> {
    let whole = |text: String| match text.split_once('.') {
        Some((whole, fraction)) => whole.parse().ok().filter(|_| fraction.bytes().all(|digit| digit == b'0')),
        None => text.parse().ok(),
    };
    decimal.and_then(whole).map_or(Scalar::Opaque, Scalar::Long)
}

/// From a big-endian two's complement number.
pub(crate) fn decimal_text(bytes: &[u8], scale: i64) -> Option<String> {
    if bytes.len() > MOST_DECIMAL_BYTES || scale.unsigned_abs() > MOST_PLACES {
        return None;
    }
    let is_negative = *bytes.first()? >= 0x80;
    // The least significant first. A negative number's size is its complement and one.
    let mut digits: Vec<u8> = Vec::new();
    let steps = bytes.iter().map(|&byte| (256, if is_negative { !byte } else { byte }));
    for (factor, addend) in steps.chain(is_negative.then_some((1, 1))) {
        let mut carry = u32::from(addend);
        for digit in &mut digits {
            carry += u32::from(*digit) * factor;
            (*digit, carry) = ((carry % 10) as u8, carry / 10);
        }
        while carry > 0 {
            digits.push((carry % 10) as u8);
            carry /= 10;
        }
    }
    let (places, zeros) = (scale.max(0) as usize, if digits.is_empty() { 0 } else { (-scale).max(0) as usize });
    digits.resize(digits.len().max(places + 1), 0);
    let digits: String = digits.iter().rev().map(|digit| char::from(b'0' + digit)).collect();
    let (whole, fraction) = digits.split_at(digits.len() - places);
    Some(
        [if is_negative { "-" } else { "" }, whole, &"0".repeat(zeros), if places > 0 { "." } else { "" }, fraction]
            .concat(),
    )
}
