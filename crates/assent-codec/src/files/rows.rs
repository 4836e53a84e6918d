//! A table of events, whether it is CSV, a workbook's sheet or Parquet. All give their cells as text, and so are read alike.

use std::io::Read;

use super::{Fault, Location};
use crate::table::{self, Row, Table, TableError, TypedError, TypedTable};

pub(super) enum Rows<R> {
    Text(Box<Table<R>>),
    Typed(Box<TypedTable>),
}

impl<R: Read> Rows<R> {
    fn header(&self) -> &Row {
        match self {
            Self::Text(table) => table.header(),
            Self::Typed(table) => table.header(),
        }
    }

    pub fn headers(&self) -> Vec<String> {
        self.header().cells().map(|header| header.trim().to_owned()).collect()
    }

    /// The rows above the header.
    pub fn titles(&self) -> &[Row] {
        match self {
            Self::Text(table) => table.titles(),
            Self::Typed(table) => table.titles(),
        }
    }

    pub fn is_list(&self, column: usize) -> bool {
        matches!(self, Self::Typed(table) if table.is_list(column))
    }

    pub fn is_readable(&self, column: usize) -> bool {
        !matches!(self, Self::Typed(table) if !table.is_readable(column))
    }

    pub fn place(&self, row: &Row) -> Location {
        match self {
            Self::Text(_) => Location::Line(row.line()),
            Self::Typed(_) if row.line() == 0 => Location::File,
            Self::Typed(table) => places_of(table)(row.line()),
        }
    }

    pub fn column(&self, name: &str) -> Result<Option<usize>, Fault> {
        table::column(self.header(), name).map_err(|cause| self.place(self.header()).fault(cause))
    }

    pub fn require(&self, columns: &[&str]) -> Result<(), Fault> {
        for name in columns {
            if self.header().cells().len() > 0 && self.column(name)?.is_none() {
                let cause = format!("the header has no column `{name}`; it needs {}", columns.join(", "));
                return Err(self.place(self.header()).fault(cause));
            }
        }
        Ok(())
    }

    /// Shows `each` one row after another, until it says to stop. Only the `needed` columns are sure to be filled.
    #[inline]
    pub fn each(
        self,
        needed: &[usize],
        mut each: impl FnMut(&Row, Location) -> Result<bool, String>,
    ) -> Result<(), Fault> {
        let mut step = |row: &Row, place: Location| each(row, place).map_err(|cause| place.fault(cause));
        match self {
            Self::Text(mut table) => {
                while let Some(row) = table.next_row()? {
                    if !step(row, Location::Line(row.line()))? {
                        break;
                    }
                }
                Ok(())
            }
            Self::Typed(mut table) => {
                let (place, mut outcome) = (places_of(&table), Ok(true));
                table.text_rows(needed, &mut |row| {
                    outcome = step(row, place(row.line()));
                    outcome == Ok(true)
                })?;
                outcome.map(drop)
            }
        }
    }
}

fn places_of(table: &TypedTable) -> fn(u64) -> Location {
    if table.has_schema() { Location::Record } else { Location::Row }
}

impl From<TableError> for Fault {
    fn from(error: TableError) -> Self {
        match error {
            TableError::Io(error) => error.into(),
            TableError::Malformed { line, cause } => Location::Line(line).fault(cause),
        }
    }
}

impl From<TypedError> for Fault {
    fn from(error: TypedError) -> Self {
        match error {
            TypedError::Io(error) => error.into(),
            TypedError::NoWorkbook => Location::File.fault(format!("{error}: save the sheet as CSV or xlsx")),
            other => Location::File.fault(other.to_string()),
        }
    }
}
