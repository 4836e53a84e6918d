//! Avro, with a schema derived from the structure.

use apache_avro::{Schema, rabin::Rabin};
use assent_core::{Cell, CellType};
use serde_json::{Value, json};

use crate::{
    Component, DsdError, Form, Structure, canonical_double,
    observation::Observation,
    xsd::{Xsd, natural_iri, natural_type},
};

pub(crate) const SINGLE_OBJECT: [u8; 2] = [0xC3, 0x01];
pub(crate) const REGISTRY: u8 = 0;

#[derive(Clone, Debug)]
pub(crate) struct AvroLayout(Vec<Union>);

/// The types that a field may have, in the schema's order. With one, it is no union.
#[derive(Clone, Debug)]
struct Union(Vec<Branch>);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Branch {
    Null,
    String,
    Long,
    Boolean,
    Double,
    /// A record of a lexical form and its datatype.
    Literal,
}

impl Union {
    fn of(component: &Component) -> Self {
        let branches: &[Branch] = match component.form.xsd() {
            _ if component.form == Form::Natural => &[Branch::String, Branch::Long, Branch::Boolean, Branch::Literal],
            Some(Xsd::Integer { .. }) => &[Branch::Long],
            Some(Xsd::Boolean) => &[Branch::Boolean],
            Some(Xsd::Double) => &[Branch::Double],
            _ => &[Branch::String],
        };
        Self(component.optional.then_some(Branch::Null).into_iter().chain(branches.iter().copied()).collect())
    }

    #[inline]
    fn branch_for(&self, value: Option<Cell<'_>>) -> Branch {
        match (value, self.0.last()) {
            (None, _) => Branch::Null,
            (Some(value), Some(Branch::Literal)) => match value.datatype {
                CellType::Text => Branch::String,
                CellType::Integer if value.text.parse::<i64>().is_ok() => Branch::Long,
                CellType::Boolean => Branch::Boolean,
                _ => Branch::Literal,
            },
            (Some(_), only) => only.copied().unwrap_or(Branch::Null),
        }
    }
}

pub(crate) fn schema(structure: &Structure) -> String {
    let text = |name: &str| json!({"name": name, "type": "string"});
    // A named type is defined once, and named after that.
    let mut literal = json!({"type": "record", "name": "Literal", "fields": [text("value"), text("datatype")]});
    let mut fields = vec![text("observation")];
    for component in &structure.components {
        let branch_type = |branch: &Branch| match branch {
            Branch::Null => json!("null"),
            Branch::String => json!("string"),
            Branch::Long => json!("long"),
            Branch::Boolean => json!("boolean"),
            Branch::Double => json!("double"),
            Branch::Literal => std::mem::replace(&mut literal, json!("Literal")),
        };
        let mut types: Vec<_> = Union::of(component).0.iter().map(branch_type).collect();
        let field_type = if types.len() == 1 { types.remove(0) } else { types.into() };
        let mut field = json!({"name": component.key, "type": field_type, "doc": component.property});
        if component.optional {
            field["default"] = Value::Null;
        }
        fields.push(field);
    }
    json!({"type": "record", "name": "Observation", "namespace": "assent.dataset", "fields": fields}).to_string()
}

pub(crate) fn fingerprint(structure: &Structure) -> Result<Vec<u8>, DsdError> {
    let schema = Schema::parse_str(&schema(structure));
    let schema = schema.map_err(|error| DsdError::invalid(format!("the DSD gives no valid Avro schema: {error}")))?;
    Ok(schema.fingerprint::<Rabin>().bytes)
}

impl AvroLayout {
    pub fn new(structure: &Structure) -> Self {
        Self(structure.components.iter().map(Union::of).collect())
    }

    pub fn write(&self, observation: &Observation, out: &mut Vec<u8>) {
        put_string(out, observation.iri());
        for (union, value) in self.0.iter().zip(observation.values()) {
            let branch = union.branch_for(value);
            if union.0.len() > 1 {
                put_long(out, union.0.iter().position(|own| *own == branch).unwrap_or(0) as i64);
            }
            let Some(Cell { text, datatype }) = value else { continue };
            match branch {
                Branch::Null => {}
                Branch::String => put_string(out, text),
                Branch::Long => put_long(out, text.parse().unwrap_or_default()),
                Branch::Boolean => out.push(u8::from(text == "true")),
                Branch::Double => out.extend(text.parse().unwrap_or(f64::NAN).to_le_bytes()),
                Branch::Literal => [text, natural_iri(datatype)].iter().for_each(|text| put_string(out, text)),
            }
        }
    }
}

#[inline]
pub(crate) fn put_long(out: &mut Vec<u8>, number: i64) {
    let mut zigzag = ((number << 1) ^ (number >> 63)).cast_unsigned();
    while zigzag >= 0x80 {
        out.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    out.push(zigzag as u8);
}

#[inline]
pub(crate) fn put_string(out: &mut Vec<u8>, text: &str) {
    put_bytes(out, text.as_bytes());
}

#[inline]
pub(crate) fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put_long(out, bytes.len() as i64);
    out.extend_from_slice(bytes);
}

pub(crate) fn registry_framing(id: u32) -> Vec<u8> {
    [&[REGISTRY][..], &id.to_be_bytes()].concat()
}

pub(crate) fn framing_length(value: &[u8]) -> Option<usize> {
    if value.starts_with(&SINGLE_OBJECT) { Some(10) } else { value.starts_with(&[REGISTRY]).then_some(5) }
}

pub(super) fn read(structure: &Structure, value: &[u8], observation: &mut Observation) -> Option<()> {
    let rest = &mut value.get(framing_length(value)?..)?;
    take_string(rest).filter(|iri| *iri == observation.iri())?;
    for Union(branches) in structure.components.iter().map(Union::of) {
        let place = if branches.len() > 1 { usize::try_from(take_long(rest)?).ok()? } else { 0 };
        match branches.get(place)? {
            Branch::Null => observation.push(None),
            Branch::String => observation.push(Some((take_string(rest)?, CellType::Text))),
            Branch::Long => observation.push(Some((&take_long(rest)?.to_string(), CellType::Integer))),
            Branch::Boolean => {
                let text = ["false", "true"].get(usize::from(*rest.split_off_first()?))?;
                observation.push(Some((text, CellType::Boolean)));
            }
            Branch::Double => {
                let number = f64::from_le_bytes(rest.split_off(..8)?.try_into().ok()?);
                observation.push(Some((&canonical_double(number), CellType::Double)));
            }
            Branch::Literal => observation.push(Some((take_string(rest)?, natural_type(take_string(rest)?)?))),
        }
    }
    rest.is_empty().then_some(())
}

pub(crate) fn take_long(rest: &mut &[u8]) -> Option<i64> {
    let mut zigzag = 0_u64;
    for shift in (0..64).step_by(7) {
        let byte = *rest.split_off_first()?;
        zigzag |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some((zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed());
        }
    }
    None
}

pub(crate) fn take_string<'a>(rest: &mut &'a [u8]) -> Option<&'a str> {
    str::from_utf8(take_bytes(rest)?).ok()
}

pub(crate) fn take_bytes<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(take_long(rest)?).ok()?;
    rest.split_off(..length)
}
