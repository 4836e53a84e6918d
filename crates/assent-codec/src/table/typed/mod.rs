//! Tables whose cells have types: a sheet of an xlsx workbook, or a Parquet file.

mod guard;
mod parquet;
mod reader;
mod value;
mod workbook;

use std::{
    fs::File,
    io,
    ops::ControlFlow,
    path::{Path, PathBuf},
};

use assent_core::RowBuf;

use self::{parquet::Parquet, reader::Reader, value::Value, workbook::Workbook};
use super::Row;
use crate::limits;

/// Both formats store a repeated value once, so a small file can stand for cells without end.
const FREE_BYTES: u64 = 256 << 20;
const MAX_RATIO: u64 = 1000;

/// No message quotes a cell.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum TypedError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("the file is a workbook that is cut off or damaged, or another kind of archive")]
    NoWorkbook,
    /// It may be whole when its writer is done.
    #[error("{0}")]
    Damaged(String),
    /// It is whole, and cannot be read as it is.
    #[error("{0}")]
    Refused(String),
}

/// Which sheet of a workbook to read.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Sheet<'n> {
    /// The only one that is not empty.
    Only,
    Named(&'n str),
    /// The one of this name, or else the only one.
    Preferably(&'n str),
}

pub struct TypedTable {
    format: Format,
    head: Head,
    file_bytes: u64,
}

enum Format {
    Workbook(Box<Workbook>),
    Parquet(Parquet),
}

#[derive(Default)]
struct Head {
    titles: Vec<Row>,
    header: Row,
}

/// Takes a row's number and its values, and says whether to go on.
type EachValues<'e> = dyn FnMut(u64, &[Value]) -> Result<bool, TypedError> + 'e;

/// Takes `book.xlsx#Sheet` apart, unless a file has that very name.
pub fn split_sheet(path: &Path) -> (PathBuf, Option<String>) {
    let split = |text: &str| {
        let lower = text.to_ascii_lowercase();
        let end = lower.rfind(".xlsx#").or_else(|| lower.rfind(".xlsm#"))? + ".xlsx".len();
        Some((text[..end].into(), Some(text[end + 1..].to_owned())))
    };
    path.to_str().and_then(split).filter(|_| !path.exists()).unwrap_or_else(|| (path.to_owned(), None))
}

impl TypedTable {
    /// Whether a file that starts like this is one for [`Self::open`].
    pub fn is_start(start: &[u8]) -> bool {
        start.starts_with(workbook::MAGIC) || parquet::is_start(start)
    }

    /// A sheet's header is the first row that names the most of the `wanted` columns. An empty sheet has no headers.
    pub fn open(file: &File, sheet: Sheet<'_>, wanted: &[&str]) -> Result<Self, TypedError> {
        let reader = Reader::new(file)?;
        let file_bytes = reader.bytes();
        let (format, head) = if reader.slice(0, workbook::MAGIC.len())? == workbook::MAGIC {
            let (workbook, head) = Workbook::open(reader, sheet, wanted)?;
            (Format::Workbook(Box::new(workbook)), head)
        } else {
            let parquet = Parquet::open(reader)?;
            let head = Head { titles: Vec::new(), header: Row::of_cells(0, parquet.names()) };
            (Format::Parquet(parquet), head)
        };
        Ok(Self { format, head, file_bytes })
    }

    pub fn headers(&self) -> impl ExactSizeIterator<Item = &str> {
        self.head.header.cells()
    }

    /// Whether the headers are sure to be names. A sheet's may be its first row of data.
    pub fn has_schema(&self) -> bool {
        matches!(self.format, Format::Parquet(_))
    }

    /// Shows `each` these columns of every row, by their places among the headers, until it breaks off.
    pub fn rows(
        &mut self,
        columns: &[usize],
        each: &mut dyn FnMut(assent_core::Row<'_>) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, TypedError> {
        let (mut row, mut flow) = (RowBuf::default(), ControlFlow::Continue(()));
        self.values(columns, &mut |_, values| {
            row.clear();
            values.iter().for_each(|value| value.add_to(&mut row));
            flow = each(row.row());
            Ok(flow.is_continue())
        })?;
        Ok(flow)
    }

    /// Shows `each` every row as CSV would have it, with the other columns empty, until it says to stop.
    pub(crate) fn text_rows(
        &mut self,
        columns: &[usize],
        each: &mut dyn FnMut(&Row) -> bool,
    ) -> Result<(), TypedError> {
        let header = self.head.header.clone();
        self.values(columns, &mut |number, values| {
            let mut cells = vec!["".into(); header.cells().len()];
            for (&column, value) in columns.iter().zip(values) {
                let binary = || format!("the column `{}` holds binary data: write it as text", header.get(column));
                cells[column] = value.text().ok_or_else(|| TypedError::Refused(binary()))?;
            }
            Ok(each(&Row::of_cells(number, cells)))
        })
    }

    pub(crate) fn header(&self) -> &Row {
        &self.head.header
    }

    pub(crate) fn titles(&self) -> &[Row] {
        &self.head.titles
    }

    /// Whether the column's values are lists, which come as JSON.
    pub(crate) fn is_list(&self, column: usize) -> bool {
        matches!(&self.format, Format::Parquet(parquet) if parquet.is_list(column))
    }

    pub(crate) fn is_readable(&self, column: usize) -> bool {
        !matches!(&self.format, Format::Parquet(parquet) if !parquet.is_readable(column))
    }

    fn values(&mut self, columns: &[usize], each: &mut EachValues<'_>) -> Result<(), TypedError> {
        let mut bytes_left = self.file_bytes.saturating_mul(MAX_RATIO).saturating_add(FREE_BYTES);
        let mut bounded = |number, values: &[Value]| {
            let bytes: usize = values.iter().map(Value::bytes).sum();
            if bytes > limits::ROW_BYTES {
                return Err(too_large(number));
            }
            bytes_left = bytes_left.checked_sub(bytes as u64 + 8).ok_or_else(|| {
                TypedError::Refused("its cells have over 1,000 times the file's size: if that is right, use CSV".into())
            })?;
            each(number, values)
        };
        match &mut self.format {
            Format::Workbook(workbook) => workbook.values(&self.head.header, columns, &mut bounded),
            Format::Parquet(parquet) => parquet.values(columns, &mut bounded),
        }
    }
}

fn too_large(row: u64) -> TypedError {
    TypedError::Refused(limits::too_large(&format!("row {row}"), limits::ROW_BYTES))
}
