//! The formats in which a dataset is a table for a Kafka Connect sink.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::ValueFormat;

/// A request's `format` is one of these, or else a [`ValueFormat`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum TableFormat {
    ConnectJson,
    ConnectAvro,
}

impl TableFormat {
    /// Reads a request's `format`, of either kind.
    pub fn parse_any(text: &str) -> Result<(ValueFormat, Option<Self>), &'static str> {
        match (text.parse::<Self>(), text.parse()) {
            (Ok(table), _) => Ok((table.nearest(), Some(table))),
            (_, Ok(format)) => Ok((format, None)),
            _ => Err("`format` is not one of jsonld, ntriples and avro, nor connect-json or connect-avro"),
        }
    }

    /// What stands for it where only a [`ValueFormat`] can, as in a manifest's `format`.
    pub fn nearest(self) -> ValueFormat {
        match self {
            Self::ConnectJson => ValueFormat::JsonLd,
            Self::ConnectAvro => ValueFormat::Avro,
        }
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::ConnectJson => "connect-json",
            Self::ConnectAvro => "connect-avro",
        }
    }
}

impl FromStr for TableFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "connectjson" => Ok(Self::ConnectJson),
            "connectavro" => Ok(Self::ConnectAvro),
            _ => Err("`format` is neither connect-json nor connect-avro"),
        }
    }
}
