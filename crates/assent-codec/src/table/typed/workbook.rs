//! One sheet of an xlsx workbook, read cell by cell.

use std::{
    cmp::Reverse,
    io::{self, BufReader, Read},
};

use assent_core::CellType;
use calamine::{DataRef, ExcelDateTime, Reader as _, SheetType, Xlsx};
use zip::ZipArchive;

use super::{
    EachValues, Head, Sheet, TypedError,
    guard::guarded,
    reader::Reader,
    too_large,
    value::{NANOS_PER_DAY, Value},
};
use crate::{
    gzip,
    keys::same_key,
    limits,
    table::{MAX_TITLE_ROWS, Row},
};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";
const MAX_UNPACKED_BYTES: u64 = 1 << 30;
/// Sheets are streamed. The other parts, such as the strings that they share, are held in memory.
const MAX_HELD_BYTES: u64 = 256 << 20;
const MAX_COLUMNS: usize = 16_384;

pub(super) struct Workbook {
    book: Xlsx<BufReader<Reader>>,
    sheet: String,
    /// The day that is 1970-01-01.
    epoch: i128,
}

/// A row's cells that are not empty, each with its column. `None` is a formula whose result was not saved.
type Cells = Vec<(usize, Option<Value>)>;

impl Workbook {
    pub fn open(file: Reader, sheet: Sheet<'_>, wanted: &[&str]) -> Result<(Self, Head), TypedError> {
        guarded(|| check_archive(&file)).ok_or(TypedError::NoWorkbook)??;
        let book = parsed(|| Xlsx::new(BufReader::new(file)))?;
        let epoch = if book.has_1904_epoch() { 24_107 } else { 25_569 };
        let mut workbook = Self { book, sheet: String::new(), epoch };
        workbook.choose(sheet)?;
        let head = workbook.head(wanted)?;
        Ok((workbook, head))
    }

    /// A sheet that was passed over might hold the withdrawals, so none is chosen by its place or its content.
    fn choose(&mut self, sheet: Sheet<'_>) -> Result<(), TypedError> {
        let sheets = self.book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let names: Vec<_> = sheets.map(|sheet| sheet.name.clone()).collect();
        let listed = |names: &[String]| names[..names.len().min(20)].join(", ");
        if let Sheet::Named(wanted) | Sheet::Preferably(wanted) = sheet {
            if let Some(name) = names.iter().find(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase()) {
                self.sheet = name.clone();
                return Ok(());
            } else if matches!(sheet, Sheet::Named(_)) {
                let cause = format!("there is no sheet {wanted:?}; the sheets are {}", listed(&names));
                return Err(TypedError::Refused(cause));
            }
        }
        let mut filled = Vec::new();
        for name in &names {
            self.sheet = name.clone();
            self.cells(&mut |_, _| {
                filled.push(name.clone());
                Ok(false)
            })?;
        }
        if filled.len() > 1 {
            let cause = format!("the workbook has the sheets {}: name one, as in FILE.xlsx#SHEET", listed(&filled));
            return Err(TypedError::Refused(cause));
        }
        self.sheet = filled.first().or(names.first()).ok_or(TypedError::NoWorkbook)?.clone();
        Ok(())
    }

    fn head(&mut self, wanted: &[&str]) -> Result<Head, TypedError> {
        let mut rows = Vec::new();
        self.cells(&mut |number, cells| {
            let mut texts = vec!["".into(); cells.iter().map(|(column, _)| column + 1).max().unwrap_or_default()];
            for (column, value) in cells {
                texts[*column] = value.as_ref().and_then(Value::text).unwrap_or_default();
            }
            rows.push(Row::of_cells(number, texts));
            Ok(rows.len() < MAX_TITLE_ROWS)
        })?;
        let rank = |row: &Row| {
            let named = wanted.iter().filter(|name| row.cells().any(|cell| same_key(cell, name))).count();
            (named, named == 0 && row.cells().filter(|cell| !cell.is_empty()).count() > 1, Reverse(row.line()))
        };
        let place = (0..rows.len()).max_by_key(|&place| rank(&rows[place])).unwrap_or_default();
        rows.truncate(place + 1);
        Ok(Head { header: rows.pop().unwrap_or_default(), titles: rows })
    }

    pub fn values(&mut self, header: &Row, columns: &[usize], each: &mut EachValues<'_>) -> Result<(), TypedError> {
        let names = header.cells().filter(|name| !name.is_empty()).count();
        let is_name = |(column, value): &(usize, Option<Value>)| matches!(value, Some(Value::Lexical(text, _)) if text == header.get(*column));
        let mut values = vec![Value::Null; columns.len()];
        self.cells(&mut |number, cells| {
            if number <= header.line() || (names > 1 && cells.len() == names && cells.iter().all(is_name)) {
                return Ok(true);
            }
            for (&wanted, value) in columns.iter().zip(&mut values) {
                let found = cells.iter().find(|(column, _)| *column == wanted);
                *value = found.map_or(Some(Value::Null), |(_, value)| value.clone()).ok_or_else(|| {
                    TypedError::Refused(format!(
                        "row {number} has a formula without its result under `{}`: save the workbook in a spreadsheet program",
                        header.get(wanted)
                    ))
                })?;
            }
            each(number, &values)
        })
    }

    /// Shows `each` every row that is not empty, with its number.
    fn cells(&mut self, each: &mut dyn FnMut(u64, &Cells) -> Result<bool, TypedError>) -> Result<(), TypedError> {
        let (book, sheet) = (&mut self.book, &self.sheet);
        let mut reader = parsed(move || book.worksheet_cells_reader(sheet))?;
        let (mut cells, mut number, mut bytes) = (Cells::new(), 0, 0);
        loop {
            let cell = parsed(|| reader.next_cell_with_formula_metadata())?;
            let next_number = cell.as_ref().map_or(u64::MAX, |cell| u64::from(cell.pos.0) + 1);
            if next_number < number {
                return Err(TypedError::NoWorkbook);
            } else if next_number > number {
                if !cells.is_empty() && !each(number, &cells)? {
                    return Ok(());
                }
                cells.clear();
                (number, bytes) = (next_number, 0);
            }
            let Some(cell) = cell else { return Ok(()) };
            let is_unknown = cell.formula.is_some() && cell.value == DataRef::Empty;
            let (column, value) = (cell.pos.1 as usize, value(cell.value, self.epoch));
            bytes += value.bytes();
            if column >= MAX_COLUMNS || cells.len() >= MAX_COLUMNS || bytes > limits::ROW_BYTES {
                return Err(too_large(number));
            } else if is_unknown || value != Value::Null {
                cells.push((column, (!is_unknown).then_some(value)));
            }
        }
    }
}

/// The parser neither bounds what it unpacks nor reads a part as far as its checksum, so all parts are unpacked once first.
fn check_archive(file: &Reader) -> Result<(), TypedError> {
    let mut archive = ZipArchive::new(BufReader::new(file.clone())).map_err(|_| TypedError::NoWorkbook)?;
    let most = gzip::most_unpacked(file.bytes()).min(MAX_UNPACKED_BYTES);
    let (mut unpacked, mut held) = (0, 0);
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(|_| TypedError::NoWorkbook)?;
        let is_sheet = part.name_raw().starts_with(b"xl/worksheets/");
        let bytes =
            io::copy(&mut part.take(most - unpacked + 1), &mut io::sink()).map_err(|_| TypedError::NoWorkbook)?;
        (unpacked, held) = (unpacked + bytes, held + if is_sheet { 0 } else { bytes });
        if unpacked > most || held > MAX_HELD_BYTES {
            let cause = if unpacked > most && most < MAX_UNPACKED_BYTES {
                gzip::TOO_DENSE
            } else {
                "the workbook is too large"
            };
            return Err(TypedError::Refused(format!("{cause}: save the sheet as CSV")));
        }
    }
    Ok(())
}

/// The parser's own messages may quote a cell.
fn parsed<T, E>(call: impl FnOnce() -> Result<T, E>) -> Result<T, TypedError> {
    guarded(call).and_then(Result::ok).ok_or(TypedError::NoWorkbook)
}

fn value(cell: DataRef<'_>, epoch: i128) -> Value {
    match cell {
        DataRef::Empty => Value::Null,
        DataRef::Int(number) => Value::new(number, CellType::Integer),
        DataRef::Float(float) => number(float),
        DataRef::Bool(truth) => Value::new(truth, CellType::Boolean),
        DataRef::String(string) | DataRef::DurationIso(string) => text(&string),
        DataRef::SharedString(string) => text(string),
        DataRef::DateTime(serial) => moment(serial, epoch),
        DataRef::DateTimeIso(iso) => {
            let typed = |datatype| Some(Value::Lexical(assent_core::lexical::temporal(&iso, datatype)?, datatype));
            [CellType::Date, CellType::DateTime, CellType::Time]
                .into_iter()
                .find_map(typed)
                .unwrap_or_else(|| text(&iso))
        }
        DataRef::Error(error) => Value::new(error, CellType::Text),
    }
}

/// Trimmed, and with the gaps that CSV has.
fn text(text: &str) -> Value {
    match text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')) {
        "" | "NULL" | "null" | "\\N" => Value::Null,
        text => Value::new(text, CellType::Text),
    }
}

/// A spreadsheet keeps and shows 15 digits. It replaces any further ones of a long id with zeros.
fn number(number: f64) -> Value {
    if !number.is_finite() || number.abs() >= 1e15 {
        return Value::Float { number, is_rounded: true };
    }
    let shown = format!("{number:.14e}").parse().unwrap_or(number) + 0.0;
    Value::new(shown, if shown.fract() == 0.0 { CellType::Integer } else { CellType::Decimal })
}

/// A cell that is formatted as a date or a time holds days, to the millisecond.
fn moment(serial: ExcelDateTime, epoch: i128) -> Value {
    let nanos = i128::from((serial.as_f64() * 86_400_000.0).round() as i64) * 1_000_000;
    // Spreadsheets have a 29 February 1900.
    let epoch = epoch - i128::from(epoch == 25_569 && (1..60).contains(&(nanos / NANOS_PER_DAY)));
    match nanos - epoch * NANOS_PER_DAY {
        _ if serial.is_duration() => Value::duration(nanos),
        _ if (0..NANOS_PER_DAY).contains(&nanos) => Value::time(nanos, false),
        since_1970 if since_1970 % NANOS_PER_DAY == 0 => Value::date(since_1970 / NANOS_PER_DAY),
        since_1970 => Value::date_time(since_1970, false),
    }
}
