//! The archive of an erasable log: a compacted topic that has each input record under a key of its own, so that an
//! erasure can replace it. docs/erasure.md gives the format.

mod entry;
mod log;
mod partitions;
mod state;

pub use self::{
    entry::Entry,
    log::{read_archived, read_archived_in_order, read_log},
    partitions::{Each, OnKafka, Partitions, Topic},
    state::{Archive, Moved, Place, Round, State},
};
