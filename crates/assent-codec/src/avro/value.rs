//! Any Avro datum as a JSON value.

use assent_core::{Lean, Zone};
use serde_json::{Map, Value};

use super::{
    plan::{Node, NodeId, Plan},
    read::{Input, Read},
};
use crate::{
    connect::{Logical, decimal_text},
    keys::Members,
    scalar::{Scalar, Times},
};

const OUT_OF_RANGE: &str = "an Avro decimal is empty or too long";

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
            Node::VariableDecimal => {
                let scale = input.long()?;
                decimal(input.bytes(None)?, scale).ok_or(OUT_OF_RANGE)?
            }
            Node::Date => Logical::Date.time_text(input.long()?).into(),
            Node::TimeOfDay(unit) => Logical::TimeOfDay(*unit).time_text(input.long()?).into(),
            Node::Instant(unit) => Logical::Instant(*unit).time_text(input.long()?).into(),
            Node::Local(unit) => Logical::Local(*unit).time_text(input.long()?).into(),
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
fn decimal(bytes: &[u8], scale: i64) -> Option<Value> {
    let text = decimal_text(bytes, scale)?;
    Some(text.parse::<i64>().map_or_else(|_| text.into(), Value::from))
}
