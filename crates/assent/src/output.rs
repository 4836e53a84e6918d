//! Where a command's data goes: standard output, or a file that appears whole or not at all.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
};

use anyhow::Context;
use tempfile::NamedTempFile;

const BUFFER_BYTES: usize = 256 * 1024;

/// Kept beside the error, which may reach `main` only as text.
static PIPE_CLOSED: AtomicBool = AtomicBool::new(false);

/// A buffered destination. A file gets its name in [`Output::finish`]; dropped before that, it leaves nothing behind.
pub(crate) struct Output {
    writer: BufWriter<Sink>,
    name: String,
}

enum Sink {
    Stdout(io::Stdout),
    /// A device or a named pipe, which must not be replaced.
    Stream(File),
    Draft {
        file: NamedTempFile,
        path: PathBuf,
    },
}

impl Output {
    /// Writes to `path`, or to standard output where there is none or it is `-`.
    pub fn create(path: Option<&Path>) -> anyhow::Result<Self> {
        let (sink, name) = match path.filter(|path| *path != Path::new("-")) {
            Some(path) => (Sink::open(path), path.display().to_string()),
            None => (Ok(Sink::Stdout(io::stdout())), "to standard output".to_owned()),
        };
        let sink = sink.with_context(|| format!("cannot write {name}"))?;
        Ok(Self { writer: BufWriter::with_capacity(BUFFER_BYTES, sink), name })
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        let failure = || format!("cannot write {}", self.name);
        self.writer.flush().with_context(failure)?;
        if let Sink::Draft { file, path } = self.writer.into_parts().0 {
            file.persist(path).map_err(|refusal| refusal.error).with_context(failure)?;
        }
        Ok(())
    }
}

/// Writes to standard output. Unlike `print!`, it does not panic on a closed pipe.
pub(crate) fn print(data: impl AsRef<[u8]>) -> anyhow::Result<()> {
    let mut output = Output::create(None)?;
    output.write_all(data.as_ref())?;
    output.finish()
}

pub(crate) fn print_json(value: &impl serde::Serialize) -> anyhow::Result<()> {
    print(serde_json::to_string_pretty(value)? + "\n")
}

/// Whether the failure is only that the reader of our output has gone, as `head` does.
pub(crate) fn pipe_was_closed(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    PIPE_CLOSED.load(Ordering::Relaxed) || causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

impl Sink {
    fn open(path: &Path) -> io::Result<Self> {
        let existing = fs::metadata(path).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return File::options().write(true).open(path).map(Self::Stream);
        }
        // Through a symbolic link, the file that it points to is the one to replace.
        let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
        let file = tempfile::Builder::new()
            .prefix(".assent-")
            .suffix(".partial")
            .make_in(path.parent().unwrap_or(&path), |draft| File::create_new(draft))?;
        if let Some(metadata) = existing {
            file.as_file().set_permissions(metadata.permissions())?;
        }
        Ok(Self::Draft { file, path })
    }

    fn attempt<T>(&mut self, action: impl FnOnce(&mut dyn Write) -> io::Result<T>) -> io::Result<T> {
        let outcome = match self {
            Self::Stdout(stdout) => action(stdout),
            Self::Stream(file) => action(file),
            Self::Draft { file, .. } => action(file.as_file_mut()),
        };
        if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            PIPE_CLOSED.store(true, Ordering::Relaxed);
        }
        outcome
    }
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.attempt(|writer| writer.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.attempt(|writer| writer.flush())
    }
}

impl Write for Output {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes)
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.writer.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(path: &Path, text: &str) -> Output {
        let mut output = Output::create(Some(path)).unwrap();
        output.write_all(text.as_bytes()).unwrap();
        output.flush().unwrap();
        output
    }

    #[test]
    fn an_unfinished_file_leaves_the_old_one_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("cube.ttl");
        written(&path, "old").finish().unwrap();
        drop(written(&path, "half"));
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[cfg(unix)]
    #[test]
    fn a_replaced_file_keeps_its_links_and_permissions() {
        use std::os::unix::fs::{PermissionsExt, symlink};

        let folder = tempfile::tempdir().unwrap();
        let (path, link) = (folder.path().join("cube.ttl"), folder.path().join("latest"));
        fs::write(&path, "old").unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        symlink(&path, &link).unwrap();
        written(&link, "new").finish().unwrap();
        assert_eq!(fs::read_to_string(&path).unwrap(), "new");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
    }
}
