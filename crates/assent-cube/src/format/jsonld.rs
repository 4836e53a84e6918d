//! JSON-LD that also serves as plain JSON.

use assent_core::CellType;
use oxrdf::Term;
use serde_json::{Map, Value, json};

use super::{Field, Syntax, TextLayout, put, put_quoted};
use crate::{
    Component, Form, Structure,
    graph::Graph,
    observation::Observation,
    vocab::QB,
    xsd::{natural_iri, natural_type},
};

pub(crate) const DOCUMENT_FOOTER: &str = "\n]}\n";

/// Every JSON reader keeps an integer of this many characters exact.
const MAX_EXACT_DIGITS: usize = 15;

pub(super) fn standalone(structure: &Structure) -> TextLayout {
    layout(structure, format!(r#"{{"@context":{},"#, context(structure)))
}

/// The definition always comes first, so each observation can start with a comma.
pub(super) fn in_document(structure: &Structure) -> TextLayout {
    layout(structure, ",\n{".into())
}

fn layout(structure: &Structure, start: String) -> TextLayout {
    let field = |component: &Component| {
        let (open, syntax, close) = match (&component.form, native(&component.form)) {
            (Form::Natural, _) => ("", Syntax::Json(None), ""),
            (_, Some(datatype)) => ("", Syntax::Json(Some(datatype)), ""),
            (Form::Iri, _) => ("\"", Syntax::Verbatim, "\""),
            (Form::BlankNode, _) => ("\"_:", Syntax::Verbatim, "\""),
            _ => ("\"", Syntax::Escaped, "\""),
        };
        Field { before: format!(",{}:{open}", json!(component.key)), syntax, after: close.into() }
    };
    TextLayout {
        opening: vec![start + r#""@id":""#, format!(r#"","@type":"Observation","dataSet":"{}""#, structure.iri)],
        fields: structure.components.iter().map(field).collect(),
        closing: "}",
        repeats_subject: false,
    }
}

/// The datatypes that JSON has itself.
fn native(form: &Form) -> Option<CellType> {
    let Form::Datatype(iri) = form else { return None };
    natural_type(iri).filter(|datatype| matches!(datatype, CellType::Integer | CellType::Boolean))
}

/// It defines no prefix, since one would change the meaning of any value that starts with it.
fn context(structure: &Structure) -> String {
    let definition = |component: &Component| {
        let id = &component.property;
        let definition = match &component.form {
            Form::Iri | Form::BlankNode => json!({"@id": id, "@type": "@id"}),
            Form::Datatype(datatype) if native(&component.form).is_none() => json!({"@id": id, "@type": datatype}),
            Form::Language(language) => json!({"@id": id, "@language": language}),
            _ if id.ends_with(|c: char| c.is_alphanumeric()) => json!(id),
            _ => json!({"@id": id}),
        };
        format!(",{}:{definition}", json!(component.key))
    };
    let definitions: String = structure.components.iter().map(definition).collect();
    format!(r#"{{"@vocab":"{}","dataSet":{{"@type":"@id"}}{definitions}}}"#, QB.iri)
}

pub(super) fn put_value(out: &mut Vec<u8>, text: &str, datatype: CellType) {
    let is_plain_integer = || {
        let digits = text.strip_prefix('-').unwrap_or(text);
        let is_canonical = text == "0" || digits.starts_with(|c| matches!(c, '1'..='9'));
        is_canonical && text.len() <= MAX_EXACT_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit())
    };
    match datatype {
        CellType::Text => put_quoted(out, text),
        CellType::Boolean if matches!(text, "true" | "false") => put(out, text),
        CellType::Integer if is_plain_integer() => put(out, text),
        _ => {
            put(out, r#"{"@value":"#);
            put_quoted(out, text);
            [r#","@type":""#, natural_iri(datatype), "\"}"].iter().for_each(|text| put(out, text));
        }
    }
}

pub(crate) fn document_header(structure: &Structure, graph: &Graph) -> String {
    let id = |term: &Term| if let Term::NamedNode(iri) = term { iri.as_str().to_owned() } else { term.to_string() };
    let nodes = graph.nodes().map(|(subject, statements)| {
        let mut node = Map::from_iter([("@id".into(), id(subject).into())]);
        for (predicate, object) in statements {
            let object = match object {
                Term::Literal(literal) => match literal.language() {
                    Some(language) => json!({"@value": literal.value(), "@language": language}),
                    None if literal.datatype() == oxrdf::vocab::xsd::STRING => json!(literal.value()),
                    None => json!({"@value": literal.value(), "@type": literal.datatype().as_str()}),
                },
                _ => json!({"@id": id(object)}),
            };
            if let Value::Array(objects) = node.entry(predicate.as_str()).or_insert(json!([])) {
                objects.push(object);
            }
        }
        Value::Object(node).to_string()
    });
    format!("{{\"@context\":{},\n\"@graph\":[\n{}", context(structure), nodes.collect::<Vec<_>>().join(",\n"))
}

pub(super) fn read(structure: &Structure, value: &[u8], observation: &mut Observation) -> Option<()> {
    let fields: std::collections::BTreeMap<&str, &serde_json::value::RawValue> = serde_json::from_slice(value).ok()?;
    for component in &structure.components {
        let Some(raw) = fields.get(&*component.key) else {
            observation.push(None);
            continue;
        };
        let value: Value = serde_json::from_str(raw.get()).ok()?;
        observation.push(Some(match &value {
            Value::String(text) if component.form == Form::BlankNode => (text.strip_prefix("_:")?, CellType::Text),
            Value::String(text) => (text, CellType::Text),
            Value::Bool(_) => (raw.get(), CellType::Boolean),
            Value::Number(number) if number.is_i64() => (raw.get(), CellType::Integer),
            typed => (typed.get("@value")?.as_str()?, natural_type(typed.get("@type")?.as_str()?)?),
        }));
    }
    (fields.len() == observation.values().flatten().count() + 4).then_some(())
}
