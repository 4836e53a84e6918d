//! Runs the imports. The owner of slot 0 reads their sources and writes the events, and every instance watches how they stand.

mod polling;
mod send;
mod store;
mod term;
mod topic;
mod watch;

pub use self::send::{date_grant, send_events};
pub(crate) use self::{term::Importers, watch::ImportWatch};
use crate::{StreamError, ownership::Ownership};

impl Importers {
    pub(crate) fn run(&self, import: &assent_source::import::Import, ownership: Ownership) -> Result<(), StreamError> {
        let is_topic = import.source.as_ref().is_some_and(|source| source.topic().is_some());
        self.keep_following(import, ownership, if is_topic { topic::follow } else { polling::follow })
    }
}
