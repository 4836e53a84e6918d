//! Consent knowledge bases in the ontology of Debruyne, Pandit, Lewis and O'Sullivan (2019), in and out.
//!
//! What that ontology cannot say, such as a withdrawal of everything, is said in the terms of schemas/ontology.ttl.

mod export;
mod graph;
mod import;
mod vocabulary;
mod writer;

pub use export::Exporter;
pub(crate) use graph::KnowledgeBase;
pub use writer::Syntax;
