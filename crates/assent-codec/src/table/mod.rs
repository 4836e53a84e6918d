//! CSV as people save it: any encoding and delimiter, a title above the header, empty rows, loosely spelt headers.
//!
//! ```
//! use assent_codec::table::Table;
//!
//! let mut table = Table::open("Our users\r\n\r\nUser ID;E-Mail\r\n10;a@example.org\r\n".as_bytes(), &["user_id"])?;
//! let column = table.column("email")?.ok_or("no such column")?;
//! let row = table.next_row()?.ok_or("no rows")?;
//! assert_eq!((row.line(), row.get(column)), (4, "a@example.org"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod row;
mod typed;

use std::{cmp::Reverse, io::Read};

pub use row::Row;
use row::Stop;
pub(crate) use row::line_ends;
pub use typed::{Sheet, TypedError, TypedTable, split_sheet};

use crate::{keys::same_key, limits, text};

const DELIMITERS: [u8; 4] = *b",;\t|";
/// How far down the header may be.
const MAX_TITLE_ROWS: usize = 50;

/// No message quotes a cell.
#[derive(Debug, thiserror::Error)]
pub enum TableError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("line {line}: {cause}")]
    Malformed { line: u64, cause: String },
}

pub struct Table<R> {
    text: text::Reader<R>,
    delimiter: u8,
    titles: Vec<Row>,
    header: Row,
    row: Row,
    next_line: u64,
    terminated: bool,
}

impl<R: Read> Table<R> {
    /// Finds the delimiter and the header, which is the first row that names the most of the `wanted` columns.
    /// A file with nothing in it has no headers and no rows.
    pub fn open(file: R, wanted: &[&str]) -> Result<Self, TableError> {
        Self::of_text(text::Reader::new(file), wanted)
    }

    pub(crate) fn of_text(mut text: text::Reader<R>, wanted: &[&str]) -> Result<Self, TableError> {
        text.fill()?;
        let candidates = DELIMITERS.iter().enumerate().flat_map(|(preference, &delimiter)| {
            first_rows(text.text(), delimiter, text.ended()).into_iter().map(move |row| {
                let named = wanted.iter().filter(|name| row.cells().any(|cell| same_key(cell, name))).count();
                let width = row.cells().filter(|cell| !cell.trim().is_empty()).count();
                // Where no row names a wanted column, the first with several cells is the best guess.
                ((named, named == 0 && width > 1, Reverse(row.line), width, Reverse(preference)), row.line, delimiter)
            })
        });
        let (_, header_line, delimiter) = candidates.max().unwrap_or((Default::default(), 1, b','));
        let mut table = Self {
            text,
            delimiter,
            titles: Vec::new(),
            header: Row::default(),
            row: Row::default(),
            next_line: 1,
            terminated: true,
        };
        while table.next_line < header_line {
            let (length, lines) = title_extent(table.text.text(), delimiter, table.text.ended(), &mut table.row);
            table.text.consume(length);
            if !table.row.is_blank_from(0) {
                table.row.line = table.next_line;
                table.titles.push(table.row.clone());
            }
            table.next_line += lines;
        }
        if table.advance()? && !table.row.is_blank_from(0) {
            table.header = table.row.clone();
        }
        Ok(table)
    }

    pub fn headers(&self) -> impl ExactSizeIterator<Item = &str> {
        self.header.cells().map(str::trim)
    }

    pub(crate) fn header(&self) -> &Row {
        &self.header
    }

    /// The rows above the header.
    pub(crate) fn titles(&self) -> &[Row] {
        &self.titles
    }

    pub fn header_line(&self) -> u64 {
        self.header.line
    }

    /// The column with exactly this header, or else the one that differs only in case, spaces and punctuation.
    pub fn column(&self, name: &str) -> Result<Option<usize>, TableError> {
        column(&self.header, name).map_err(|cause| malformed(self.header.line, cause))
    }

    /// The next row that is neither empty nor the header again.
    #[inline]
    pub fn next_row(&mut self) -> Result<Option<&Row>, TableError> {
        while self.advance()? {
            let (row, width) = (&self.row, self.header.cells().len());
            let first_cell = row.get(0).trim_start_matches('\u{feff}');
            let repeats_header =
                width > 1 && first_cell == self.header.get(0) && row.cells().skip(1).eq(self.header.cells().skip(1));
            if repeats_header || row.is_blank_from(0) || first_cell == "\u{1a}" {
                continue;
            }
            let cells = row.cells().len();
            if cells > width && !row.is_blank_from(width) {
                let cause = format!("{cells} cells under a header of {width}: quote a cell that holds the delimiter");
                return Err(malformed(row.line, cause));
            }
            if cells < width && !self.terminated && !self.header.is_blank_from(cells) {
                return Err(malformed(row.line, format!("the file is cut off, after {cells} of {width} cells")));
            }
            return Ok(Some(&self.row));
        }
        Ok(None)
    }

    #[inline]
    fn advance(&mut self) -> Result<bool, TableError> {
        loop {
            if self.text.ended() && self.text.text().is_empty() {
                return Ok(false);
            }
            match self.row.parse(self.text.text(), self.delimiter, self.text.ended()) {
                Ok(extent) => {
                    self.text.consume(extent.bytes);
                    (self.row.line, self.terminated) = (self.next_line, extent.terminated);
                    self.next_line += extent.line_ends;
                    return Ok(true);
                }
                Err(Stop::Malformed(cause)) => return Err(malformed(self.next_line, cause.to_owned())),
                Err(Stop::Unfinished) if self.text.text().len() > limits::ROW_BYTES => {
                    let cause = limits::too_large("the row", limits::ROW_BYTES) + ": is a quote left open?";
                    return Err(malformed(self.next_line, cause));
                }
                Err(Stop::Unfinished) => self.text.fill()?,
            }
        }
    }
}

pub(crate) fn column(header: &Row, name: &str) -> Result<Option<usize>, String> {
    let tests: [fn(&str, &str) -> bool; 2] = [|header, name| header == name, same_key];
    for matches in tests {
        let mut found = header.cells().enumerate().filter(|(_, header)| matches(header.trim(), name));
        match (found.next(), found.next()) {
            (Some((column, _)), None) => return Ok(Some(column)),
            (Some(_), Some(_)) => return Err(format!("two columns are named {name:?}")),
            _ => {}
        }
    }
    Ok(None)
}

/// The first rows that are not blank.
fn first_rows(mut text: &str, delimiter: u8, last: bool) -> Vec<Row> {
    let (mut rows, mut row, mut line) = (Vec::new(), Row::default(), 1);
    while !text.is_empty() && rows.len() < MAX_TITLE_ROWS {
        let (length, lines) = title_extent(text, delimiter, last, &mut row);
        if !row.is_blank_from(0) {
            row.line = line;
            rows.push(row.clone());
        }
        (text, line) = (&text[length..], line + lines);
    }
    rows
}

/// The bytes and lines of a row above the header. A title is free text, so one that is no valid row counts as blank.
fn title_extent(text: &str, delimiter: u8, last: bool, row: &mut Row) -> (usize, u64) {
    row.parse(text, delimiter, last).map(|extent| (extent.bytes, extent.line_ends)).unwrap_or_else(|_| {
        *row = Row::default();
        (text.find('\n').or_else(|| text.find('\r')).map_or(text.len(), |end| end + 1), 1)
    })
}

fn malformed(line: u64, cause: String) -> TableError {
    TableError::Malformed { line, cause }
}
