//! A volume: one sled database, whose trees are runs.
//!
//! sled caches at least 256 pages of each open database, whatever it is told. So the many runs of a catch-up share one.

use std::{
    fs,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, AtomicU64, Ordering},
};

use super::{
    database::{guarded, open_db},
    folder::{self, VolumeName},
    tree::Tree,
};
use crate::ViewError;

pub struct Volume {
    pub name: VolumeName,
    bytes_on_disk: AtomicU64,
    db: sled::Db,
    /// After `db`, so that the files are closed before they are removed.
    files: Files,
}

/// A folder that is removed on drop where it is unfinished or superseded.
struct Files {
    path: PathBuf,
    discard: AtomicBool,
}

impl Drop for Files {
    fn drop(&mut self) {
        if *self.discard.get_mut() {
            // sled's threads may still add or remove a file.
            let removed = (0..3).map(|_| fs::remove_dir_all(&self.path)).find(|_| !self.path.exists());
            if removed.is_none() {
                tracing::error!("cannot remove {}, which may hold erased people. Delete it", self.path.display());
            }
        }
    }
}

impl Volume {
    pub fn open(view_folder: &Path, name: VolumeName) -> Result<Self, ViewError> {
        Self::at(name, Files { path: view_folder.join(name.to_string()), discard: false.into() })
    }

    /// It does not count until it is committed.
    pub fn draft(view_folder: &Path, name: VolumeName) -> Result<Self, ViewError> {
        Self::at(name, Files { path: view_folder.join(name.unfinished()), discard: true.into() })
    }

    fn at(name: VolumeName, files: Files) -> Result<Self, ViewError> {
        Ok(Self { name, db: open_db(&files.path)?, bytes_on_disk: folder::size_of(&files.path).into(), files })
    }

    /// Gives a draft its name, which a crash leaves whole or absent. It is still discarded unless it is [kept](Self::keep).
    pub fn commit(self) -> Result<Self, ViewError> {
        let Self { name, db, files, .. } = self;
        drop(db);
        let renamed = Files { path: files.path.with_file_name(name.to_string()), discard: true.into() };
        folder::commit(&files.path, &renamed.path)?;
        Self::at(name, renamed)
    }

    /// Call it after each run that is added.
    pub fn keep(&self) {
        self.bytes_on_disk.store(folder::size_of(self.path()), Ordering::Relaxed);
        self.files.discard.store(false, Ordering::Relaxed);
    }

    /// The files go when the last reader has let go of them.
    pub fn discard(&self) {
        self.files.discard.store(true, Ordering::Relaxed);
    }

    pub fn path(&self) -> &Path {
        &self.files.path
    }

    /// A write that fails can take pages of earlier runs with it until the next start, since sled moves some as it
    /// goes. So on a disk that is nearly full each run gets a volume of its own.
    pub fn has_room(&self) -> bool {
        const AMPLE_BYTES: u64 = 512 << 20;
        rustix::fs::statvfs(self.path()).is_ok_and(|disk| disk.f_bavail.saturating_mul(disk.f_frsize) >= AMPLE_BYTES)
    }

    pub fn bytes_on_disk(&self) -> u64 {
        self.bytes_on_disk.load(Ordering::Relaxed)
    }

    /// The tree of the run that ends with this buffer. It is made if it is not there.
    pub fn store(&self, last: u64) -> Result<Tree, ViewError> {
        let open = || {
            if last == self.name.last { Ok(sled::Tree::clone(&self.db)) } else { self.db.open_tree(last.to_be_bytes()) }
        };
        Ok(Tree::new(guarded(self.path(), open)?, self.path().to_owned()))
    }

    /// Whether a run for this buffer was begun here, after the first.
    pub fn has_tree(&self, buffer: u64) -> bool {
        self.db.tree_names().iter().any(|name| *name == buffer.to_be_bytes())
    }
}
