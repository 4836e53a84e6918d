//! The sled view of every person's consent history.
//!
//! Events collect in a bounded buffer. A full buffer becomes a *run*: a tree that is written once, with many
//! people packed into each value. Runs are merged in the background, which is also what wipes erased people from the
//! disk. docs/architecture.md gives the format and the reasons.
//!
//! ```
//! use assent_core::{ConsentEvent, Status, Subject};
//! use assent_view::View;
//!
//! let view = View::in_memory();
//! let subject = Subject::new("Person@Example.org").ok_or("empty")?;
//! view.record(&ConsentEvent::new(subject.clone(), Status::Withdrawn, "2025-01-02".parse()?), None);
//! assert_eq!(view.history(&[subject])?.acts().len(), 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod batch;
mod block;
mod buffer;
mod cache;
mod checkpoint;
mod cursor;
mod erasures;
mod error;
mod history;
mod key;
mod key_bitmap;
mod letter;
mod links;
mod memo;
mod no_filter;
mod pack;
mod purge;
mod purpose_tag;
mod reader;
mod residue;
mod scan;
mod shape;
mod storage;
mod topic;
mod unmatched;
mod upgrade;
mod upkeep;
mod varint;
mod view;

pub use batch::{Batch, Filed};
pub use checkpoint::{Basis, Input, InputProgress, Progress, RecordMark, Standing};
pub use error::ViewError;
pub use history::History;
pub use key::{Keyer, PersonKey};
pub use letter::{Letter, LetterId};
#[doc(hidden)]
pub use links::{LinkQuestion, Linked, Wanted};
pub use purpose_tag::PurposeTag;
pub use reader::Reader;
pub use topic::InputTopic;
pub use upgrade::Log;
pub use upkeep::{Merge, Usage};
pub use view::View;
#[doc(hidden)]
pub use {erasures::Erasures, residue::Residue};
