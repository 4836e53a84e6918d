//! Any Avro datum as a JSON value.

use assent_core::{Lean, Zone};
use chrono::{DateTime, SecondsFormat};
use serde_json::{Map, Value};

use super::{
    plan::{Node, NodeId, Plan},
    read::{Input, Read, unscaled},
};
use crate::{
    keys::Members,
    scalar::{Scalar, Times},
};

const OUT_OF_RANGE: &str = "an Avro time or decimal is out of range";

impl Plan {
    /// Logical types become their XML Schema spelling, and binary data becomes hexadecimal.
    pub fn json(&self, input: &mut Input<'_>) -> Read<Value> {
        self.value(self.root, input, 0)
    }

    /// The members of a record, whose instants are read as those of a consent event are.
    pub fn members(&self, input: &mut Input<'_>) -> Result<Members, String> {
        let mut members = Vec::new();
        for member in self.root_members(input)? {
            let value = match self.branch(member.node, input)? {
                node @ Node::Instant(_) => {
                    let time = self.scalar(node, input)?.time(Times::new(Zone::Utc), Lean::Early);
                    time.map_or(Value::from("out of range"), |time| time.map(|time| time.to_string()).into())
                }
                node => self.plain_value(node, input, 1)?,
            };
            members.push((member.name.clone(), value));
        }
        Ok(Members(members))
    }

    fn value(&self, node: NodeId, input: &mut Input<'_>, depth: usize) -> Read<Value> {
        self.plain_value(self.branch(node, input)?, input, depth)
    }

    fn plain_value(&self, node: &Node, input: &mut Input<'_>, depth: usize) -> Read<Value> {
        input.spend(depth)?;
        let time = |micros| DateTime::from_timestamp_micros(micros).ok_or(OUT_OF_RANGE);
        Ok(match node {
            Node::String => string(input)?.into(),
            Node::Enum(symbols) => (*input.choose(symbols)?).into(),
            Node::Float => {
                let float = f32::from_le_bytes(input.bytes(Some(4))?.try_into().unwrap_or_default());
                // Through its shortest spelling, or 0.1 would become 0.10000000149.
                float.to_string().parse::<f64>().ok().into()
            }
            Node::Bytes(size) => {
                input.bytes(*size)?.iter().map(|byte| format!("{byte:02X}")).collect::<String>().into()
            }
            Node::Decimal { size, scale } => decimal(input.bytes(*size)?, *scale).ok_or(OUT_OF_RANGE)?,
            Node::Date => time(input.long()?.saturating_mul(86_400_000_000))?.date_naive().to_string().into(),
            Node::TimeOfDay(unit) => time(unit.to_micros(input.long()?))?.time().to_string().into(),
            Node::Instant(unit) | Node::Local(unit) => {
                let text = time(unit.to_micros(input.long()?))?.to_rfc3339_opts(SecondsFormat::AutoSi, true);
                if matches!(node, Node::Local(_)) { text.trim_end_matches('Z').into() } else { text.into() }
            }
            Node::Array(item) => {
                let mut items = Vec::new();
                input.items(|input| self.value(*item, input, depth + 1).map(|item| items.push(item)))?;
                items.into()
            }
            Node::Map(value) => {
                let mut map = Map::new();
                input.items(|input| {
                    map.insert(string(input)?.to_owned(), self.value(*value, input, depth + 1)?);
                    Ok(())
                })?;
                map.into()
            }
            Node::Record(members) => {
                let values =
                    members.iter().map(|member| Ok((member.name.clone(), self.value(member.node, input, depth + 1)?)));
                values.collect::<Read<Map<_, _>>>()?.into()
            }
            _ => match self.scalar(node, input)? {
                Scalar::Bool(value) => value.into(),
                Scalar::Long(value) => value.into(),
                Scalar::Double(value) => value.into(),
                other => other.text().map_err(|_| "an Avro UUID is not 16 bytes long")?.into(),
            },
        })
    }
}

fn string<'a>(input: &mut Input<'a>) -> Read<&'a str> {
    str::from_utf8(input.bytes(None)?).map_err(|_| "an Avro string is not UTF-8")
}

/// A number where the decimal is whole, else text, which keeps every digit.
fn decimal(bytes: &[u8], scale: usize) -> Option<Value> {
    let number = unscaled(bytes)?;
    if scale == 0 {
        return Some(i64::try_from(number).map_or_else(|_| number.to_string().into(), Value::from));
    }
    let one = 10_u128.checked_pow(scale.try_into().ok()?)?;
    let (sign, size) = (if number < 0 { "-" } else { "" }, number.unsigned_abs());
    Some(format!("{sign}{}.{:0scale$}", size / one, size % one).into())
}
