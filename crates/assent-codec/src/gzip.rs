//! Files that are packed with gzip, and the bound on what any packed file may unpack to.

use std::{
    io::{self, Read},
    path::Path,
};

use flate2::read::MultiGzDecoder;

/// Real tables pack to a fifth or a fiftieth. A file that was made to fill a disk packs to a thousandth.
const MAX_RATIO: u64 = 250;
const FREE_BYTES: u64 = 64 << 20;
pub(crate) const TOO_DENSE: &str = "it unpacks to over 250 times its size";

/// Whether a file that starts like this is packed with gzip.
pub fn is_packed(start: &[u8]) -> bool {
    start.starts_with(b"\x1f\x8b")
}

/// What a file that starts like this is, with the remedy, if it is packed in a way that is not read.
pub fn other_packing(start: &[u8]) -> Option<&'static str> {
    match start {
        [0x28, 0xb5, 0x2f, 0xfd, ..] => Some("packed with zstd: unpack it, or use gzip"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some("packed with xz: unpack it, or use gzip"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..] => Some("packed with bzip2: unpack it, or use gzip"),
        _ if start.starts_with(b"ARROW1\0\0") => Some("in Arrow's own format: write it as Parquet"),
        _ if start.get(257..).is_some_and(|mark| mark.starts_with(b"ustar\0") || mark.starts_with(b"ustar  \0")) => {
            Some("a tar archive: unpack it")
        }
        _ => None,
    }
}

/// In lower case, and `csv` for `users.csv.gz` too.
pub fn content_extension(path: &Path) -> String {
    let extension = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    match extension(path) {
        outer if outer == "gz" || outer == "gzip" => extension(&path.with_extension("")),
        outer => outer,
    }
}

pub(crate) fn most_unpacked(packed_bytes: u64) -> u64 {
    packed_bytes.saturating_mul(MAX_RATIO).saturating_add(FREE_BYTES)
}

/// The content of all of a file's members. It fails where the file is cut off or damaged, at the latest at its end.
pub fn unpack(file: impl Read) -> impl Read {
    Unpacked(Counted::new(MultiGzDecoder::new(Counted::new(file))))
}

struct Unpacked<R>(Counted<MultiGzDecoder<Counted<R>>>);

struct Counted<R> {
    inner: R,
    bytes: u64,
    has_failed: bool,
}

impl<R> Counted<R> {
    fn new(inner: R) -> Self {
        Self { inner, bytes: 0, has_failed: false }
    }
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.inner.read(buffer);
        self.has_failed = outcome.is_err();
        outcome.inspect(|&count| self.bytes += count as u64)
    }
}

impl<R: Read> Read for Unpacked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let outcome = self.0.read(buffer);
        let file = self.0.inner.get_ref();
        match outcome {
            Err(_) if !file.has_failed => Err(io::Error::other("the gzip data is cut off or damaged")),
            Ok(_) if self.0.bytes > most_unpacked(file.bytes) => {
                Err(io::Error::other(format!("{TOO_DENSE}: if that is right, unpack it first")))
            }
            outcome => outcome,
        }
    }
}
