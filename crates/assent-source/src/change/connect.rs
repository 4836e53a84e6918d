//! Kafka Connect's JSON with a schema: `{"schema": …, "payload": …}`.

use assent_core::Timestamp;
use base64::{Engine, engine::general_purpose::STANDARD};
use serde_json::Value;

/// The payload, with the dates, times and decimals that its schema names written as text. Anything else as it is.
pub(super) fn payload(mut value: Value) -> Value {
    let is_wrapped = value.as_object().is_some_and(|fields| fields.len() == 2 && fields.contains_key("schema"));
    let Some(mut payload) = value.get_mut("payload").filter(|_| is_wrapped).map(Value::take) else { return value };
    spell_out(&mut payload, &value["schema"]);
    payload
}

fn spell_out(value: &mut Value, schema: &Value) {
    if let Some(text) = logical(value, schema) {
        *value = text.into();
    }
    for field in schema["fields"].as_array().into_iter().flatten() {
        if let Some(member) = field["field"].as_str().and_then(|name| value.get_mut(name)) {
            spell_out(member, field);
        }
    }
}

fn logical(value: &Value, schema: &Value) -> Option<String> {
    let name = schema["name"].as_str()?;
    let name = ["io.debezium.time.", "io.debezium.data.", "org.apache.kafka.connect.data."]
        .iter()
        .find_map(|package| name.strip_prefix(package))?;
    let micros = match name {
        "Decimal" => return decimal(value.as_str()?, schema["parameters"]["scale"].as_str()?.parse().ok()?),
        "VariableScaleDecimal" => return decimal(value["value"].as_str()?, value["scale"].as_u64()?.try_into().ok()?),
        "Date" => value.as_i64()?.checked_mul(86_400_000_000)?,
        "Time" | "Timestamp" => value.as_i64()?.checked_mul(1000)?,
        "MicroTime" | "MicroTimestamp" => value.as_i64()?,
        "NanoTime" | "NanoTimestamp" => value.as_i64()?.div_euclid(1000),
        _ => return None,
    };
    let instant = Some(Timestamp::from_micros(micros)).filter(|time| time.micros() == micros)?.to_utc().naive_utc();
    Some(match name {
        "Date" => instant.date().to_string(),
        _ if name.ends_with("Time") => instant.time().to_string(),
        _ => format!("{}T{}", instant.date(), instant.time()),
    })
}

/// From the base64 of a big-endian two's complement number.
fn decimal(base64: &str, scale: u8) -> Option<String> {
    let bytes = STANDARD.decode(base64).ok().filter(|bytes| bytes.len() <= 16)?;
    let sign = if *bytes.first()? >= 0x80 { -1 } else { 0 };
    let number = bytes.iter().fold(sign, |number: i128, &byte| number << 8 | i128::from(byte));
    let digits = format!("{:0width$}", number.unsigned_abs(), width = usize::from(scale) + 1);
    let (whole, fraction) = digits.split_at(digits.len() - usize::from(scale));
    Some([if number < 0 { "-" } else { "" }, whole, if scale > 0 { "." } else { "" }, fraction].concat())
}
