//! Why the view cannot be opened, read or written.

use std::{
    io,
    path::{Path, PathBuf},
};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ViewError {
    #[error("the state folder {0} is in use by another Assent process. Stop that one, or choose another --state-dir")]
    InUse(PathBuf),
    #[error(
        "the view in {folder} has format {found}, which is newer than this Assent's format {known}. \
         Run a newer Assent, or delete the folder to rebuild the view from Kafka"
    )]
    NewerFormat { folder: PathBuf, found: u32, known: u32 },
    #[error(
        "the view in {0} was made with another `erasure_secret`. Set the right one. If it is lost, see docs/erasure.md"
    )]
    OtherSecret(PathBuf),
    #[error("the view is damaged ({0}). At the next start it is set aside and rebuilt from Kafka")]
    Damaged(String),
    #[error("cannot use {path}: {cause}. Check the disk's free space and the folder's permissions")]
    Io { path: PathBuf, cause: io::Error },
}

impl ViewError {
    pub(crate) fn io(path: &Path) -> impl FnOnce(io::Error) -> Self {
        |cause| Self::Io { path: path.to_owned(), cause }
    }

    pub(crate) fn unreadable_entry() -> Self {
        Self::Damaged("a stored entry cannot be read".to_owned())
    }
}
