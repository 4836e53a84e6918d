//! Files of rows, and telling a whole one from one that is half written.

mod csv;
mod json;
mod typed;

use std::{
    fs::{self, File, Metadata},
    io::{self, Read},
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread,
    time::{Duration, SystemTime},
};

use assent_codec::{
    gzip,
    table::{self, Sheet, TypedTable},
    text,
};
use assent_core::LogicalTable;

use crate::{SourceError, SourceSettings, columns::Columns, source::EachRow};

const SNIFFED_BYTES: usize = 4096;

/// What changes when a file does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Stamp {
    bytes: u64,
    modified: Option<SystemTime>,
    /// The inode and its change time, which a copy that keeps the modification time does not keep.
    identity: (u64, i64, i64),
}

#[derive(Clone)]
pub(crate) struct FileSource {
    path: PathBuf,
    sheet: Option<String>,
    settle: Duration,
    allow_empty: bool,
    /// Whether this file's writer has been seen to end its last line.
    ends_lines: Arc<AtomicBool>,
}

/// Passes bytes on, and remembers whether the last of them ended a line.
struct Watched<R> {
    inner: R,
    ends_line: bool,
}

impl Stamp {
    /// A pipe has none.
    fn of(metadata: &Metadata) -> Option<Self> {
        #[cfg(unix)]
        let identity = {
            use std::os::unix::fs::MetadataExt;
            (metadata.ino(), metadata.ctime(), metadata.ctime_nsec())
        };
        #[cfg(not(unix))]
        let identity = Default::default();
        metadata.is_file().then(|| Self { bytes: metadata.len(), modified: metadata.modified().ok(), identity })
    }

    fn age(&self) -> Duration {
        self.modified.and_then(|modified| modified.elapsed().ok()).unwrap_or_default()
    }
}

impl FileSource {
    pub fn new(path: &str, settings: &SourceSettings) -> Self {
        let settle = settings.settle_time();
        let (path, sheet) = table::split_sheet(path.as_ref());
        Self { path, sheet, settle, allow_empty: settings.allow_empty, ends_lines: Arc::default() }
    }

    pub fn stamp(&self) -> Option<Stamp> {
        Stamp::of(&fs::metadata(&self.path).ok()?)
    }

    pub fn check(&self) -> Result<(), SourceError> {
        File::open(&self.path).and_then(|mut file| file.read(&mut [0])).map(drop).map_err(unreadable)
    }

    pub fn read(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<(), SourceError> {
        let file = File::open(&self.path).map_err(unreadable)?;
        let stamp = || file.metadata().ok().as_ref().and_then(Stamp::of);
        let before = stamp();
        let outcome = self.parse(&file, table, columns, each);
        // A missing column is no mismatch either, in a file that turns out to be still growing.
        if let (Some(before), Ok(_) | Err(SourceError::Mismatch(_))) = (before, &outcome) {
            thread::sleep(self.settle.saturating_sub(before.age()));
            // The change time also moves when a whole file is renamed over this one, which leaves this one whole.
            if stamp().is_none_or(|after| (after.bytes, after.modified) != (before.bytes, before.modified)) {
                return Err(half_written("the file changed while it was read"));
            }
        }
        let (rows, ends_line) = outcome?;
        if rows == 0 && !self.allow_empty {
            return Err(half_written("the file has no rows (set allow_empty = true if that may be so)"));
        }
        match ends_line {
            Some(false) if self.ends_lines.load(Ordering::Relaxed) => {
                return Err(half_written("the last row has no line end, as it had before"));
            }
            Some(true) => self.ends_lines.store(true, Ordering::Relaxed),
            _ => {}
        }
        Ok(())
    }

    /// The number of rows, and for CSV whether the last one was ended. The other formats show their own end.
    fn parse(
        &self,
        file: &File,
        table: &LogicalTable,
        columns: &Columns<'_>,
        each: &mut EachRow,
    ) -> Result<(u64, Option<bool>), SourceError> {
        let start = sniff(file)?;
        if TypedTable::is_start(&start) {
            let sheet = match (&self.sheet, table) {
                (Some(name), _) => Sheet::Named(name),
                (None, LogicalTable::Table(parts)) if let Some(last) = parts.last() => Sheet::Preferably(&last.name),
                (None, _) => Sheet::Only,
            };
            Ok((typed::read(file, sheet, columns, each)?, None))
        } else if gzip::is_packed(&start) {
            let mut content = gzip::unpack(start.as_slice().chain(file));
            self.parse_text(sniff(&mut content)?, content, columns, each)
        } else {
            self.parse_text(start, file, columns, each)
        }
    }

    fn parse_text(
        &self,
        start: Vec<u8>,
        rest: impl Read,
        columns: &Columns<'_>,
        each: &mut EachRow,
    ) -> Result<(u64, Option<bool>), SourceError> {
        refuse_binary(&start)?;
        let is_json = match gzip::content_extension(&self.path).as_str() {
            "json" | "jsonl" | "ndjson" => true,
            "csv" | "tsv" => false,
            _ => text::decode(&start).trim_start().starts_with(['{', '[']),
        };
        let mut watched = Watched { inner: start.as_slice().chain(rest), ends_line: false };
        if is_json {
            return Ok((json::read(text::Reader::new(watched), columns, each)?, None));
        }
        match csv::read(&mut watched, columns, each) {
            Err(SourceError::Mismatch(cause))
                if !text::decode(&start).contains(['\n', '\r']) && start.len() < SNIFFED_BYTES =>
            {
                Err(half_written(&format!("{cause}. The file ends within its first line")))
            }
            rows => Ok((rows?, Some(watched.ends_line))),
        }
    }
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        // UTF-16 has a zero byte beside the line end, and DOS tools put a Ctrl-Z after it.
        if let Some(last) = buffer[..count].iter().rfind(|byte| !matches!(byte, 0 | 0x1a)) {
            self.ends_line = matches!(last, b'\n' | b'\r');
        }
        Ok(count)
    }
}

fn sniff(file: impl Read) -> Result<Vec<u8>, SourceError> {
    let mut start = Vec::new();
    file.take(SNIFFED_BYTES as u64).read_to_end(&mut start).map_err(unreadable)?;
    Ok(start)
}

fn refuse_binary(start: &[u8]) -> Result<(), SourceError> {
    let remedy = match start {
        [0xD0, 0xCF, 0x11, 0xE0, ..] => {
            "an old or an encrypted workbook: save the table as CSV, or as xlsx with no password"
        }
        _ if gzip::is_packed(start) || TypedTable::is_start(start) => {
            "a workbook, Parquet or gzip inside gzip: unpack it"
        }
        _ if let Some(kind) = gzip::other_packing(start) => kind,
        _ if start.starts_with(b"Obj\x01") => "an Avro container: write the table as Parquet, JSON Lines or CSV",
        _ if start.starts_with(b"SQLite format 3\0") => "an SQLite database: write its location as sqlite:PATH",
        _ => return Ok(()),
    };
    Err(SourceError::Mismatch(format!("the file is {remedy}")))
}

fn unreadable(error: io::Error) -> SourceError {
    SourceError::Unavailable(format!("cannot read the file: {error}"))
}

fn half_written(sign: &str) -> SourceError {
    SourceError::Unavailable(format!("{sign}, so it may be half written"))
}
