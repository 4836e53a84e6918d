//! Rows from CSV. Cells are trimmed, and one that is empty or says NULL is a gap.

use std::io::Read;

use assent_codec::table::{Table, TableError};
use assent_core::{CellType, RowBuf};

use super::{half_written, unreadable};
use crate::{
    SourceError,
    columns::{Columns, find_all},
    source::EachRow,
};

pub(super) fn read(file: impl Read, columns: &Columns<'_>, each: &mut EachRow) -> Result<u64, SourceError> {
    let wanted: Vec<_> = columns.iter().map(|column| column.name.as_str()).collect();
    let mut table = Table::open(file, &wanted).map_err(failure)?;
    let headers: Vec<_> = table.headers().collect();
    if headers.is_empty() {
        return Err(half_written("the file is empty"));
    }
    let places = find_all(columns, &headers, false)?;
    let (mut row, mut count) = (RowBuf::default(), 0);
    while let Some(cells) = table.next_row().map_err(failure)? {
        row.clear();
        for &place in &places {
            match trim(cells.get(place)) {
                // As databases export a gap. `Null` is also a surname.
                "" | "NULL" | "null" | "\\N" => row.push_null(),
                text => row.push(text, CellType::Text),
            }
        }
        each(row.row()).continue_value().ok_or_else(SourceError::stopped)?;
        count += 1;
    }
    Ok(count)
}

#[inline]
fn trim(cell: &str) -> &str {
    let is_visible = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_graphic);
    if is_visible(cell.as_bytes().first()) && is_visible(cell.as_bytes().last()) {
        return cell;
    }
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'))
}

fn failure(error: TableError) -> SourceError {
    match error {
        TableError::Io(error) => unreadable(error),
        malformed => SourceError::Unavailable(malformed.to_string()),
    }
}
