//! Where a cube came from, in PROV-O.

use assent_core::Timestamp;
use oxrdf::{Literal, NamedNode, Term};

use crate::{
    Structure,
    graph::{Graph, name, node},
    vocab::{DCT, ONT, PROV, QB, RDF, RDFS, RR, XSD},
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Provenance {
    pub generated_at: Timestamp,
    /// The time for which consent was decided.
    pub as_of: Timestamp,
    /// The version in force then, if there was one.
    pub policy_version: Option<String>,
    pub inputs: Vec<Input>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    /// A file, read to its end. `name` is without its folder.
    File { name: String, bytes: u64 },
    /// A source of rows, by its name in the configuration.
    Source { name: String },
    /// A partition, read up to but not including `next_offset`.
    Partition { topic: String, partition: i32, next_offset: i64 },
}

impl Provenance {
    /// Adds to the graph of the structure's definition.
    pub(crate) fn add_to(&self, graph: &mut Graph, structure: &Structure) {
        let time = |time: Timestamp| Literal::new_typed_literal(time.to_string(), XSD.term("dateTime"));
        let dataset = node(&structure.iri);
        let activity = node(format!("{}/generation", structure.iri));
        graph.add(&dataset, RDF.term("type"), PROV.term("Entity"));
        graph.add(&dataset, ONT.term("forPolicy"), name(&structure.policy));
        graph.add(&dataset, ONT.term("forPurpose"), name(&structure.purpose));
        graph.add(&dataset, DCT.term("valid"), time(self.as_of));
        graph.add(&dataset, PROV.term("generatedAtTime"), time(self.generated_at));
        graph.add(&dataset, PROV.term("wasGeneratedBy"), activity.clone());

        graph.add(&activity, RDF.term("type"), PROV.term("Activity"));
        let agent = graph.nest(&activity, PROV.term("wasAssociatedWith"));
        graph.add(&agent, RDF.term("type"), PROV.term("SoftwareAgent"));
        graph.add(&agent, RDFS.term("label"), Literal::from(concat!("Assent ", env!("CARGO_PKG_VERSION"))));

        let triples_maps = graph.nodes().map(|(node, _)| node).filter(|node| graph.is_a(node, RR.term("TriplesMap")));
        let plans: Vec<_> =
            graph.objects(&dataset, &QB.term("structure")).into_iter().chain(triples_maps).cloned().collect();
        for plan in plans {
            graph.add(&activity, PROV.term("used"), plan);
        }
        if let Some(version) = &self.policy_version {
            let policy = graph.nest(&activity, PROV.term("used"));
            graph.add(&policy, RDF.term("type"), ONT.term("Policy"));
            graph.add(&policy, RDFS.term("label"), Literal::from(structure.policy.as_str()));
            graph.add(
                &policy,
                NamedNode::new_unchecked("http://www.w3.org/2002/07/owl#versionInfo"),
                Literal::from(version.as_str()),
            );
        }
        for input in &self.inputs {
            input.add_to(graph, &activity);
        }
    }
}

impl Input {
    fn add_to(&self, graph: &mut Graph, activity: &Term) {
        let (label, end) = match self {
            Self::File { name, bytes } => (format!("file {name}"), Some(Literal::from(*bytes))),
            Self::Source { name } => (format!("source {name}"), None),
            Self::Partition { topic, partition, next_offset } => {
                (format!("topic {topic} partition {partition}"), Some(Literal::from(*next_offset)))
            }
        };
        let input = graph.nest(activity, PROV.term("used"));
        graph.add(&input, RDF.term("type"), PROV.term("Entity"));
        graph.add(&input, RDFS.term("label"), Literal::from(label));
        if let Some(end) = end {
            graph.add(&input, DCT.term("extent"), end);
        }
    }
}
