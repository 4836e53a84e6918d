//! What to write to each dataset and when, as a state machine.
//!
//! A [`Slot`] is told what has happened as [`Input`], and answers with [`Output`]. It uses no Kafka, no thread and no
//! clock, so `tests/simulation` can run it on virtual time. `assent-stream` drives it against a real cluster, and
//! docs/architecture.md follows a withdrawal through both.
//!
//! Programs should use `assent-stream`, which re-exports what stays the same between releases.
#![forbid(unsafe_code)]

mod backoff;
mod catch_up;
mod change;
mod fitness;
mod job;
mod judge;
mod now;
mod pages;
mod roll;
mod rows;
mod rules;
mod ruling;
mod slot;
mod snapshot;
mod spellings;
mod watermark;

pub use backoff::Backoff;
pub use catch_up::CatchUp;
pub use change::Change;
pub use fitness::{Fitness, Skew};
pub use job::{Found, FoundBuilder, Preview, Published};
pub use judge::{Answer, Evidence, Judge};
pub use now::Now;
pub use roll::SegmentRoll;
pub use rows::{Faults, SourcePerson, Unknown, classify, resolved};
pub use rules::Rules;
pub use ruling::{Exclusion, Ruling};
pub use slot::{Slot, commands::*, config::*, input::*, output::*};
pub use snapshot::{Delivery, Snapshot, Sorter};
pub use spellings::Spellings;
pub use watermark::{Freshness, Offsets, Probe, ProbeStart, Watermark, Watermarks};
