//! Turtle, laid out for people.

use std::collections::{HashMap, HashSet};

use oxrdf::{Term, vocab::rdf};

use super::{TextLayout, ntriples};
use crate::{
    Component, Structure,
    graph::Graph,
    vocab::{PREFIXES, XSD, short},
};

/// Deeper blank nodes get a label, so that a long chain of them cannot exhaust the stack.
const MAX_NESTING: usize = 4;

pub(super) fn layout(structure: &Structure) -> TextLayout {
    let field = |component: &Component| {
        ntriples::field(format!(" ;\n    {} ", short(&component.property)), &component.form, "", short)
    };
    TextLayout {
        opening: vec!["\n<".into(), format!("> a qb:Observation ;\n    qb:dataSet <{}>", structure.iri)],
        fields: structure.components.iter().map(field).collect(),
        closing: " .\n",
        repeats_subject: false,
    }
}

/// `all_prefixes` declares the unused ones too, for observations that follow.
pub(crate) fn write_graph(graph: &Graph, all_prefixes: bool) -> String {
    let mut writer = Writer { graph, mentions: HashMap::new(), written: HashSet::new(), text: String::new() };
    for (_, object) in graph.nodes().flat_map(|(_, statements)| statements) {
        *writer.mentions.entry(object).or_default() += 1;
    }
    let (blank, named): (Vec<_>, Vec<_>) = graph.nodes().map(|(node, _)| node).partition(|node| node.is_blank_node());
    for subject in named.into_iter().chain(blank) {
        if writer.written.insert(subject) {
            writer.text.extend(["\n", &term(subject), " "]);
            writer.statements(subject, 0);
            writer.text.push_str(" .\n");
        }
    }
    let used = PREFIXES.iter().filter(|space| all_prefixes || writer.text.contains(&format!("{}:", space.prefix)));
    used.map(|space| format!("@prefix {}: <{}> .\n", space.prefix, space.iri)).collect::<String>() + &writer.text
}

struct Writer<'g> {
    graph: &'g Graph,
    mentions: HashMap<&'g Term, usize>,
    written: HashSet<&'g Term>,
    text: String,
}

impl<'g> Writer<'g> {
    fn statements(&mut self, subject: &Term, depth: usize) {
        for (place, (predicate, object)) in self.graph.about(subject).iter().enumerate() {
            if place > 0 {
                self.text.push_str(if depth == 0 { " ;\n    " } else { " ; " });
            }
            self.text.extend([&if *predicate == rdf::TYPE { "a".into() } else { short(predicate.as_str()) }, " "]);
            let nests = object.is_blank_node() && depth < MAX_NESTING && self.mentions.get(object) == Some(&1);
            if nests && self.written.insert(object) {
                self.text.push_str("[ ");
                self.statements(object, depth + 1);
                self.text.push_str(" ]");
            } else {
                self.text.push_str(&term(object));
            }
        }
    }
}

fn term(term: &Term) -> String {
    match term {
        Term::NamedNode(iri) => short(iri.as_str()),
        Term::Literal(literal) if XSD.name_of(literal.datatype().as_str()).is_some_and(|name| name != "string") => {
            format!("{}^^{}", oxrdf::Literal::from(literal.value()), short(literal.datatype().as_str()))
        }
        _ => term.to_string(),
    }
}
