//! Calls into sled, which panics on some kinds of damage and when the disk is full.

use std::{
    cell::Cell,
    panic::{self, AssertUnwindSafe},
    path::Path,
    sync::Once,
    thread,
    time::Duration,
};

use crate::ViewError;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Turns a panic into an error, and keeps its backtrace out of the log.
pub fn guarded<T>(path: &Path, call: impl FnOnce() -> sled::Result<T>) -> Result<T, ViewError> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !IS_GUARDED.get() {
                report(panic);
            }
        }));
    });
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    IS_GUARDED.set(false);
    outcome
        .map_err(|_| ViewError::Damaged(format!("{}: sled gave up", path.display())))?
        .map_err(|error| classify(path, error))
}

pub fn open_db(path: &Path) -> Result<sled::Db, ViewError> {
    let open = || guarded(path, || sled::Config::new().path(path).cache_capacity(1 << 20).flush_every_ms(None).open());
    // sled's threads let go of a closed database a moment later.
    for _ in 0..1000 {
        match open() {
            Err(ViewError::Io { cause, .. }) if cause.to_string().contains("could not acquire lock") => {
                thread::sleep(Duration::from_millis(5));
            }
            other => return other,
        }
    }
    open()
}

/// Tells damage, which a rebuild mends, from a disk that is full or forbidden, which it does not.
fn classify(path: &Path, error: sled::Error) -> ViewError {
    use std::io::ErrorKind::{InvalidData, InvalidInput, NotFound, UnexpectedEof};
    match error {
        sled::Error::Io(cause) if !matches!(cause.kind(), InvalidData | InvalidInput | NotFound | UnexpectedEof) => {
            ViewError::io(path)(cause)
        }
        other => ViewError::Damaged(format!("{}: {other}", path.display())),
    }
}
