//! The namespaces that DSDs and cubes are written in.

use oxrdf::NamedNode;

#[derive(Clone, Copy)]
pub(crate) struct Namespace {
    pub prefix: &'static str,
    pub iri: &'static str,
}

pub(crate) const ASSENT: Namespace = Namespace { prefix: "assent", iri: "urn:assent:vocabulary:" };
pub(crate) const DCT: Namespace = Namespace { prefix: "dct", iri: "http://purl.org/dc/terms/" };
pub(crate) const FOAF: Namespace = Namespace { prefix: "foaf", iri: "http://xmlns.com/foaf/0.1/" };
pub(crate) const ONT: Namespace = Namespace { prefix: "ont", iri: "https://w3id.org/consent-mapping-jit#" };
pub(crate) const PROV: Namespace = Namespace { prefix: "prov", iri: "http://www.w3.org/ns/prov#" };
pub(crate) const QB: Namespace = Namespace { prefix: "qb", iri: "http://purl.org/linked-data/cube#" };
pub(crate) const RDF: Namespace = Namespace { prefix: "rdf", iri: "http://www.w3.org/1999/02/22-rdf-syntax-ns#" };
pub(crate) const RDFS: Namespace = Namespace { prefix: "rdfs", iri: "http://www.w3.org/2000/01/rdf-schema#" };
pub(crate) const RR: Namespace = Namespace { prefix: "rr", iri: "http://www.w3.org/ns/r2rml#" };
pub(crate) const SKOS: Namespace = Namespace { prefix: "skos", iri: "http://www.w3.org/2004/02/skos/core#" };
pub(crate) const XSD: Namespace = Namespace { prefix: "xsd", iri: "http://www.w3.org/2001/XMLSchema#" };

pub(crate) const PREFIXES: [Namespace; 10] = [DCT, FOAF, ONT, PROV, QB, RDF, RDFS, RR, SKOS, XSD];

/// Where the consent ontology has lived before.
const OLDER_ONT: [&str; 3] = [
    "http://adaptcentre.ie/consent/voc.owl#",
    "http://adaptcentre.ie/consent/voc#",
    "http://openscience.adaptcentre.ie/ontologies/consent-mapping-jit/ontology",
];

impl Namespace {
    pub fn term(self, name: &str) -> NamedNode {
        NamedNode::new_unchecked(format!("{}{name}", self.iri))
    }

    pub fn name_of(self, iri: &str) -> Option<&str> {
        iri.strip_prefix(self.iri)
    }
}

/// Moves a term of the consent ontology to its present namespace.
pub(crate) fn modern(node: NamedNode) -> NamedNode {
    match OLDER_ONT.iter().find_map(|older| node.as_str().strip_prefix(older)) {
        Some(name) => NamedNode::new(format!("{}{}", ONT.iri, name.trim_start_matches(['#', '/']))).unwrap_or(node),
        None => node,
    }
}

/// The IRI as Turtle writes it, with a prefix where one fits.
pub(crate) fn short(iri: &str) -> String {
    let is_plain = |name: &&str| {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    let prefixed =
        |space: &Namespace| space.name_of(iri).filter(is_plain).map(|name| format!("{}:{name}", space.prefix));
    PREFIXES.iter().find_map(prefixed).unwrap_or_else(|| format!("<{iri}>"))
}
