//! The term maps of a DSD, written out as an R2RML mapping.

use assent_core::{Identifier, LogicalTable};
use oxrdf::{Literal, NamedNode, Term};

use crate::{
    Component, Dsd, Form, Role,
    graph::{Graph, node},
    template::{Piece, escape_template},
    term_map::{TermMap, TermOrigin},
    vocab::{QB, RDF, RR, XSD},
    xsd::Xsd,
};

/// Adds one triples map, or with `qb:measureType` one for each measure.
pub(crate) fn add(dsd: &Dsd, dataset: &str, key: &[(usize, Option<Xsd>)], graph: &mut Graph) {
    if dsd.has_opaque_keys {
        // R2RML cannot say how their IRIs are made.
        return;
    }
    let columns: Vec<_> = key.iter().map(|&(column, _)| reference(&dsd.columns[column])).collect();
    let components = || dsd.components.iter().map(|mapped| &mapped.component);
    let measures: Vec<_> = match components().any(Component::is_measure_type) {
        true => components().filter(|component| component.role == Role::Measure).map(Some).collect(),
        false => vec![None],
    };
    for only in measures {
        let suffix = only.map(|measure| format!("/{}", measure.key)).unwrap_or_default();
        let triples_map = node(format!("{dataset}/mapping{suffix}"));
        graph.add(&triples_map, RDF.term("type"), RR.term("TriplesMap"));
        let table = graph.nest(&triples_map, RR.term("logicalTable"));
        let (property, text) = match &dsd.table {
            LogicalTable::Query(query) => ("sqlQuery", query.clone()),
            LogicalTable::Table(parts) => {
                ("tableName", parts.iter().map(ToString::to_string).collect::<Vec<_>>().join("."))
            }
        };
        graph.add(&table, RR.term(property), Literal::from(text));
        let subject = graph.nest(&triples_map, RR.term("subjectMap"));
        graph.add(&subject, RR.term("template"), Literal::from(format!("{dataset}#{}{suffix}", columns.join("/"))));
        graph.add(&subject, RR.term("class"), QB.term("Observation"));

        let object = object_map(graph, &triples_map, QB.term("dataSet").into());
        graph.add(&object, RR.term("constant"), node(dataset));
        for mapped in &dsd.components {
            let component = &mapped.component;
            if component.role == Role::Measure && only.is_some_and(|only| only != component) {
                continue;
            }
            let object = object_map(graph, &triples_map, node(&component.property));
            if let Some(map) = &mapped.map {
                describe(graph, &object, map, &component.form, &dsd.columns);
            } else if let Some(measure) = only {
                graph.add(&object, RR.term("constant"), node(&measure.property));
            }
        }
    }
}

fn object_map(graph: &mut Graph, triples_map: &Term, predicate: Term) -> Term {
    let pair = graph.nest(triples_map, RR.term("predicateObjectMap"));
    graph.add(&pair, RR.term("predicate"), predicate);
    graph.nest(&pair, RR.term("objectMap"))
}

/// The map's constant, column or template as R2RML writes it.
pub(crate) fn text(map: &TermMap, columns: &[Identifier]) -> String {
    let piece = |piece: &Piece<usize>| match (piece, map.origin) {
        (Piece::Text(text), TermOrigin::Template) => escape_template(text),
        (Piece::Column(column), TermOrigin::Template) => reference(&columns[*column]),
        (Piece::Text(text), _) => text.clone(),
        (Piece::Column(column), _) => columns[*column].to_string(),
    };
    map.pieces.iter().map(piece).collect()
}

fn describe(graph: &mut Graph, object: &Term, map: &TermMap, form: &Form, columns: &[Identifier]) {
    let text = text(map, columns);
    if map.origin == TermOrigin::Constant {
        return graph.add(object, RR.term("constant"), constant(text, form));
    }
    let is_column = map.origin == TermOrigin::Column;
    graph.add(object, RR.term(if is_column { "column" } else { "template" }), Literal::from(text));
    let term_type = match form {
        Form::Iri => "IRI",
        Form::BlankNode => "BlankNode",
        _ => "Literal",
    };
    graph.add(object, RR.term("termType"), RR.term(term_type));
    match form {
        Form::Text if is_column => graph.add(object, RR.term("datatype"), XSD.term("string")),
        Form::Datatype(datatype) => graph.add(object, RR.term("datatype"), node(datatype)),
        Form::Language(language) => graph.add(object, RR.term("language"), Literal::from(language.as_str())),
        _ => {}
    }
}

fn constant(text: String, form: &Form) -> Term {
    match form {
        Form::Iri => node(text),
        Form::Datatype(datatype) => Literal::new_typed_literal(text, NamedNode::new_unchecked(datatype)).into(),
        Form::Language(language) => Literal::new_language_tagged_literal_unchecked(text, language).into(),
        _ => Literal::from(text).into(),
    }
}

fn reference(column: &Identifier) -> String {
    format!("{{{}}}", escape_template(&column.to_string()))
}
