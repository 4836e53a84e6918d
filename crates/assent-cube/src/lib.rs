//! From an annotated Data Cube structure definition (DSD) to its R2RML mapping, and from rows to observations.
//!
//! ```
//! use std::sync::Arc;
//!
//! use assent_core::{RowBuf, ValueFormat};
//! use assent_cube::{Cube, DEFAULT_BASE_IRI, Dsd, Encoder, Scratch};
//!
//! let dsd = Dsd::parse(&[r#"
//!     @prefix qb: <http://purl.org/linked-data/cube#> .
//!     @prefix rr: <http://www.w3.org/ns/r2rml#> .
//!     @prefix ont: <https://w3id.org/consent-mapping-jit#> .
//!     <#dsd> rr:tableName "customers" ; ont:forPolicy "shop" ; ont:forPurpose "newsletter" ;
//!         qb:component [ qb:dimension <#customer> ; rr:column "id" ], [ qb:measure <#email> ; rr:column "email" ] .
//! "#])?;
//! let cube = Arc::new(Cube::new(dsd, &"newsletter".parse()?, DEFAULT_BASE_IRI)?);
//! let row = RowBuf::from_iter([Some("10"), Some("user_10@example.org")]);
//! assert_eq!(cube.admit(row.row()), Ok(()));
//! Encoder::new(cube, ValueFormat::JsonLd).encode(row.row(), &mut Scratch::default(), &mut |key, _value| {
//!     assert_eq!(key, b"urn:assent:dataset:newsletter#10");
//! });
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod collected;
mod cube;
mod document;
mod draft;
mod dsd;
mod encoder;
mod format;
mod graph;
mod kept;
mod left_out;
mod manifest;
mod mapping;
mod observation;
mod person_template;
mod provenance;
mod published;
mod record_key;
mod resolve;
mod structure;
mod survey;
mod table;
mod template;
mod term_map;
mod vocab;
mod xsd;

#[doc(inline)]
pub use assent_core::lexical::{canonical_double, temporal};
pub use cube::{Cube, DEFAULT_BASE_IRI, MAX_OBSERVATION_BYTES, Person};
pub use document::{Document, DocumentError, DocumentFormat, Renderer};
pub use dsd::{Dsd, DsdError, MAX_DSD_BYTES};
pub use encoder::Encoder;
pub use format::csv::starts_formula;
pub use left_out::LeftOut;
pub use manifest::{InputOffsets, Manifest, State};
pub use observation::Scratch;
pub use person_template::PersonTemplate;
pub use provenance::{Input, Provenance};
pub use published::addresses_in_value;
pub use structure::{Component, Form, Role, Structure};
pub use survey::{Survey, SurveyError, Surveyed};
pub use table::Table;
#[doc(hidden)]
pub use {
    collected::collection_period,
    draft::{ColumnProfile, Draft},
    kept::{Kept, Rewritten},
    record_key::{opaque_person, parts_of_key},
};
