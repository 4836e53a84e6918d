//! Rows from an SQLite file, which is opened read-only.

use std::{
    ops::ControlFlow,
    path::PathBuf,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use assent_core::lexical::canonical_double;
use assent_core::{CellType, LogicalTable, RowBuf};
use rusqlite::{Connection, ErrorCode, OpenFlags, types::ValueRef};

use crate::{
    SourceError, SourceSettings,
    columns::{Columns, find_all},
    reload::{Extent, ReloadWatch},
    source::EachRow,
    sql,
};

const STEPS_BETWEEN_CLOCK_CHECKS: i32 = 100_000;

#[derive(Clone)]
pub(crate) struct Sqlite {
    path: PathBuf,
    timeout: Duration,
    reloads: ReloadWatch,
}

impl Sqlite {
    pub fn new(path: &str, settings: &SourceSettings) -> Self {
        Self { path: path.into(), timeout: settings.timeout, reloads: ReloadWatch::new(settings) }
    }

    pub fn check(&self) -> Result<(), SourceError> {
        self.open().map(drop)
    }

    fn open(&self) -> Result<Connection, SourceError> {
        let open = || {
            let connection = Connection::open_with_flags(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
            connection.busy_timeout(self.timeout.min(Duration::from_secs(5)))?;
            connection.execute_batch("PRAGMA query_only = ON; PRAGMA trusted_schema = OFF; BEGIN")?;
            let tables: i64 = connection.query_row("SELECT count(*) FROM sqlite_schema", [], |row| row.get(0))?;
            Ok::<_, rusqlite::Error>((tables > 0).then_some(connection))
        };
        open()
            .map_err(|error| SourceError::Unavailable(format!("cannot open the database: {error}")))?
            .ok_or_else(|| SourceError::Unavailable("the database has no tables".into()))
    }

    pub fn read(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<(), SourceError> {
        let read = self.select(table, columns, each)?;
        self.reloads.confirm(table, read, || self.select(table, columns, &mut |_| ControlFlow::Continue(())))
    }

    fn select(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<Extent, SourceError> {
        let mut connection = self.open()?;
        let waiting_since = Arc::new(Mutex::new(Instant::now()));
        let (since, timeout) = (Arc::clone(&waiting_since), self.timeout);
        let is_overdue = move || since.lock().is_ok_and(|since| since.elapsed() > timeout);
        connection.progress_handler(STEPS_BETWEEN_CLOCK_CHECKS, Some(is_overdue)).map_err(failed)?;

        let relation = sql::relation(table);
        let all = connection.prepare(&format!("SELECT * FROM {relation}")).map_err(refused)?;
        let names: Vec<_> = all.column_names().collect();
        let chosen: Vec<_> =
            find_all(columns, &names, true)?.into_iter().map(|place| sql::quoted(names[place])).collect();
        let mut select =
            connection.prepare(&format!("SELECT {} FROM {relation}", chosen.join(", "))).map_err(refused)?;
        let declared: Vec<_> = select.columns().map(|column| declared_type(column.decl_type())).collect();

        let (mut rows, mut row, mut count) = (select.query([]).map_err(refused)?, RowBuf::default(), 0);
        while let Some(values) = rows.next().map_err(failed)? {
            row.clear();
            for (place, &declared) in declared.iter().enumerate() {
                push(&mut row, values.get_ref(place).map_err(failed)?, declared);
            }
            each(row.row()).continue_value().ok_or_else(SourceError::stopped)?;
            count += 1;
            if let Ok(mut since) = waiting_since.lock() {
                *since = Instant::now();
            }
        }
        Ok(Extent::of_rows(count))
    }
}

fn declared_type(declaration: Option<&str>) -> CellType {
    let declaration = declaration.unwrap_or_default().to_ascii_uppercase();
    match declaration.split(['(', ' ']).next().unwrap_or_default() {
        "BOOL" | "BOOLEAN" => CellType::Boolean,
        "DECIMAL" | "NUMERIC" => CellType::Decimal,
        "DATE" => CellType::Date,
        "TIME" => CellType::Time,
        "DATETIME" | "TIMESTAMP" => CellType::DateTime,
        _ => CellType::Text,
    }
}

/// SQLite stores anything in any column, so the declared type counts only for a value that fits it.
fn push(row: &mut RowBuf, value: ValueRef<'_>, declared: CellType) {
    match (value, declared) {
        (ValueRef::Null, _) => row.push_null(),
        (ValueRef::Integer(0), CellType::Boolean) => row.push("false", declared),
        (ValueRef::Integer(1), CellType::Boolean) => row.push("true", declared),
        (ValueRef::Integer(number), CellType::Decimal) => row.push(&number.to_string(), declared),
        (ValueRef::Integer(number), _) => row.push(&number.to_string(), CellType::Integer),
        (ValueRef::Real(number), CellType::Decimal) if number.is_finite() => row.push(&number.to_string(), declared),
        (ValueRef::Real(number), _) => row.push(&canonical_double(number), CellType::Double),
        (ValueRef::Blob(bytes), _) => {
            row.push(&bytes.iter().map(|byte| format!("{byte:02X}")).collect::<String>(), CellType::HexBinary);
        }
        (ValueRef::Text(bytes), _) => {
            let text = String::from_utf8_lossy(bytes);
            match assent_core::lexical::temporal(&text, declared) {
                Some(lexical) => row.push(&lexical, declared),
                None => row.push(&text, CellType::Text),
            }
        }
    }
}

/// An error about the statement, which holds names and no values.
fn refused(error: rusqlite::Error) -> SourceError {
    match error.sqlite_error_code() {
        None | Some(ErrorCode::Unknown) => SourceError::Mismatch(error.to_string()),
        _ => failed(error),
    }
}

/// An error while rows are made may quote one, so only its kind is told.
fn failed(error: rusqlite::Error) -> SourceError {
    SourceError::Unavailable(match error.sqlite_error() {
        Some(error) if error.code == ErrorCode::OperationInterrupted => "no row came within `timeout`".into(),
        Some(error) => format!("reading failed: {error}"),
        None => "reading failed".into(),
    })
}
