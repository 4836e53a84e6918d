//! The bytes of a file, to be read more than once.

use std::{
    fs::File,
    io::{self, Read},
    os::unix::fs::FileExt,
    path::Path,
};

use super::Progress;
use crate::gzip;

const START_BYTES: u64 = 16 << 10;

pub(super) struct Source {
    file: File,
    bytes: u64,
    is_packed: bool,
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
        if metadata.is_file() { Self::of(file, metadata.len()) } else { Self::spool(file) }
    }

    /// A pipe can be read only once, so it is copied to a file that has no name and goes with the process.
    fn spool(mut pipe: impl Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        let bytes = io::copy(&mut pipe, &mut file)?;
        Self::of(file, bytes)
    }

    fn of(file: File, bytes: u64) -> io::Result<Self> {
        let source = Self { file, bytes, is_packed: false };
        Ok(Self { is_packed: gzip::is_packed(&source.start()?), ..source })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    pub fn is_packed(&self) -> bool {
        self.is_packed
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

    /// The content, unpacked. `progress` counts the bytes of the file itself.
    pub fn reader<'s>(&'s self, progress: Progress<'s>) -> Box<dyn Read + Send + 's> {
        let cursor = Cursor { source: self, position: 0, progress };
        if self.is_packed { Box::new(gzip::unpack(cursor)) } else { Box::new(cursor) }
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
