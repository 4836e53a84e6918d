//! One row of delimited text.
//!
//! Quoting is checked strictly. The usual parsers let a stray quote swallow the rows after it without a word, and one
//! of those may be a withdrawal.

#[derive(Clone, Default)]
pub struct Row {
    text: String,
    /// Where each cell starts and ends in `text`.
    cells: Vec<(usize, usize)>,
    pub(super) line: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// More text is needed to tell where the row ends.
    Unfinished,
    Malformed(&'static str),
}

/// What a row took up.
pub(super) struct Extent {
    pub bytes: usize,
    pub line_ends: u64,
    pub terminated: bool,
}

impl Row {
    pub(super) fn of_cells(line: u64, cells: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut row = Self { line, ..Self::default() };
        for cell in cells {
            let start = row.text.len();
            row.text.push_str(cell.as_ref());
            row.cells.push((start, row.text.len()));
        }
        row
    }

    /// The line of the file on which the row starts, from 1.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// The cell, as written. It is empty where the row stops short of the column.
    #[inline]
    pub fn get(&self, column: usize) -> &str {
        self.cells.get(column).map_or("", |&(start, end)| &self.text[start..end])
    }

    pub fn cells(&self) -> impl ExactSizeIterator<Item = &str> {
        self.cells.iter().map(|&(start, end)| &self.text[start..end])
    }

    #[inline]
    pub(super) fn is_blank_from(&self, column: usize) -> bool {
        self.cells().skip(column).all(|cell| cell.trim_start().is_empty())
    }

    /// Reads the row at the start of `text`. `last` says that the file ends with `text`.
    #[inline]
    pub(super) fn parse(&mut self, text: &str, delimiter: u8, last: bool) -> Result<Extent, Stop> {
        self.text.clear();
        self.cells.clear();
        let bytes = text.as_bytes();
        let stop = memchr::memchr3(b'\n', b'\r', b'"', bytes).unwrap_or(bytes.len());
        if bytes.get(stop) == Some(&b'"') {
            let end = self.parse_quoted(text, delimiter, last)?;
            return extent(bytes, end, line_ends(&bytes[..end]), last);
        }
        self.text.push_str(&text[..stop]);
        let mut start = 0;
        for (at, _) in bytes[..stop].iter().enumerate().filter(|&(_, &byte)| byte == delimiter) {
            self.cells.push((start, at));
            start = at + 1;
        }
        self.cells.push((start, stop));
        extent(bytes, stop, 0, last)
    }

    fn parse_quoted(&mut self, text: &str, delimiter: u8, last: bool) -> Result<usize, Stop> {
        let bytes = text.as_bytes();
        let past_spaces = |at: usize| at + bytes[at..].iter().take_while(|&&byte| byte == b' ').count();
        let mut at = 0;
        loop {
            let start = self.text.len();
            if bytes.get(past_spaces(at)) == Some(&b'"') {
                at = past_spaces(self.push_quoted(text, past_spaces(at) + 1, last)?);
            } else {
                let end = memchr::memchr3(b'\n', b'\r', delimiter, &bytes[at..]).map_or(bytes.len(), |end| at + end);
                self.text.push_str(&text[at..end]);
                at = end;
            }
            self.cells.push((start, self.text.len()));
            match bytes.get(at) {
                Some(&byte) if byte == delimiter => at += 1,
                Some(b'\n' | b'\r') | None => return Ok(at),
                Some(_) => {
                    return Err(Stop::Malformed("text follows a closing quote: write a quote in a cell as \"\""));
                }
            }
        }
    }

    /// Takes a quoted cell that starts at `at`, and gives the place after its closing quote.
    fn push_quoted(&mut self, text: &str, mut at: usize, last: bool) -> Result<usize, Stop> {
        let unclosed = if last { Stop::Malformed("a quote is opened and never closed") } else { Stop::Unfinished };
        loop {
            let quote = at + text[at..].find('"').ok_or(unclosed)?;
            self.text.push_str(&text[at..quote]);
            if !text[quote + 1..].starts_with('"') {
                return Ok(quote + 1);
            }
            self.text.push('"');
            at = quote + 2;
        }
    }
}

#[inline]
fn extent(bytes: &[u8], end: usize, inner_line_ends: u64, last: bool) -> Result<Extent, Stop> {
    let terminator = match bytes[end..] {
        [] | [b'\r'] if !last => return Err(Stop::Unfinished),
        [] => 0,
        [b'\r', b'\n', ..] => 2,
        _ => 1,
    };
    Ok(Extent { bytes: end + terminator, line_ends: inner_line_ends + 1, terminated: terminator > 0 })
}

pub(crate) fn line_ends(bytes: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', bytes).count() as u64
}
