//! The statements of an RDF file that bear on consent, held by subject.

use std::{
    collections::HashMap,
    io::{self, BufRead, Read},
    sync::Arc,
};

use oxjsonld::JsonLdParser;
use oxrdf::{Quad, Term};
use oxttl::TriGParser;

use super::vocabulary::Property;
use crate::{
    files::{Fault, Location, RdfSyntax},
    json::Scanner,
    table::line_ends,
    text,
};

type TermId = u32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Statement {
    subject: TermId,
    property: Property,
    object: TermId,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Kind {
    Iri,
    Blank,
    Literal,
}

/// A graph may say things in any order, so all of it is read before any of it is understood.
#[derive(Default)]
pub(crate) struct KnowledgeBase {
    terms: Vec<(Kind, Arc<str>)>,
    /// For each term, where it is first a subject.
    places: Vec<Location>,
    /// Sorted, with no repeats.
    statements: Vec<Statement>,
}

#[derive(Clone, Copy)]
pub(super) struct Node<'k> {
    base: &'k KnowledgeBase,
    pub id: TermId,
}

#[derive(Default)]
struct Builder {
    base: KnowledgeBase,
    ids: HashMap<(Kind, Arc<str>), TermId>,
}

impl KnowledgeBase {
    pub fn read(text: text::Reader<impl Read>, syntax: RdfSyntax) -> Result<Self, Fault> {
        let mut builder = Builder::default();
        match syntax {
            RdfSyntax::Turtle => builder.read_turtle(text)?,
            RdfSyntax::JsonLd => builder.read_json_ld(&io::read_to_string(text)?)?,
        }
        builder.base.statements.sort_unstable();
        builder.base.statements.dedup();
        Ok(builder.base)
    }

    /// Every subject, in the order of first mention.
    pub(super) fn nodes(&self) -> impl Iterator<Item = Node<'_>> {
        self.statements.chunk_by(|a, b| a.subject == b.subject).map(|about| Node { base: self, id: about[0].subject })
    }
}

impl Builder {
    /// Feeds the parser line by line, to know where each statement is.
    fn read_turtle(&mut self, mut text: impl BufRead) -> Result<(), Fault> {
        const MAX_PIECE_BYTES: u64 = 1 << 20;
        let (mut parser, mut piece, mut line) = (TriGParser::new().low_level(), Vec::new(), 1);
        while !parser.is_end() {
            piece.clear();
            match text.by_ref().take(MAX_PIECE_BYTES).read_until(b'\n', &mut piece)? {
                0 => parser.end(),
                _ => parser.extend_from_slice(&piece),
            }
            while let Some(quad) = parser.parse_next() {
                let quad = quad.map_err(|error| {
                    let cause = format!("the Turtle is malformed: {}", error.message());
                    Location::Line(error.location().start.line + 1).fault(cause)
                })?;
                self.add(quad, Location::Line(line));
            }
            line += u64::from(piece.ends_with(b"\n"));
        }
        Ok(())
    }

    fn read_json_ld(&mut self, text: &str) -> Result<(), Fault> {
        // The parser recurses into contexts without limit.
        let mut scanner = Scanner::new(text);
        scanner.value(0).map_err(|error| Location::Line(1 + line_ends(&text.as_bytes()[..scanner.at])).fault(error))?;
        for quad in JsonLdParser::new().for_slice(text) {
            let quad = quad.map_err(|error| Location::File.fault(format!("the JSON-LD is malformed: {error}")))?;
            self.add(quad, Location::File);
        }
        Ok(())
    }

    fn add(&mut self, quad: Quad, place: Location) {
        let Some(property) = Property::of(quad.predicate.as_str()) else { return };
        let (subject, object) = (self.id(quad.subject.into()), self.id(quad.object));
        let first = &mut self.base.places[subject as usize];
        *first = if *first == Location::File { place } else { *first };
        self.base.statements.push(Statement { subject, property, object });
    }

    fn id(&mut self, term: Term) -> TermId {
        let term = match term {
            Term::NamedNode(node) => (Kind::Iri, node.as_str().into()),
            Term::BlankNode(node) => (Kind::Blank, node.as_str().into()),
            Term::Literal(literal) => (Kind::Literal, literal.value().into()),
        };
        *self.ids.entry(term).or_insert_with_key(|term| {
            self.base.terms.push(term.clone());
            self.base.places.push(Location::File);
            self.base.terms.len() as TermId - 1
        })
    }
}

impl<'k> Node<'k> {
    pub fn kind(self) -> Kind {
        self.base.terms[self.id as usize].0
    }

    pub fn text(self) -> &'k str {
        &self.base.terms[self.id as usize].1
    }

    pub fn all(self, property: Property) -> impl Iterator<Item = Node<'k>> {
        let (statements, key) = (&self.base.statements, (self.id, property));
        let start = statements.partition_point(|statement| (statement.subject, statement.property) < key);
        let about =
            statements[start..].iter().take_while(move |statement| (statement.subject, statement.property) == key);
        about.map(move |statement| Node { id: statement.object, ..self })
    }

    pub fn has(self, property: Property) -> bool {
        self.all(property).next().is_some()
    }

    pub fn optional(self, property: Property) -> Result<Option<Node<'k>>, Fault> {
        let mut values = self.all(property);
        let first = values.next();
        values.next().map_or(Ok(first), |_| Err(self.fault(format!("has more than one `{}`", property.parts().1))))
    }

    pub fn optional_text(self, property: Property) -> Result<Option<&'k str>, Fault> {
        Ok(self.optional(property)?.map(Node::text))
    }

    pub fn required(self, property: Property) -> Result<Node<'k>, Fault> {
        self.optional(property)?.ok_or_else(|| self.fault(format!("has no `{}` in this file", property.parts().1)))
    }

    pub fn fault(self, problem: impl std::fmt::Display) -> Fault {
        let place = self.base.places[self.id as usize];
        match self.kind() {
            Kind::Blank => place.fault(format!("a blank node {problem}")),
            _ => place.fault(format!("<{}> {problem}", self.text().escape_debug())),
        }
    }
}
