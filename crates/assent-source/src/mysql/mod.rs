//! Rows from MySQL and MariaDB, streamed from one statement in a read-only session.

mod address;
mod value;

use std::{io, ops::ControlFlow, time::Duration};

use assent_core::{LogicalTable, RowBuf};
use mysql::{Conn, Error, Value, prelude::Queryable};
use mysql_common::proto::codec::error::PacketCodecError;

use self::address::Address;
use crate::{
    SourceError, SourceSettings,
    columns::{Columns, find_all},
    reload::{Extent, ReloadWatch},
    source::EachRow,
    sql,
};

/// A server's own settings could show rows that are not committed, or end a result early without a word.
const SETUP: [&str; 3] = [
    "SET NAMES utf8mb4",
    "SET SESSION time_zone = '+00:00', sql_select_limit = 18446744073709551615",
    "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED, READ ONLY",
];
/// The errors about rights, locks, time limits and a table that has changed. Others of a running query may quote a value.
const QUOTING_NO_VALUE: [u16; 11] = [1053, 1142, 1143, 1146, 1205, 1213, 1317, 1412, 1792, 1969, 3024];

#[derive(Clone)]
pub(crate) struct MySql {
    address: Address,
    timeout: Duration,
    reloads: ReloadWatch,
}

impl MySql {
    /// `address` is the URL after its `://`.
    pub fn new(address: &str, settings: &SourceSettings) -> Result<Self, String> {
        let address = Address::parse(address, settings.password.as_deref())?;
        Ok(Self { address, timeout: settings.timeout, reloads: ReloadWatch::new(settings) })
    }

    pub fn check(&self) -> Result<(), SourceError> {
        self.session().map(drop)
    }

    pub fn read(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<(), SourceError> {
        let read = self.select(table, columns, each)?;
        self.reloads.confirm(table, read, || self.select(table, columns, &mut |_| ControlFlow::Continue(())))
    }

    fn session(&self) -> Result<Conn, SourceError> {
        let connect = || {
            let mut session = self.address.connect(self.timeout)?;
            SETUP.iter().try_for_each(|statement| session.query_drop(statement))?;
            Ok(session)
        };
        connect().map_err(|error| SourceError::Unavailable(self.refused(error).to_string()))
    }

    /// Whatever holds a DSD's query is prepared, since a plain query could be several statements.
    fn select(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<Extent, SourceError> {
        let mut session = self.session()?;
        let (id, relation) = (session.connection_id(), relation(table));
        let mut prepare = || {
            let names = column_names(&mut session, table, &relation).map_err(|error| self.refused(error))?;
            let names: Vec<_> = names.iter().map(String::as_str).collect();
            let chosen: Vec<_> =
                find_all(columns, &names, true)?.into_iter().map(|place| quoted(names[place])).collect();
            let select = format!("SELECT {} FROM {relation} AS t", chosen.join(", "));
            session.prep(select).map_err(|error| self.refused(error))
        };
        let select = prepare().inspect_err(|error| self.cancel(id, error))?;
        let rows = session.exec_iter(select, ()).map_err(|error| self.failed(error));
        let mut rows = rows.inspect_err(|error| self.cancel(id, error))?;
        let (mut row, mut count) = (RowBuf::default(), 0);
        let outcome = rows.try_for_each(|values| {
            let values = values.map_err(|error| self.failed(error))?;
            row.clear();
            for (place, column) in values.columns_ref().iter().enumerate() {
                value::push(&mut row, values.as_ref(place).unwrap_or(&Value::NULL), column);
            }
            count += 1;
            each(row.row()).continue_value().ok_or_else(SourceError::stopped)
        });
        outcome.inspect_err(|error| self.cancel(id, error)).map(|()| Extent::of_rows(count))
    }

    /// Closing the socket alone would leave a slow query running, and the driver first reads all rows that are left.
    fn cancel(&self, id: u32, error: &SourceError) {
        if *error == SourceError::stopped() || *error == self.silent() {
            let session = self.address.connect(Duration::from_secs(1));
            drop(session.and_then(|mut session| session.query_drop(format!("KILL QUERY {id}"))));
        }
    }

    fn silent(&self) -> SourceError {
        SourceError::Unavailable(format!("the server gave no answer within {:?} (see `timeout`)", self.timeout))
    }

    /// An error about the connection or a statement, which holds names and no values.
    fn refused(&self, error: Error) -> SourceError {
        let is_timeout =
            |error: &io::Error| matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut);
        SourceError::Unavailable(match error {
            Error::MySqlError(refusal) if matches!(refusal.state.get(..2), Some("0A" | "25" | "3D" | "42")) => {
                return SourceError::Mismatch(refusal.message);
            }
            Error::IoError(error) | Error::CodecError(PacketCodecError::Io(error)) if is_timeout(&error) => {
                return self.silent();
            }
            Error::MySqlError(refusal) => refusal.message,
            Error::IoError(error) => error.to_string(),
            Error::CodecError(error) => format!("the connection broke: {error}"),
            Error::DriverError(error) => error.to_string(),
            Error::TlsError(error) => format!("TLS failed: {error}"),
            _ => "the server's answer cannot be read".into(),
        })
    }

    fn failed(&self, error: Error) -> SourceError {
        match error {
            Error::MySqlError(refusal) if !QUOTING_NO_VALUE.contains(&refusal.code) => SourceError::Unavailable(
                format!("the query failed with MySQL's error {}; run it yourself to see the cause", refusal.code),
            ),
            error => self.refused(error),
        }
    }
}

/// Even to prepare `SELECT *`, a user needs the right to every column. `SHOW COLUMNS` lists those that it has.
fn column_names(session: &mut Conn, table: &LogicalTable, relation: &str) -> mysql::Result<Vec<String>> {
    if matches!(table, LogicalTable::Query(_)) {
        let all = session.prep(format!("SELECT * FROM {relation} AS t"))?;
        return Ok(all.columns().iter().map(|column| column.name_str().into_owned()).collect());
    }
    let columns: Vec<mysql::Row> = session.exec(format!("SHOW COLUMNS FROM {relation}"), ())?;
    Ok(columns.iter().filter_map(|column| column.get_opt(0)?.ok()).collect())
}

fn quoted(name: &str) -> String {
    format!("`{}`", name.replace('`', "``"))
}

/// MySQL does not fold the names of tables.
fn relation(table: &LogicalTable) -> String {
    match table {
        LogicalTable::Table(parts) => parts.iter().map(|part| quoted(&part.name)).collect::<Vec<_>>().join("."),
        LogicalTable::Query(_) => sql::relation(table),
    }
}
