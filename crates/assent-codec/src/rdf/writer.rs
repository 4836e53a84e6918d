//! Statements to Turtle, N-Triples or JSON-LD, as they come.

use std::{
    io::{self, Write},
    str::FromStr,
};

use oxjsonld::{JsonLdSerializer, WriterJsonLdSerializer};
use oxrdf::{GraphNameRef, NamedNode, Term, TripleRef};
use oxttl::{NTriplesSerializer, TurtleSerializer, ntriples::WriterNTriplesSerializer, turtle::WriterTurtleSerializer};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::vocabulary::{ASSENT, DCT, ONT, PROV, Property, XSD};

const PREFIXES: [(&str, &str); 5] = [("assent", ASSENT), ("dct", DCT), ("ont", ONT), ("prov", PROV), ("xsd", XSD)];
/// Dots are escaped too, since a segment `..` would not survive resolution.
const SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_');

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    Turtle,
    NTriples,
    JsonLd,
}

pub(super) enum Writer<W: Write> {
    Turtle(WriterTurtleSerializer<W>),
    NTriples(WriterNTriplesSerializer<W>),
    JsonLd(WriterJsonLdSerializer<W>),
}

impl<W: Write> Writer<W> {
    pub fn new(out: W, syntax: Syntax) -> io::Result<Self> {
        Ok(match syntax {
            Syntax::Turtle => {
                let mut prefixes = PREFIXES.into_iter();
                let turtle =
                    prefixes.try_fold(TurtleSerializer::new(), |turtle, (name, iri)| turtle.with_prefix(name, iri));
                Self::Turtle(turtle.map_err(io::Error::other)?.for_writer(out))
            }
            Syntax::NTriples => Self::NTriples(NTriplesSerializer::new().for_writer(out)),
            Syntax::JsonLd => Self::JsonLd(JsonLdSerializer::new().for_writer(out)),
        })
    }

    /// Writes a node's classes, each a namespace and a name, and those of its facts that have a value.
    pub fn about(
        &mut self,
        node: &NamedNode,
        classes: impl IntoIterator<Item = (&'static str, &'static str)>,
        facts: impl IntoIterator<Item = (Property, Option<Term>)>,
    ) -> io::Result<()> {
        let term = |(namespace, name): (&str, &str)| NamedNode::new_unchecked([namespace, name].concat());
        let types = classes.into_iter().map(|class| (Property::Type, term(class).into()));
        for (property, value) in types.chain(facts.into_iter().filter_map(|(property, value)| Some((property, value?))))
        {
            let predicate = term(property.parts());
            let triple = TripleRef::new(node, &predicate, &value);
            match self {
                Self::Turtle(writer) => writer.serialize_triple(triple),
                Self::NTriples(writer) => writer.serialize_triple(triple),
                Self::JsonLd(writer) => writer.serialize_quad(triple.in_graph(GraphNameRef::DefaultGraph)),
            }?;
        }
        Ok(())
    }

    pub fn finish(self) -> io::Result<W> {
        match self {
            Self::Turtle(writer) => writer.finish(),
            Self::NTriples(writer) => Ok(writer.finish()),
            Self::JsonLd(writer) => writer.finish(),
        }
    }
}

/// An IRI under `base` that no other list of segments has.
pub(super) fn mint(base: &str, segments: &[&str]) -> NamedNode {
    let segments: Vec<_> = segments.iter().map(|segment| utf8_percent_encode(segment, SEGMENT).to_string()).collect();
    NamedNode::new_unchecked(format!("{base}{}", segments.join("/")))
}

impl FromStr for Syntax {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.to_ascii_lowercase().replace('-', "").as_str() {
            "turtle" | "ttl" => Ok(Self::Turtle),
            "ntriples" | "nt" => Ok(Self::NTriples),
            "jsonld" | "json" => Ok(Self::JsonLd),
            _ => Err("the format is turtle, ntriples or jsonld"),
        }
    }
}
