//! Consent events, names, times and the decision rule. No I/O, no clock, no async.
//!
//! ```
//! use assent_core::{ConsentEvent, Name, Policies, PolicyRevision, Reason, Status, Subject, Timestamp};
//!
//! let day = |text: &str| text.parse::<Timestamp>();
//! let mut policies = Policies::default();
//! policies.add(PolicyRevision::new("shop", "v1", day("2025-01-01")?, ["newsletter"]), None)?;
//!
//! let given = ConsentEvent {
//!     policy: Some("shop".into()),
//!     purpose: Some("newsletter".into()),
//!     ..ConsentEvent::new(Subject::new("10").ok_or("empty")?, Status::Given, day("2025-01-02")?)
//! };
//! let rule = policies.rule(Name::new("shop"), Name::new("Newsletter"), day("2025-02-01")?);
//! assert_eq!(rule.decide(&[given.act(None)]).reason, Reason::Given);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![forbid(unsafe_code)]

mod act;
mod conditions;
mod decision;
mod erasure;
mod erasure_secret;
mod event;
mod event_id;
#[doc(hidden)]
pub mod lexical;
mod link_event;
#[doc(hidden)]
pub mod links;
mod name;
mod near_name;
mod policy;
mod request;
mod retries;
mod row;
mod rule;
mod status;
mod subject;
mod table_format;
mod time;
mod unmatched;
mod void;

pub use act::{Act, Kind, Origin, Position};
#[doc(hidden)]
pub use conditions::{Conditions, Period, PurposeSet};
pub use decision::{Decision, Reason};
pub use erasure::{Erasure, erased_until};
pub use erasure_secret::ErasureSecret;
pub use event::{ConsentEvent, EventError};
pub use event_id::EventId;
pub use link_event::{LinkAction, LinkEvent};
#[doc(hidden)]
pub use link_event::{Placeholders, SkippedLinks};
pub use name::Name;
pub use policy::{Policies, PolicyConflict, PolicyRevision, UnknownName, Version};
pub use request::{Action, DatasetName, DatasetRequest, InvalidDatasetName, ValueFormat};
pub use row::{Cell, CellType, Identifier, LogicalTable, Row, RowBuf};
pub use rule::Rule;
pub use status::{DpvStatus, Status};
pub use subject::Subject;
pub use table_format::TableFormat;
pub use time::{Lean, Precision, TimeError, Timestamp, Zone};
pub use unmatched::Unmatched;
pub use void::{EventVoid, OffsetRange, RevisionVoid, Void, VoidError, VoidedRevision, Voiding};
