//! What a privacy officer asks for, worked out from a person's history. No I/O and no clock.

mod conditions;
mod copy;
mod explanation;
mod full;
mod impact;
mod links;
mod pending;
mod receipt;
mod unmatched;
mod wording;

pub use explanation::{Answer, Event, Explanation, Question, because};
pub use impact::{Comparison, Effect, Impact};
pub use pending::{Finding, Search, Wanted};
pub use receipt::{Controller, receipt};
pub use unmatched::{UnmatchedNo, UnmatchedPage};
#[doc(hidden)]
pub use {
    conditions::DatasetNeeds,
    copy::{CopiedDataset, PersonCopy},
    full::FullExplanation,
    links::{Crossing, Traced},
    receipt::receipt_with_links,
    wording::printable,
};
