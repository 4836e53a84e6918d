//! Rows from PostgreSQL, streamed from one read-only transaction.

mod address;

use std::{error::Error as _, ops::ControlFlow, pin::pin, time::Duration};

use assent_core::lexical::{canonical_double, temporal};
use assent_core::{CellType, LogicalTable, RowBuf};
use futures_util::StreamExt;
use tokio_postgres::{Client, error::SqlState, types::Type};

use self::address::Address;
use crate::{
    SourceError, SourceSettings,
    columns::{Columns, find_all},
    reload::{Extent, ReloadWatch},
    source::EachRow,
    sql,
};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

/// Values come as text, so the settings that shape that text are fixed.
///
/// To a snapshot from before a TRUNCATE, the table is empty. REPEATABLE READ takes its snapshot before it waits for the
/// table's lock. READ COMMITTED takes it once it has the locks of all tables and partitions, and one SELECT needs no more.
const BEGIN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY; SET LOCAL TimeZone = 'UTC'; \
    SET LOCAL DateStyle = 'ISO'; SET LOCAL IntervalStyle = 'iso_8601'; SET LOCAL bytea_output = 'hex'; \
    SET LOCAL extra_float_digits = 1";

/// With this, a query fails where a policy could hide rows from it.
const NO_HIDDEN_ROWS: &str = "SET LOCAL row_security = off";

/// The file of each table that this transaction has read, and whether another is filling it. A table has no estimate of
/// its rows from a TRUNCATE until it is next analysed.
const STORAGE: &str = "WITH locks AS (SELECT pid, relation, mode FROM pg_catalog.pg_locks WHERE database = \
        (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database())) \
    SELECT c.oid::regclass::text, c.relfilenode, \
        c.reltuples <= 0 AND c.oid IN (SELECT relation FROM locks WHERE mode = 'RowExclusiveLock') \
    FROM pg_catalog.pg_class c WHERE c.relkind IN ('r', 'm') AND c.oid >= 16384 \
        AND c.oid IN (SELECT relation FROM locks WHERE pid = pg_backend_pid())";

#[derive(Clone)]
pub(crate) struct Postgres {
    address: Address,
    timeout: Duration,
    allow_row_security: bool,
    reloads: ReloadWatch,
}

impl Postgres {
    /// `address` is the URL after its `://`.
    pub fn new(address: &str, settings: &SourceSettings) -> Result<Self, String> {
        Ok(Self {
            address: Address::parse(address, settings.password.as_deref())?,
            timeout: settings.timeout,
            allow_row_security: settings.allow_row_security,
            reloads: ReloadWatch::new(settings),
        })
    }

    pub fn check(&self) -> Result<(), SourceError> {
        self.session(async |_| Ok(()))
    }

    pub fn read(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<(), SourceError> {
        let read = self.select(table, columns, each)?;
        self.reloads.confirm(table, read, || self.select(table, columns, &mut |_| ControlFlow::Continue(())))
    }

    fn select(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<Extent, SourceError> {
        self.session(async |client| {
            if !self.allow_row_security {
                self.in_time(client.batch_execute(NO_HIDDEN_ROWS)).await?;
            }
            let relation = sql::relation(table);
            // Only prepared, never run, so a role needs the right to the mapped columns alone.
            let all = self.in_time(client.prepare(&format!("SELECT * FROM {relation} AS t"))).await?;
            let names: Vec<_> = all.columns().iter().map(|column| column.name()).collect();
            let places = find_all(columns, &names, true)?;
            let datatypes: Vec<_> = places.iter().map(|&place| natural_type(all.columns()[place].type_())).collect();
            // The cast would strip the padding of a CHAR, which R2RML keeps.
            let cast = |place: usize| if *all.columns()[place].type_() == Type::BPCHAR { "" } else { "::text" };
            let chosen: Vec<_> =
                places.iter().map(|&place| format!("t.{}{}", sql::quoted(names[place]), cast(place))).collect();
            let select = format!("SELECT {} FROM {relation} AS t", chosen.join(", "));

            let mut rows = pin!(self.in_time(client.query_raw(&select, [""; 0])).await?);
            let (mut row, mut extent) = (RowBuf::default(), Extent::default());
            while let Some(values) = self.in_time(async { rows.next().await.transpose() }).await? {
                row.clear();
                for (place, &datatype) in datatypes.iter().enumerate() {
                    match values.try_get(place).map_err(failure)? {
                        Some(text) => push(&mut row, text, datatype),
                        None => row.push_null(),
                    }
                }
                each(row.row()).continue_value().ok_or_else(SourceError::stopped)?;
                extent.rows += 1;
            }
            // Some servers hide these catalogues, or only speak PostgreSQL's protocol.
            for table in self.in_time(client.query(STORAGE, &[])).await.unwrap_or_default() {
                if let (Ok(name), Ok(file)) = (table.try_get(0), table.try_get(1)) {
                    extent.storage.insert(name, file);
                }
                extent.is_loading |= table.try_get(2).unwrap_or(false);
            }
            Ok(extent)
        })
    }

    /// The blocking client has no timeouts, and would wait for ever on a server that has frozen.
    fn session<T>(&self, work: impl AsyncFnOnce(&Client) -> Result<T, SourceError>) -> Result<T, SourceError> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| SourceError::Unavailable(format!("cannot connect: {error}")))?;
        let tls = self.address.tls().map_err(SourceError::Unavailable)?;
        let outcome = runtime.block_on(async {
            let connecting = within(self.timeout.min(CONNECT_TIMEOUT), self.address.config.connect(tls));
            let (client, connection) = connecting.await.map_err(|error| SourceError::Unavailable(error.to_string()))?;
            let connection = tokio::spawn(connection);
            self.in_time(client.batch_execute(BEGIN)).await?;
            let outcome = work(&client).await;
            if outcome.is_err() {
                // Closing the socket alone would leave a slow query running on the server.
                if let Ok(tls) = self.address.tls() {
                    drop(within(Duration::from_secs(1), client.cancel_token().cancel_query(tls)).await);
                }
                return outcome;
            }
            self.in_time(client.batch_execute("ROLLBACK")).await?;
            drop(client);
            drop(tokio::time::timeout(Duration::from_secs(1), connection).await);
            outcome
        });
        runtime.shutdown_background();
        outcome
    }

    async fn in_time<T>(&self, step: impl Future<Output = Result<T, tokio_postgres::Error>>) -> Result<T, SourceError> {
        within(self.timeout, step).await
    }
}

async fn within<T>(
    limit: Duration,
    step: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T, SourceError> {
    let silent = |_| SourceError::Unavailable(format!("the server gave no answer within {limit:?} (see `timeout`)"));
    tokio::time::timeout(limit, step).await.map_err(silent)?.map_err(failure)
}

fn failure(error: tokio_postgres::Error) -> SourceError {
    let Some(refusal) = error.as_db_error() else {
        let cause = error.source().map(|cause| format!(": {cause}")).unwrap_or_default();
        return SourceError::Unavailable(format!("{error}{cause}"));
    };
    let (code, message) = (refusal.code().code(), refusal.message().to_owned());
    match code.get(..2) {
        _ if *refusal.code() == SqlState::UNDEFINED_TABLE => {
            SourceError::Mismatch(format!("{message} (a name with capitals needs double quotes)"))
        }
        Some("42") if refusal.routine() == Some("check_enable_rls") => SourceError::Mismatch(format!(
            "{message}: give the user BYPASSRLS, or set allow_row_security = true if the rows that it sees are all that count"
        )),
        Some("0A" | "25" | "3F" | "42") => SourceError::Mismatch(message),
        Some("08" | "28" | "3D" | "40" | "53" | "55" | "57") => SourceError::Unavailable(message),
        // The other classes may quote a value.
        _ => SourceError::Unavailable(format!("the query failed with SQLSTATE {code}; the server's log has the cause")),
    }
}

fn natural_type(sql_type: &Type) -> CellType {
    match *sql_type {
        Type::INT2 | Type::INT4 | Type::INT8 => CellType::Integer,
        Type::NUMERIC => CellType::Decimal,
        Type::FLOAT4 | Type::FLOAT8 => CellType::Double,
        Type::BOOL => CellType::Boolean,
        Type::DATE => CellType::Date,
        Type::TIME | Type::TIMETZ => CellType::Time,
        Type::TIMESTAMP | Type::TIMESTAMPTZ => CellType::DateTime,
        Type::BYTEA => CellType::HexBinary,
        _ => CellType::Text,
    }
}

/// A value that its datatype cannot hold, such as the date `infinity`, stays text.
fn push(row: &mut RowBuf, text: &str, datatype: CellType) {
    let lexical = match datatype {
        CellType::Text | CellType::Integer | CellType::Boolean => return row.push(text, datatype),
        CellType::Decimal if text.ends_with(|c: char| c.is_ascii_digit()) => return row.push(text, datatype),
        CellType::Decimal => None,
        CellType::Double => text.parse::<f64>().ok().map(canonical_double),
        CellType::HexBinary => text.strip_prefix(r"\x").map(str::to_ascii_uppercase),
        CellType::Date | CellType::Time | CellType::DateTime => temporal(text, datatype),
    };
    match lexical {
        Some(lexical) => row.push(&lexical, datatype),
        None => row.push(text, CellType::Text),
    }
}
