//! The DSD as a cube carries it: without its annotations, and with what the Recommendation requires.

use std::collections::{HashSet, VecDeque};

use oxrdf::{Literal, Term};

use super::{Dsd, Mapped, component::members};
use crate::{
    Form, Role,
    graph::{Graph, name, node},
    vocab::{ASSENT, ONT, QB, RDF, RDFS, RR, SKOS, XSD},
};

impl Dsd {
    /// The description of the dataset `iri` and its structure.
    pub(crate) fn describe(&self, iri: &str) -> Graph {
        let mut graph = self.graph.sibling();
        let dataset = node(iri);
        let structure = if self.node.is_blank_node() { node(format!("{iri}/structure")) } else { self.node.clone() };
        graph.add(&dataset, RDF.term("type"), QB.term("DataSet"));
        graph.add(&dataset, QB.term("structure"), structure.clone());
        graph.add(&structure, RDF.term("type"), QB.term("DataStructureDefinition"));
        self.copy_reachable(&structure, &mut graph);
        for mapped in &self.components {
            self.complete(mapped, &mut graph);
            for purpose in self.conditions.column_purposes.get(&mapped.component.key).into_iter().flatten() {
                graph.add(&mapped.specification, ONT.term("forPurpose"), name(purpose));
            }
        }
        // A document's provenance names only the first purpose, which is all that most datasets have.
        for purpose in self.conditions.purposes.iter().filter(|_| !self.conditions.is_plain()) {
            graph.add(&dataset, ONT.term("forPurpose"), name(purpose));
        }
        if self.has_opaque_keys {
            graph.add(&dataset, ASSENT.term("opaqueKeys"), Literal::from(true));
        }
        if let Some(column) = &self.conditions.collected_at {
            graph.add(&dataset, ASSENT.term("collectedAt"), Literal::from(column.as_str()));
        }
        graph
    }

    /// Whatever else the files hold, such as sample observations, stays behind.
    fn copy_reachable(&self, structure: &Term, graph: &mut Graph) {
        let source = &self.graph;
        let (mut queue, mut seen) = (VecDeque::from([&self.node]), HashSet::new());
        let renamed = |term: &Term| if *term == self.node { structure.clone() } else { term.clone() };
        while let Some(subject) = queue.pop_front() {
            let is_data = ["Observation", "DataSet", "Slice"].iter().any(|class| source.is_a(subject, QB.term(class)))
                || !source.objects(subject, &QB.term("dataSet")).is_empty();
            if !seen.insert(subject) || is_data {
                continue;
            }
            for (predicate, object) in source.about(subject) {
                if RR.name_of(predicate.as_str()).or(ONT.name_of(predicate.as_str())).is_none() {
                    graph.add(&renamed(subject), predicate.clone(), renamed(object));
                    queue.push_back(object);
                }
            }
            let is_component = self.components.iter().any(|mapped| node(&mapped.component.property) == *subject);
            for list in source.objects(subject, &QB.term("codeList")).into_iter().filter(|_| is_component) {
                for code in members(source, list) {
                    if !code.is_literal() && !source.is_a(code, SKOS.term("Collection")) {
                        graph.add(code, RDF.term("type"), SKOS.term("Concept"));
                    }
                    queue.push_back(code);
                }
            }
        }
    }

    fn complete(&self, Mapped { component, specification, .. }: &Mapped, graph: &mut Graph) {
        let property = node(&component.property);
        let (link, class) = component.role.names();
        graph.add(specification, QB.term(link), property.clone());
        graph.add(&property, RDF.term("type"), QB.term(class));
        if component.role == Role::Dimension && graph.objects(&property, &RDFS.term("range")).is_empty() {
            let range = match &component.form {
                _ if component.is_measure_type() => QB.term("MeasureProperty").into(),
                Form::Iri | Form::BlankNode => RDFS.term("Resource").into(),
                Form::Natural | Form::Language(_) => RDFS.term("Literal").into(),
                Form::Text => XSD.term("string").into(),
                Form::Datatype(datatype) => node(datatype),
            };
            graph.add(&property, RDFS.term("range"), range);
        }
    }
}
