//! The bytes of a file, to be read more than once.

use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::FileExt,
    path::Path,
};

use super::Progress;

const START_BYTES: u64 = 16 << 10;

pub(super) struct Source {
    file: File,
    bytes: u64,
}

struct Cursor<'s> {
    source: &'s Source,
    position: u64,
    progress: Progress<'s>,
}

impl Source {
    pub fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Self::spool(io::stdin().lock());
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() { Ok(Self { file, bytes: metadata.len() }) } else { Self::spool(file) }
    }

    /// A pipe can be read only once, so it is copied to a file that has no name and goes with the process.
    fn spool(mut pipe: impl Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        let bytes = io::copy(&mut pipe, &mut file)?;
        Ok(Self { file, bytes })
    }

    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Enough of the file to tell its format by.
    pub fn start(&self) -> io::Result<Vec<u8>> {
        let mut start = Vec::new();
        self.reader(&|_| ()).take(START_BYTES).read_to_end(&mut start)?;
        Ok(start)
    }

    pub fn reader<'s>(&'s self, progress: Progress<'s>) -> impl Read + Send + 's {
        Cursor { source: self, position: 0, progress }
    }
}

impl Read for Cursor<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = (self.source.bytes - self.position).min(buffer.len() as u64) as usize;
        let count = self.source.file.read_at(&mut buffer[..wanted], self.position)?;
        if count == 0 && wanted > 0 {
            return Err(io::Error::other("it became shorter while it was being read"));
        }
        self.position += count as u64;
        (self.progress)(count as u64);
        Ok(count)
    }
}
