//! A named source, of whichever kind.

use std::{fmt, ops::ControlFlow, path::Path};

use assent_core::{Identifier, LogicalTable, Row};

use crate::{
    SourceSettings, Stamp, columns::Columns, file::FileSource, mysql::MySql, postgres::Postgres, sqlite::Sqlite,
};

pub(crate) type EachRow<'f> = dyn FnMut(Row<'_>) -> ControlFlow<()> + 'f;

/// No message holds a password or a value from a row.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SourceError {
    /// The source is down, half written or unreadable just now. Keep its rows, and try again.
    #[error("{0}")]
    Unavailable(String),
    /// The source does not have, or does not allow, what was asked of it.
    #[error("{0}")]
    Mismatch(String),
}

/// Its methods block, so call them outside an async runtime.
#[derive(Clone)]
pub struct Source {
    /// The name and the place, as errors begin.
    label: String,
    allow_queries: bool,
    kind: Kind,
}

#[derive(Clone)]
enum Kind {
    File(FileSource),
    Postgres(Box<Postgres>),
    MySql(Box<MySql>),
    Sqlite(Sqlite),
    Topic(String),
}

impl SourceError {
    pub(crate) fn stopped() -> Self {
        Self::Unavailable("reading was stopped before the last row".into())
    }

    fn of(self, label: &str) -> Self {
        match self {
            Self::Unavailable(cause) => Self::Unavailable(format!("{label}: {cause}")),
            Self::Mismatch(cause) => Self::Mismatch(format!("{label}: {cause}")),
        }
    }
}

impl Source {
    /// Checks the settings. It does not reach for the source.
    pub fn new(name: &str, settings: &SourceSettings) -> Result<Self, SourceError> {
        let label = format!("source {name} ({})", settings.public_location());
        let kind = Kind::of(settings).map_err(|cause| SourceError::Mismatch(cause).of(&label))?;
        Ok(Self { label, allow_queries: settings.allow_queries, kind })
    }

    /// The Kafka topic that holds the rows, if one does. Its records go through [`row_change`](crate::row_change).
    pub fn topic(&self) -> Option<&str> {
        if let Kind::Topic(topic) = &self.kind { Some(topic) } else { None }
    }

    /// Whether it has many tables, of which a DSD names one.
    pub fn is_database(&self) -> bool {
        matches!(self.kind, Kind::Postgres(_) | Kind::MySql(_) | Kind::Sqlite(_))
    }

    /// Whether the file or the database can be opened.
    pub fn check(&self) -> Result<(), SourceError> {
        let outcome = match &self.kind {
            Kind::File(file) => file.check(),
            Kind::Postgres(database) => database.check(),
            Kind::MySql(database) => database.check(),
            Kind::Sqlite(database) => database.check(),
            Kind::Topic(_) => Ok(()),
        };
        outcome.map_err(|error| error.of(&self.label))
    }

    /// Equal stamps mean that nothing changed. With none, only reading tells.
    pub fn stamp(&self) -> Option<Stamp> {
        if let Kind::File(file) = &self.kind { file.stamp() } else { None }
    }

    /// Whether this source may be asked for the table at all.
    pub fn permits(&self, table: &LogicalTable) -> Result<(), SourceError> {
        let cause = match table {
            LogicalTable::Query(_) if !self.is_database() => "only a database can run an rr:sqlQuery: use rr:tableName",
            LogicalTable::Query(_) if !self.allow_queries => {
                "rr:sqlQuery is not allowed here: set allow_queries = true for this source, or use rr:tableName"
            }
            _ => return Ok(()),
        };
        Err(SourceError::Mismatch(cause.into()).of(&self.label))
    }

    /// Streams one snapshot of the table. It is `Ok` only if that was whole, so use no row before it returns.
    pub fn read(
        &self,
        table: &LogicalTable,
        columns: &[Identifier],
        each: &mut dyn FnMut(Row<'_>) -> ControlFlow<()>,
    ) -> Result<(), SourceError> {
        self.read_columns(table, &Columns { wanted: columns, found: None }, each)
    }

    /// The names of the table's columns, as its first rows show them. One must be `known`, by which a header is found.
    #[doc(hidden)]
    pub fn column_names(&self, table: &LogicalTable, known: &Identifier) -> Result<Vec<String>, SourceError> {
        const ROWS: usize = 10_000;
        let (columns, mut rows) = (Columns { wanted: std::slice::from_ref(known), found: Some(Default::default()) }, 0);
        let outcome = self.read_columns(table, &columns, &mut |_| {
            rows += 1;
            if rows < ROWS { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        outcome.or_else(|error| if rows < ROWS { Err(error) } else { Ok(()) })?;
        Ok(columns.found.unwrap_or_default().into_inner())
    }

    fn read_columns(&self, table: &LogicalTable, columns: &Columns<'_>, each: &mut EachRow) -> Result<(), SourceError> {
        self.permits(table)?;
        let outcome = match &self.kind {
            Kind::File(file) => file.read(table, columns, each),
            Kind::Postgres(database) => database.read(table, columns, each),
            Kind::MySql(database) => database.read(table, columns, each),
            Kind::Sqlite(database) => database.read(table, columns, each),
            Kind::Topic(_) => Err(SourceError::Mismatch("a topic has no snapshot: use it with `assent run`".into())),
        };
        outcome.map_err(|error| error.of(&self.label))
    }
}

impl Kind {
    fn of(settings: &SourceSettings) -> Result<Self, String> {
        const FORMS: &str = "a location is a file's path, postgres://…, mysql://…, sqlite:PATH or kafka:TOPIC";
        if settings.refresh.is_zero() || settings.timeout.is_zero() {
            return Err("`refresh` and `timeout` must be above zero".into());
        }
        let location = settings.location.trim();
        let (scheme, rest) = location.split_once(':').unwrap_or_default();
        let place = rest.strip_prefix("//").unwrap_or(rest);
        let is_sqlite_file = |path| {
            let extension = Path::new(path).extension().unwrap_or_default();
            ["db", "sqlite", "sqlite3"].iter().any(|known| extension.eq_ignore_ascii_case(known))
        };
        match scheme.to_ascii_lowercase().as_str() {
            "postgres" | "postgresql" => Ok(Self::Postgres(Box::new(Postgres::new(place, settings)?))),
            "mysql" | "mariadb" if rest.starts_with("//") => Ok(Self::MySql(Box::new(MySql::new(place, settings)?))),
            "sqlite" => Ok(Self::Sqlite(Sqlite::new(place, settings))),
            "file" => Ok(Self::File(FileSource::new(place, settings))),
            "kafka" => {
                let is_legal = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
                let is_topic = (1..250).contains(&place.len()) && place.chars().all(is_legal);
                is_topic.then(|| Self::Topic(place.to_owned())).ok_or("write kafka:TOPIC, with no broker".into())
            }
            _ if location.is_empty() || location.contains("://") || location.contains("password=") => Err(FORMS.into()),
            _ if is_sqlite_file(location) => Ok(Self::Sqlite(Sqlite::new(location, settings))),
            _ => Ok(Self::File(FileSource::new(location, settings))),
        }
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.label)
    }
}
