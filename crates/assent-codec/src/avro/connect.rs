//! Connect's Avro converters mark Debezium's times and decimals with `connect.name`, and not with a logical type.

use std::borrow::Cow;

use apache_avro::{
    Schema,
    schema::{RecordField, RecordSchema},
};
use serde_json::{Value, json};

use super::plan::{Node, NodeId};
use crate::connect::Logical;

/// apache-avro drops the attributes of a primitive type, and keeps those of a field.
const ON_FIELD: &str = "assent.connect";

/// The schema, with the mark of each field's type copied to the field.
pub(super) fn with_marks_on_fields(schema: &str) -> Cow<'_, str> {
    match schema.contains("connect.name").then(|| serde_json::from_str(schema)) {
        Some(Ok(mut schema)) => {
            lift(&mut schema);
            schema.to_string().into()
        }
        _ => schema.into(),
    }
}

/// Gives the mark of this type, or of what it is a union or a collection of.
fn lift(schema: &mut Value) -> Option<Value> {
    if let Value::Array(branches) = schema {
        let mut marks: Vec<_> = branches.iter_mut().filter(|branch| *branch != "null").map(lift).collect();
        return marks.pop().filter(|_| marks.is_empty())?;
    }
    for field in schema.get_mut("fields").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Some(mark) = field.get_mut("type").and_then(lift) {
            field[ON_FIELD] = mark;
        }
    }
    if matches!(schema["type"].as_str(), Some("int" | "long" | "bytes")) {
        return schema.get("connect.name").map(|name| json!([name, schema["connect.parameters"]]));
    }
    ["items", "values", "type"].into_iter().find_map(|inner| lift(schema.get_mut(inner)?))
}

pub(super) fn is_variable_decimal(record: &RecordSchema) -> bool {
    record.name.fullname(None) == "io.debezium.data.VariableScaleDecimal"
        && matches!(
            &record.fields[..],
            [RecordField { schema: Schema::Int, .. }, RecordField { schema: Schema::Bytes, .. }]
        )
}

/// Gives the plain numbers or bytes under a field's node the type that the field is marked with.
pub(super) fn retype(nodes: &mut [Node], node: NodeId, field: &RecordField) {
    let Some(logical) = field.custom_attributes.get(ON_FIELD).and_then(|mark| Logical::named(&mark[0], &mark[1]))
    else {
        return;
    };
    let mut open = vec![node];
    while let Some(node) = open.pop() {
        nodes[node] = match (&nodes[node], logical) {
            (Node::Long, Logical::Date) => Node::Date,
            (Node::Long, Logical::TimeOfDay(unit)) => Node::TimeOfDay(unit),
            (Node::Long, Logical::Instant(unit)) => Node::Instant(unit),
            (Node::Long, Logical::Local(unit)) => Node::Local(unit),
            (Node::Bytes(None), Logical::Decimal { scale }) => Node::Decimal { size: None, scale },
            (other, _) => {
                match other {
                    Node::Union(branches) => open.extend(branches),
                    Node::Array(inner) | Node::Map(inner) => open.push(*inner),
                    _ => {}
                }
                continue;
            }
        };
    }
}
