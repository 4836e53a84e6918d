//! The view's files. This is the only module that uses sled, and all workarounds for its quirks are here.

mod database;
mod folder;
mod run;
mod tree;
mod volume;

pub use folder::{Folder, Stored, VolumeName};
pub use run::{Home, Run, RunWriter};
pub use tree::Haste;
pub use volume::Volume;

/// A stored value, which is cheap to clone.
pub type Bytes = sled::IVec;
