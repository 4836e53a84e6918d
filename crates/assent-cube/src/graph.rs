//! A small RDF graph that keeps the order of its source, so that all output is the same on every run.

use std::collections::{HashMap, HashSet};

use oxrdf::{BlankNode, Literal, NamedNode, Term};
use oxttl::TurtleParser;

use crate::{
    DsdError,
    vocab::{RDF, modern, short},
};

/// What relative IRIs are resolved against where a file sets no `@base`.
const FALLBACK_BASE: &str = "urn:assent:dsd";
/// Long prefixes can make a short file a large graph.
const MAX_EXPANDED_BYTES: usize = 8 << 20;

#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    nodes: Vec<(Term, Vec<(NamedNode, Term)>)>,
    places: HashMap<Term, usize>,
    triples: HashSet<(usize, NamedNode, Term)>,
    blanks: usize,
    /// The last `@base` in the files.
    pub base: Option<String>,
}

impl Graph {
    /// Merges Turtle files. Each has its own blank nodes, and inherits the base of the one before.
    pub fn parse(files: &[&str]) -> Result<Self, DsdError> {
        let mut graph = Self::default();
        let mut expanded = 0;
        for (file, text) in files.iter().enumerate() {
            let syntax = |cause: &dyn ToString| DsdError::Syntax { file, cause: cause.to_string() };
            let parser = TurtleParser::new().with_base_iri(graph.base.as_deref().unwrap_or(FALLBACK_BASE));
            let mut triples = parser.map_err(|error| syntax(&error))?.for_slice(text.trim_start_matches('\u{feff}'));
            let mut labels = HashMap::new();
            for triple in &mut triples {
                let triple = triple.map_err(|error| syntax(&error))?;
                expanded += triple.to_string().len();
                if expanded > MAX_EXPANDED_BYTES {
                    return Err(DsdError::TooLarge);
                }
                let [subject, object] = [triple.subject.into(), triple.object].map(|term| match term {
                    Term::BlankNode(label) => labels.entry(label).or_insert_with(|| graph.blank()).clone(),
                    other => other,
                });
                graph.add(&subject, modern(triple.predicate), object);
            }
            graph.base = triples.base_iri().filter(|&base| base != FALLBACK_BASE).map(str::to_owned);
        }
        Ok(graph)
    }

    /// An empty graph whose new blank nodes differ from this one's.
    pub fn sibling(&self) -> Self {
        Self { blanks: self.blanks, ..Self::default() }
    }

    pub fn blank(&mut self) -> Term {
        self.blanks += 1;
        BlankNode::new_unchecked(format!("n{}", self.blanks)).into()
    }

    pub fn add(&mut self, subject: &Term, predicate: NamedNode, object: impl Into<Term>) {
        let object = object.into();
        let place = *self.places.entry(subject.clone()).or_insert_with(|| {
            self.nodes.push((subject.clone(), Vec::new()));
            self.nodes.len() - 1
        });
        if self.triples.insert((place, predicate.clone(), object.clone())) {
            self.nodes[place].1.push((predicate, object));
        }
    }

    /// Adds a new blank node as the object, and returns it.
    pub fn nest(&mut self, subject: &Term, predicate: NamedNode) -> Term {
        let node = self.blank();
        self.add(subject, predicate, node.clone());
        node
    }

    pub fn nodes(&self) -> impl Iterator<Item = (&Term, &[(NamedNode, Term)])> {
        self.nodes.iter().map(|(subject, statements)| (subject, statements.as_slice()))
    }

    pub fn about(&self, subject: &Term) -> &[(NamedNode, Term)] {
        self.places.get(subject).map_or(&[], |&place| &self.nodes[place].1)
    }

    pub fn objects(&self, subject: &Term, predicate: &NamedNode) -> Vec<&Term> {
        self.about(subject).iter().filter(|(own, _)| own == predicate).map(|(_, object)| object).collect()
    }

    pub fn has(&self, subject: &Term, predicate: NamedNode, object: impl Into<Term>) -> bool {
        self.places.get(subject).is_some_and(|&place| self.triples.contains(&(place, predicate, object.into())))
    }

    pub fn is_a(&self, subject: &Term, class: NamedNode) -> bool {
        self.has(subject, RDF.term("type"), class)
    }

    /// The value of a property that may have one at most. `owner` names the subject in the error.
    pub fn one(&self, subject: &Term, predicate: NamedNode, owner: &str) -> Result<Option<&Term>, DsdError> {
        match self.objects(subject, &predicate)[..] {
            [] => Ok(None),
            [only] => Ok(Some(only)),
            _ => Err(DsdError::invalid(format!("{owner} has more than one {}: keep one", short(predicate.as_str())))),
        }
    }

    pub fn one_text(&self, subject: &Term, predicate: NamedNode, owner: &str) -> Result<Option<&str>, DsdError> {
        let name = short(predicate.as_str());
        match self.one(subject, predicate, owner)? {
            None => Ok(None),
            Some(Term::Literal(text)) => Ok(Some(text.value())),
            Some(_) => Err(DsdError::invalid(format!("the {name} of {owner} must be text in double quotes"))),
        }
    }
}

/// The IRI, or the text of a literal.
pub(crate) fn text_of(term: &Term) -> Option<&str> {
    match term {
        Term::NamedNode(node) => Some(node.as_str()),
        Term::Literal(literal) => Some(literal.value()),
        Term::BlankNode(_) => None,
    }
}

/// An IRI that is known to be valid.
pub(crate) fn node(iri: impl Into<String>) -> Term {
    NamedNode::new_unchecked(iri).into()
}

/// A policy or a purpose: an IRI if it is one, and else text.
pub(crate) fn name(text: &str) -> Term {
    NamedNode::new(text).map_or_else(|_| Literal::from(text).into(), Term::from)
}
