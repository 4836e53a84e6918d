//! The request for a dataset.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::Timestamp;

/// A name that is safe in a topic name, an IRI, a URL path and a metric label.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct DatasetName(String);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a dataset name has 1 to 100 letters (A to Z), digits, '-', '_' or '.', and starts with a letter or digit")]
pub struct InvalidDatasetName;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Action {
    #[default]
    Publish,
    Cancel,
}

/// How observations are written to a dataset topic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum ValueFormat {
    #[default]
    JsonLd,
    NTriples,
    Avro,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DatasetRequest {
    pub dataset: DatasetName,
    #[serde(default)]
    pub action: Action,
    /// The annotated structure definition, in Turtle. `PUBLISH` needs it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dsd: Option<String>,
    /// A source's name in the configuration; by default the DSD's table name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    #[serde(default)]
    pub format: ValueFormat,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
}

impl DatasetRequest {
    pub fn publish(dataset: DatasetName, dsd: String) -> Self {
        Self { action: Action::Publish, dsd: Some(dsd), ..Self::cancel(dataset) }
    }

    pub fn cancel(dataset: DatasetName) -> Self {
        Self { dataset, action: Action::Cancel, dsd: None, source: None, format: ValueFormat::default(), until: None }
    }
}

impl DatasetName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for DatasetName {
    type Err = InvalidDatasetName;

    fn from_str(text: &str) -> Result<Self, InvalidDatasetName> {
        let text = text.trim();
        let valid = text.len() <= 100
            && text.starts_with(|c: char| c.is_ascii_alphanumeric())
            && text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'));
        valid.then(|| Self(text.to_owned())).ok_or(InvalidDatasetName)
    }
}

impl TryFrom<String> for DatasetName {
    type Error = InvalidDatasetName;

    fn try_from(text: String) -> Result<Self, InvalidDatasetName> {
        text.parse()
    }
}

impl fmt::Display for DatasetName {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.0)
    }
}

impl ValueFormat {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::JsonLd => "jsonld",
            Self::NTriples => "ntriples",
            Self::Avro => "avro",
        }
    }
}

impl FromStr for ValueFormat {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_ascii_lowercase().replace(['-', '_'], "").as_str() {
            "jsonld" | "json" => Ok(Self::JsonLd),
            "ntriples" | "nt" => Ok(Self::NTriples),
            "avro" => Ok(Self::Avro),
            _ => Err("`format` is not one of jsonld, ntriples and avro"),
        }
    }
}

impl FromStr for Action {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.trim().to_ascii_uppercase().as_str() {
            "PUBLISH" => Ok(Self::Publish),
            "CANCEL" => Ok(Self::Cancel),
            _ => Err("`action` is neither PUBLISH nor CANCEL"),
        }
    }
}
