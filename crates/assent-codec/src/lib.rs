//! Consent events to and from Avro, JSON, CSV and RDF.
//!
//! ```
//! use assent_codec::{Decoder, Record, encode};
//! use assent_core::{Status, Zone};
//!
//! let mut decoder = Decoder::new(Zone::Utc, None);
//! let json = br#"{"subject": 10, "status": "withdrawn", "registered_on": "2025-01-14 10:00"}"#;
//! let event = decoder.consent(Record::new(json))?;
//! assert_eq!((event.subject.as_str(), event.status), ("10", Status::Withdrawn));
//!
//! let avro = encode::consent_avro(&event);
//! assert_eq!(decoder.consent(Record::new(&avro))?, event);
//! # Ok::<(), assent_codec::DecodeError>(())
//! ```

mod avro;
#[doc(hidden)]
pub mod connect;
mod consent;
mod contradiction;
mod decoder;
pub mod encode;
pub mod files;
pub mod gzip;
mod json;
mod keys;
mod lifetime;
pub mod limits;
mod link;
mod policy;
pub mod rdf;
mod record_key;
mod registry;
pub mod report;
mod request;
mod salvage;
mod scalar;
pub mod schemas;
pub mod table;
pub mod text;
mod void;
mod written_time;
mod zone_name;

pub use decoder::{DecodeError, Decoder, Record, is_own_single_object};
pub use keys::same_key;
pub use registry::{Registry, RegistryError, RegistrySettings, RegistryTable};
pub use void::{read_void, void_json};
