//! What a privacy officer asks for, worked out from a person's history. No I/O and no clock.

mod explanation;
mod pending;
mod receipt;
mod unmatched;
mod wording;

pub use explanation::{Answer, Event, Explanation, Question, because};
pub use pending::{Finding, Search, Wanted};
pub use receipt::{Controller, receipt};
pub use unmatched::{UnmatchedNo, UnmatchedPage};
