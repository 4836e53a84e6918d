//! A writer schema, compiled for reading.

use std::collections::{BTreeSet, HashMap};

use apache_avro::{
    Schema,
    schema::{InnerDecimalSchema, UuidSchema},
};
use parking_lot::Mutex;

use super::{
    connect::{is_variable_decimal, retype},
    lenient::unescaped,
};
use crate::{consent::Field, scalar::Unit};

pub(super) type NodeId = usize;

#[derive(Debug)]
pub(super) enum Node {
    Null,
    Boolean,
    Long,
    Float,
    Double,
    String,
    /// Of a fixed size, or led by its length.
    Bytes(Option<usize>),
    Uuid(Option<usize>),
    Decimal {
        size: Option<usize>,
        scale: i64,
    },
    /// Debezium's record of a scale and a decimal's bytes.
    VariableDecimal,
    Date,
    TimeOfDay(Unit),
    Instant(Unit),
    Local(Unit),
    Enum(Vec<&'static str>),
    Array(NodeId),
    Map(NodeId),
    Union(Vec<NodeId>),
    Record(Vec<Member>),
}

#[derive(Debug)]
pub(super) struct Member {
    pub name: String,
    pub node: NodeId,
    /// What the member is to a consent event.
    pub field: Option<Field>,
    /// For the kinds that nearly all fields have, so that reading one need not go from node to node.
    pub shortcut: Option<Shortcut>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Shortcut {
    pub field: Field,
    /// In a union with null, whether that comes first.
    pub null_first: Option<bool>,
    /// That of an instant. With none it is a string.
    pub unit: Option<Unit>,
}

/// Nodes refer to each other by index, since a schema may be recursive.
#[derive(Debug)]
pub(crate) struct Plan {
    pub(super) nodes: Vec<Node>,
    pub(super) root: NodeId,
}

struct Compiler<'s> {
    nodes: Vec<Node>,
    named: HashMap<String, NodeId>,
    references: &'s [Schema],
}

impl Plan {
    /// Compiles `schema`, which may use the types that `references` define.
    pub fn new(schema: &Schema, references: &[Schema]) -> Result<Self, String> {
        let mut compiler = Compiler { nodes: Vec::new(), named: HashMap::new(), references };
        let root = compiler.add(schema, None)?;
        Ok(Self { nodes: compiler.nodes, root })
    }
}

impl Compiler<'_> {
    fn add(&mut self, schema: &Schema, enclosing: Option<&str>) -> Result<NodeId, String> {
        let full_name = schema.name().map(|name| name.fullname(enclosing));
        if let Some(&known) = full_name.as_ref().and_then(|name| self.named.get(name)) {
            return Ok(known);
        }
        if let (Schema::Ref { .. }, Some(name)) = (schema, &full_name) {
            return self.add_referenced(name);
        }
        let id = self.nodes.len();
        self.nodes.push(Node::Null);
        self.named.extend(full_name.map(|name| (name, id)));
        self.nodes[id] = self.node(schema, schema.namespace().or(enclosing))?;
        Ok(id)
    }

    fn add_referenced(&mut self, name: &str) -> Result<NodeId, String> {
        while let Some((reference, rest)) = self.references.split_first() {
            self.references = rest;
            self.add(reference, None)?;
        }
        self.named.get(name).copied().ok_or_else(|| "the writer's schema uses a type that it does not define".into())
    }

    fn shortcut(&self, field: Field, node: NodeId) -> Option<Shortcut> {
        // A record that is still being compiled stands there as a null.
        let is_null =
            |node: NodeId| matches!(self.nodes[node], Node::Null) && !self.named.values().any(|&named| named == node);
        let (node, null_first) = match &self.nodes[node] {
            Node::Union(branches) => match branches[..] {
                [first, other] if is_null(first) => (other, Some(true)),
                [other, last] if is_null(last) => (other, Some(false)),
                _ => return None,
            },
            _ => (node, None),
        };
        match self.nodes[node] {
            Node::String => Some(Shortcut { field, null_first, unit: None }),
            Node::Instant(unit) => Some(Shortcut { field, null_first, unit: Some(unit) }),
            _ => None,
        }
    }

    fn node(&mut self, schema: &Schema, namespace: Option<&str>) -> Result<Node, String> {
        Ok(match schema {
            Schema::Null | Schema::Ref { .. } => Node::Null,
            Schema::Boolean => Node::Boolean,
            Schema::Int | Schema::Long => Node::Long,
            Schema::Float => Node::Float,
            Schema::Double => Node::Double,
            Schema::String | Schema::Uuid(UuidSchema::String) => Node::String,
            Schema::Bytes | Schema::BigDecimal => Node::Bytes(None),
            Schema::Fixed(fixed) | Schema::Duration(fixed) => Node::Bytes(Some(fixed.size)),
            Schema::Uuid(UuidSchema::Bytes) => Node::Uuid(None),
            Schema::Uuid(UuidSchema::Fixed(fixed)) => Node::Uuid(Some(fixed.size)),
            Schema::Decimal(decimal) => Node::Decimal {
                size: if let InnerDecimalSchema::Fixed(fixed) = &decimal.inner { Some(fixed.size) } else { None },
                scale: decimal.scale.try_into().unwrap_or(i64::MAX),
            },
            Schema::Date => Node::Date,
            Schema::TimeMillis => Node::TimeOfDay(Unit::Millis),
            Schema::TimeMicros => Node::TimeOfDay(Unit::Micros),
            Schema::TimestampMillis => Node::Instant(Unit::Millis),
            Schema::TimestampMicros => Node::Instant(Unit::Micros),
            Schema::TimestampNanos => Node::Instant(Unit::Nanos),
            Schema::LocalTimestampMillis => Node::Local(Unit::Millis),
            Schema::LocalTimestampMicros => Node::Local(Unit::Micros),
            Schema::LocalTimestampNanos => Node::Local(Unit::Nanos),
            Schema::Enum(symbols) => Node::Enum(intern(&symbols.symbols)?),
            Schema::Array(array) => Node::Array(self.add(&array.items, namespace)?),
            Schema::Map(map) => Node::Map(self.add(&map.types, namespace)?),
            Schema::Union(union) => {
                let branches = union.variants().iter().map(|branch| self.add(branch, namespace));
                Node::Union(branches.collect::<Result<_, _>>()?)
            }
            Schema::Record(record) if is_variable_decimal(record) => Node::VariableDecimal,
            Schema::Record(record) => {
                let members = record.fields.iter().map(|field| {
                    let node = self.add(&field.schema, namespace)?;
                    retype(&mut self.nodes, node, field);
                    let name = unescaped(&field.name).into_owned();
                    let role = Field::of(&name);
                    Ok(Member { name, node, field: role, shortcut: role.and_then(|role| self.shortcut(role, node)) })
                });
                Node::Record(members.collect::<Result<_, String>>()?)
            }
        })
    }
}

/// Keeps each distinct enum symbol for the life of the process, so that an event can borrow it and outlive the plan.
fn intern(symbols: &[String]) -> Result<Vec<&'static str>, String> {
    const MAX_BYTES: usize = 16 << 20;
    static KEPT: Mutex<(BTreeSet<&'static str>, usize)> = Mutex::new((BTreeSet::new(), 0));
    let (kept, bytes) = &mut *KEPT.lock();
    let keep = |symbol: &String| {
        let symbol = unescaped(symbol);
        if let Some(&known) = kept.get(&*symbol) {
            return Ok(known);
        }
        *bytes += symbol.len() + size_of::<&str>();
        if *bytes > MAX_BYTES {
            return Err("the writers' schemas have too many enum symbols".to_owned());
        }
        let symbol: &'static str = symbol.into_owned().leak();
        kept.insert(symbol);
        Ok(symbol)
    };
    symbols.iter().map(keep).collect()
}
