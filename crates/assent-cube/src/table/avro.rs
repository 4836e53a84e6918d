//! A table's records in Avro, in the framing of a Schema Registry.

use serde_json::{Value, json};

use super::{
    KEY_COLUMNS,
    column::{Column, Datum, PRECISION, SCALE, Type, decimal_bytes, decimal_of, decimal_parameters},
};
use crate::format::avro::{REGISTRY, put_bytes, put_long, put_string, take_bytes, take_long, take_string};

/// Every column has a default, so a registry takes one more or one less as compatible both ways.
pub(super) fn schemas(columns: &[Column]) -> [String; 2] {
    let key = KEY_COLUMNS.map(|name| json!({"name": name, "type": "string"}));
    let field = |column: &Column| json!({"name": column.name, "type": ["null", schema(column.kind)], "default": null});
    [("Key", key.to_vec()), ("Value", columns.iter().map(field).collect())].map(|(name, fields)| {
        json!({"type": "record", "name": name, "namespace": "assent.dataset", "fields": fields}).to_string()
    })
}

fn schema(kind: Type) -> Value {
    let (physical, logical) = match kind {
        Type::String => return "string".into(),
        Type::Int64 => return "long".into(),
        Type::Double => return "double".into(),
        Type::Boolean => return "boolean".into(),
        Type::Decimal => ("bytes", "decimal"),
        Type::Date => ("int", "date"),
        Type::Time => ("int", "time-millis"),
        Type::Timestamp => ("long", "timestamp-millis"),
    };
    let mut schema =
        json!({"type": physical, "logicalType": logical, "connect.name": kind.logical_name(), "connect.version": 1});
    if kind == Type::Decimal {
        (schema["precision"], schema["scale"]) = (PRECISION.into(), SCALE.into());
        schema["connect.parameters"] = decimal_parameters();
    }
    schema
}

pub(super) fn write_key(key: [&str; 2], out: &mut Vec<u8>) {
    key.iter().for_each(|text| put_string(out, text));
}

pub(super) fn write_value<'a>(data: impl Iterator<Item = (&'a Column, Option<Datum<'a>>)>, out: &mut Vec<u8>) {
    for (_, datum) in data {
        put_long(out, datum.is_some().into());
        match datum {
            None => {}
            Some(Datum::Text(text)) => put_string(out, &text),
            Some(Datum::Long(number)) => put_long(out, number),
            Some(Datum::Double(number)) => out.extend(number.to_le_bytes()),
            Some(Datum::Boolean(truth)) => out.push(truth.into()),
            Some(Datum::Unscaled(number)) => put_bytes(out, &decimal_bytes(number)),
        }
    }
}

fn unframed(record: &[u8]) -> Option<&[u8]> {
    record.strip_prefix(&[REGISTRY])?.get(4..)
}

pub(super) fn read_key(key: &[u8]) -> Option<[String; 2]> {
    let rest = &mut unframed(key)?;
    Some([take_string(rest)?, take_string(rest)?].map(str::to_owned)).filter(|_| rest.is_empty())
}

pub(super) fn read_value<'a>(columns: &[Column], value: &'a [u8]) -> Option<Vec<Option<Datum<'a>>>> {
    let rest = &mut unframed(value)?;
    let truth = |number| [false, true].get(usize::try_from(number).ok()?).copied();
    let datum = |column: &Column| {
        if !truth(take_long(rest)?)? {
            return Some(None);
        }
        Some(Some(match column.kind {
            Type::String => Datum::Text(take_string(rest)?.into()),
            Type::Int64 | Type::Date | Type::Time | Type::Timestamp => Datum::Long(take_long(rest)?),
            Type::Double => Datum::Double(f64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?)),
            Type::Boolean => Datum::Boolean(truth(i64::from(*rest.split_off_first()?))?),
            Type::Decimal => Datum::Unscaled(decimal_of(take_bytes(rest)?)?),
        }))
    };
    let data = columns.iter().map(datum).collect::<Option<_>>();
    data.filter(|_| rest.is_empty())
}
