//! What a privacy officer asks for, worked out from a person's history. No I/O and no clock.

mod explanation;
mod impact;
mod pending;
mod receipt;
mod unmatched;
mod voided;
mod wording;

pub use explanation::{Answer, Event, Explanation, Question, because};
pub use impact::{Comparison, Effect, Impact};
pub use pending::{Finding, Search, Wanted};
pub use receipt::{Controller, receipt};
pub use unmatched::{UnmatchedNo, UnmatchedPage};
pub use voided::WithVoided;
