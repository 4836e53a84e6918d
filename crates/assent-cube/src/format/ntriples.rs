//! N-Triples.

use assent_core::CellType;
use oxrdf::Term;
use oxttl::NTriplesParser;

use super::{Field, Syntax, TextLayout};
use crate::{
    Form, Structure,
    graph::Graph,
    observation::Observation,
    vocab::{QB, RDF},
    xsd::natural_type,
};

pub(super) fn layout(structure: &Structure) -> TextLayout {
    let field = |component: &crate::Component| {
        field(format!("> <{}> ", component.property), &component.form, " .\n", |iri| format!("<{iri}>"))
    };
    TextLayout {
        opening: vec![
            "<".into(),
            format!("> {} {} .\n<", RDF.term("type"), QB.term("Observation")),
            format!("> {} <{}> .\n", QB.term("dataSet"), structure.iri),
        ],
        fields: structure.components.iter().map(field).collect(),
        closing: "",
        repeats_subject: true,
    }
}

/// An object as both N-Triples and Turtle write it.
pub(super) fn field(before: String, form: &Form, after: &str, write_iri: fn(&str) -> String) -> Field {
    let (open, syntax, close) = match form {
        Form::Iri => ("<", Syntax::Verbatim, ">".into()),
        Form::BlankNode => ("_:", Syntax::Verbatim, String::new()),
        Form::Natural => ("", Syntax::NaturalTriple, String::new()),
        Form::Text => ("\"", Syntax::Escaped, "\"".into()),
        Form::Datatype(datatype) => ("\"", Syntax::Escaped, format!("\"^^{}", write_iri(datatype))),
        Form::Language(language) => ("\"", Syntax::Escaped, format!("\"@{language}")),
    };
    Field { before: before + open, syntax, after: close + after }
}

pub(crate) fn write_graph(graph: &Graph) -> String {
    let lines = graph.nodes().flat_map(|(subject, statements)| {
        statements.iter().map(move |(predicate, object)| format!("{subject} {predicate} {object} .\n"))
    });
    lines.collect()
}

pub(super) fn read(structure: &Structure, value: &[u8], observation: &mut Observation) -> Option<()> {
    let triples: Vec<_> = NTriplesParser::new().for_slice(value).collect::<Result<_, _>>().ok()?;
    for component in &structure.components {
        let triple = triples.iter().find(|triple| triple.predicate == *component.property);
        observation.push(match (triple.map(|triple| &triple.object), &component.form) {
            (None, _) => None,
            (Some(Term::NamedNode(iri)), Form::Iri) => Some((iri.as_str(), CellType::Text)),
            (Some(Term::BlankNode(label)), Form::BlankNode) => Some((label.as_str(), CellType::Text)),
            (Some(Term::Literal(literal)), Form::Natural) => {
                Some((literal.value(), natural_type(literal.datatype().as_str())?))
            }
            (Some(Term::Literal(literal)), Form::Text | Form::Datatype(_) | Form::Language(_)) => {
                Some((literal.value(), CellType::Text))
            }
            _ => return None,
        });
    }
    (triples.len() == observation.values().flatten().count() + 2).then_some(())
}
