//! A `[sources.NAME]` table of the configuration.

use std::{collections::BTreeMap, fmt, time::Duration};

use serde::Deserialize;

#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SourceSettings {
    /// A file's path, `postgres://…`, `mysql://…`, `sqlite:PATH` or `kafka:TOPIC`.
    pub location: String,
    /// How often a file or a database is read again.
    #[serde(default = "a_minute", with = "humantime_serde")]
    pub refresh: Duration,
    /// Whether a DSD may bring its own `rr:sqlQuery`.
    #[serde(default)]
    pub allow_queries: bool,
    /// A database's password, to keep it out of the location.
    #[serde(default)]
    pub password: Option<String>,
    /// How long a database may take to give its next row.
    #[serde(default = "a_minute", with = "humantime_serde")]
    pub timeout: Duration,
    /// How long a file, or a table that has become short, must be left alone to count as whole. By default a second.
    #[serde(default, with = "humantime_serde")]
    pub settle: Option<Duration>,
    /// Whether a file without rows is whole, and empties its datasets.
    #[serde(default)]
    pub allow_empty: bool,
    /// Whether the rows that PostgreSQL's row-level security lets through count as the whole table.
    #[serde(default)]
    pub allow_row_security: bool,
}

fn a_minute() -> Duration {
    Duration::from_secs(60)
}

impl SourceSettings {
    pub fn from_location(location: &str) -> Self {
        Self {
            location: location.to_owned(),
            refresh: a_minute(),
            allow_queries: false,
            password: None,
            timeout: a_minute(),
            settle: None,
            allow_empty: false,
            allow_row_security: false,
        }
    }

    /// For a command that someone runs on a file that they know to be finished.
    pub fn read_once(self) -> Self {
        Self { settle: self.settle.or(Some(Duration::ZERO)), allow_empty: true, ..self }
    }

    pub(crate) fn settle_time(&self) -> Duration {
        self.settle.unwrap_or(Duration::from_secs(1))
    }

    /// Which data it is, whoever logs in to read it and from whichever folder. It holds no password.
    pub fn identity(&self) -> String {
        let location = self.public_location();
        let absolute =
            |path: &str| std::path::absolute(path).map_or_else(|_| path.to_owned(), |path| path.display().to_string());
        match location
            .trim()
            .split_once(':')
            .map(|(scheme, rest)| (scheme.to_ascii_lowercase(), rest.strip_prefix("//").unwrap_or(rest)))
        {
            Some((scheme, place)) if scheme.starts_with("postgres") => format!("postgres://{place}"),
            Some((scheme, place)) if scheme == "mysql" || scheme == "mariadb" => format!("mysql://{place}"),
            Some((scheme, topic)) if scheme == "kafka" => format!("kafka:{topic}"),
            Some((scheme, path)) if scheme == "sqlite" || scheme == "file" => absolute(path),
            _ => absolute(location.trim()),
        }
    }

    /// The location without anything that could be a password.
    pub fn public_location(&self) -> String {
        match self.location.split_once("://") {
            Some((scheme, rest)) => {
                let (address, query) = rest.split_once('?').unwrap_or((rest, ""));
                // An @ after the ? may be in a parameter, or the ? in a password.
                let place = if query.contains('@') { "…" } else { address.rsplit('@').next().unwrap_or_default() };
                format!("{scheme}://{place}")
            }
            None if self.location.contains("password=") => "…".to_owned(),
            None => self.location.clone(),
        }
    }
}

impl fmt::Debug for SourceSettings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter
            .debug_struct("SourceSettings")
            .field("location", &self.public_location())
            .field("refresh", &self.refresh)
            .field("allow_queries", &self.allow_queries)
            .finish_non_exhaustive()
    }
}

/// The source of this name, or else of this name in another case.
pub fn source_named<'s>(
    sources: &'s BTreeMap<String, SourceSettings>,
    name: &str,
) -> Option<(&'s String, &'s SourceSettings)> {
    sources.get_key_value(name).or_else(|| sources.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)))
}
