//! The state folder: its lock, its format mark, and which volumes in it count.

use std::{
    cmp::Reverse,
    fmt,
    fs::{self, File, TryLockError},
    io::ErrorKind,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{Run, Volume};
use crate::{ViewError, checkpoint::Checkpoint};

/// Raise it with any change to what block.rs, pack.rs, key.rs, run.rs, tree.rs, volume.rs or checkpoint.rs store, and add a migration.
const FORMAT: u32 = 1;
const UNFINISHED: &str = "unfinished-";

/// A volume's first run holds the buffers numbered `first` to `last`, and each further run the next one.
/// A rewrite covers the same ones under a higher `serial`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VolumeName {
    pub first: u64,
    pub last: u64,
    pub serial: u64,
}

impl VolumeName {
    fn parse(name: &str) -> Option<Self> {
        let numbers: Option<Vec<u64>> = name.strip_prefix("run-")?.split('-').map(|part| part.parse().ok()).collect();
        let [first, last, serial] = numbers?.try_into().ok()?;
        Some(Self { first, last, serial })
    }

    pub fn unfinished(self) -> String {
        format!("{UNFINISHED}{}", self.serial)
    }
}

impl fmt::Display for VolumeName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "run-{:06}-{:06}-{}", self.first, self.last, self.serial)
    }
}

pub struct Folder {
    pub view: PathBuf,
    damaged: PathBuf,
    _lock: File,
}

/// The runs, oldest first, and the newest one's checkpoint.
pub type Stored = (Vec<Run>, Option<Checkpoint>);

impl Folder {
    pub fn lock(state: &Path, name: &str) -> Result<Self, ViewError> {
        let mut builder = fs::DirBuilder::new();
        // The view is personal data.
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        let view = state.join(name);
        builder.recursive(true).create(&view).map_err(ViewError::io(&view))?;
        let lock = File::create(state.join("lock")).map_err(ViewError::io(state))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { view, damaged: state.join("damaged"), _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(ViewError::InUse(state.to_owned())),
            Err(TryLockError::Error(cause)) => Err(ViewError::io(state)(cause)),
        }
    }

    /// Opens what is stored. A damaged view is set aside, and an empty one takes its place.
    pub fn load(&self) -> Result<Stored, ViewError> {
        match self.load_runs() {
            Err(ViewError::Damaged(cause)) => {
                let aside = self.damaged.display();
                tracing::warn!("the view is damaged ({cause}); it is set aside in {aside} and rebuilt from Kafka");
                self.remove_damaged()?;
                fs::rename(&self.view, &self.damaged).map_err(ViewError::io(&self.damaged))?;
                fs::create_dir(&self.view).map_err(ViewError::io(&self.view))?;
                fs::metadata(&self.damaged)
                    .and_then(|old| fs::set_permissions(&self.view, old.permissions()))
                    .map_err(ViewError::io(&self.view))?;
                self.load_runs()
            }
            other => other,
        }
    }

    pub fn has_damaged(&self) -> bool {
        self.damaged.exists()
    }

    pub fn remove_damaged(&self) -> Result<(), ViewError> {
        match fs::remove_dir_all(&self.damaged) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => Err(ViewError::io(&self.damaged)(cause)),
            _ => Ok(()),
        }
    }

    fn load_runs(&self) -> Result<Stored, ViewError> {
        let entries = fs::read_dir(&self.view).map_err(ViewError::io(&self.view))?;
        let listed: Vec<String> = entries.flatten().filter_map(|entry| entry.file_name().into_string().ok()).collect();
        let mut names: Vec<VolumeName> = listed.iter().filter_map(|name| VolumeName::parse(name)).collect();
        self.check_format(names.is_empty())?;

        names.sort_by_key(|name| (name.first, Reverse(name.last), Reverse(name.serial)));
        let mut leftovers: Vec<String> = listed.into_iter().filter(|name| name.starts_with(UNFINISHED)).collect();
        let mut covered = 0;
        let is_superseded = |name: &mut VolumeName| {
            let before = covered;
            covered = covered.max(name.last.saturating_add(1));
            name.last < before
        };
        leftovers.extend(names.extract_if(.., is_superseded).map(|name| name.to_string()));

        let (mut runs, mut checkpoint) = (Vec::<Run>::new(), None::<Checkpoint>);
        for (place, &name) in names.iter().enumerate() {
            let volume = Arc::new(Volume::open(&self.view, name)?);
            let (run, newer) = Run::open(&volume, name.last)?;
            let next = runs.last().map_or(0, |run| run.last.saturating_add(1));
            if name.first != next || checkpoint.is_some_and(|older| older.keyer != newer.keyer) {
                return Err(ViewError::Damaged(format!("the run before {name} is missing")));
            }
            runs.push(run);
            checkpoint = Some(newer);
            // A run whose writing failed at the very end is here, and again in the next volume.
            let end = names.get(place + 1).map_or(u64::MAX, |next| next.first);
            for buffer in name.last.saturating_add(1)..end {
                let Some((run, newer)) = Run::open_if_finished(&volume, buffer)? else { break };
                runs.push(run);
                checkpoint = Some(newer);
            }
        }
        runs.iter_mut().try_for_each(Run::verify)?;
        for leftover in leftovers {
            let path = self.view.join(leftover);
            fs::remove_dir_all(&path).map_err(ViewError::io(&path))?;
        }
        Ok((runs, checkpoint))
    }

    fn check_format(&self, is_empty: bool) -> Result<(), ViewError> {
        let path = self.view.join("FORMAT");
        let found = match fs::read(&path) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).trim().parse::<u32>().ok(),
            Err(cause) if cause.kind() == ErrorKind::NotFound => None,
            Err(cause) => return Err(ViewError::io(&path)(cause)),
        };
        match found {
            Some(FORMAT) => Ok(()),
            Some(found) if found > FORMAT => {
                Err(ViewError::NewerFormat { folder: self.view.clone(), found, known: FORMAT })
            }
            _ if is_empty => {
                fs::write(&path, format!("{FORMAT}\n")).and_then(|()| sync(&path)).map_err(ViewError::io(&path))
            }
            _ => Err(ViewError::Damaged(format!("{} cannot be read", path.display()))),
        }
    }
}

/// Gives a volume that is synced its name, durably.
pub fn commit(unfinished: &Path, finished: &Path) -> Result<(), ViewError> {
    fs::rename(unfinished, finished)
        .and_then(|()| finished.parent().map_or(Ok(()), sync))
        .map_err(ViewError::io(finished))
}

fn sync(path: &Path) -> std::io::Result<()> {
    File::open(path)?.sync_all()
}

/// sled's `flush` leaves out its configuration and the folders' entries.
pub fn sync_all_below(path: &Path) -> std::io::Result<()> {
    let below = || fs::read_dir(path)?.try_for_each(|entry| sync_all_below(&entry?.path()));
    match if path.is_dir() { below() } else { Ok(()) }.and_then(|()| sync(path)) {
        // sled removes files that it has replaced in the background.
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

pub fn size_of(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| size_of(&entry.path())).sum(),
        Err(_) => fs::metadata(path).map_or(0, |file| file.len()),
    }
}
