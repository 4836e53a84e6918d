//! What the follower tells the jobs about an event.

use assent_core::Timestamp;
use assent_view::{PersonKey, PurposeTag};

#[derive(Clone, Copy, Debug)]
pub struct Change {
    pub key: PersonKey,
    pub purpose: PurposeTag,
    /// When it reached the log, if it is a no.
    pub no_arrived: Option<Timestamp>,
}
