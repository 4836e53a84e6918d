//! Rows from a workbook's sheet or a Parquet file.

use std::fs::File;

use assent_codec::table::{Sheet, TypedError, TypedTable};

use super::{half_written, unreadable};
use crate::{
    SourceError,
    columns::{Columns, find_all},
    source::EachRow,
};

pub(super) fn read(file: &File, sheet: Sheet, columns: &Columns<'_>, each: &mut EachRow) -> Result<u64, SourceError> {
    let wanted: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
    let mut table = TypedTable::open(file, sheet, &wanted).map_err(failure)?;
    let headers: Vec<_> = table.headers().collect();
    if headers.is_empty() {
        return Err(half_written("the table is empty"));
    }
    let (places, mut count) = (find_all(columns, &headers, table.has_schema())?, 0);
    let flow = table.rows(&places, &mut |row| {
        count += 1;
        each(row)
    });
    flow.map_err(failure)?.continue_value().ok_or_else(SourceError::stopped)?;
    Ok(count)
}

fn failure(error: TypedError) -> SourceError {
    match error {
        TypedError::Io(error) => unreadable(error),
        TypedError::NoWorkbook => SourceError::Unavailable(format!("{error}: save the table as CSV or xlsx")),
        TypedError::Damaged(cause) => half_written(&cause),
        refusal => SourceError::Mismatch(refusal.to_string()),
    }
}
