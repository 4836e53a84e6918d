//! Turns the consent that users already have into events. docs/imports.md states it in words.
//!
//! An [`Import`] reads one row. [`Imported`] remembers what each row said last, and so tells which events are new.

mod change;
mod event;
mod imported;
mod mapping;
mod settings;
mod snapshot;
mod table;
mod template;

pub use self::settings::ImportSettings;
#[doc(hidden)]
pub use self::{
    change::RowRecord,
    event::{Event, Grant},
    imported::{Imported, RowId},
    mapping::Import,
    snapshot::Snapshot,
};
