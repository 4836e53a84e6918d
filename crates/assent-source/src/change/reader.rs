//! A whole topic of rows: what one record cannot say of it, and what a record leaves unknown.

use assent_codec::{Decoder, Record};
use assent_core::{Identifier, RowBuf};
use serde_json::{Map, Value};

use super::{Content, RowChange, content, decode, read};
use crate::SourceError;

const MOST_NAMES: usize = 40;

/// As [`row_change`](crate::row_change), for a reader that keeps the rows.
pub struct ChangeReader<'c> {
    decoder: Decoder,
    columns: &'c [Identifier],
    census: Census,
}

#[non_exhaustive]
pub enum Reading {
    Change(RowChange),
    /// An update that lacks the large values which it did not touch. In `row` their places are NULL.
    Partial {
        id: Vec<u8>,
        row: RowBuf,
        untouched: Vec<usize>,
    },
    /// The key's row must go, since the record may have deleted it. The cause quotes no value.
    Unreadable {
        id: Option<Vec<u8>>,
        cause: String,
    },
}

/// Which of the wanted columns the rows have had.
#[derive(Default)]
pub(super) struct Census {
    /// Empty before the first row.
    is_seen: Vec<bool>,
    /// The fields of the first row.
    names: Vec<String>,
    /// Whether a row came from a SQL table, and so had all of its columns, even those that are NULL.
    has_whole_row: bool,
}

impl Census {
    pub fn note(&mut self, fields: &Map<String, Value>, values: &[Option<&Value>], is_whole: bool) {
        if self.is_seen.is_empty() {
            self.is_seen = vec![false; values.len()];
            self.names = fields.keys().take(MOST_NAMES).cloned().collect();
        }
        self.is_seen.iter_mut().zip(values).for_each(|(is_seen, value)| *is_seen |= value.is_some());
        self.has_whole_row |= is_whole;
    }
}

impl<'c> ChangeReader<'c> {
    pub fn new(decoder: Decoder, columns: &'c [Identifier]) -> Self {
        Self { decoder, columns, census: Census::default() }
    }

    pub fn read(&mut self, key: Option<Record<'_>>, value: Option<Record<'_>>) -> Result<Reading, SourceError> {
        read(&mut self.decoder, self.columns, (key, value), Some(&mut self.census))
    }

    /// The names of the fields of a record's row.
    #[doc(hidden)]
    pub fn fields(&mut self, key: Option<Record<'_>>, value: Option<Record<'_>>) -> Result<Vec<String>, SourceError> {
        let mut names = Vec::new();
        if let Some(Ok(Content::Row { fields, .. })) =
            value.map(|value| decode(&mut self.decoder, value)).transpose()?.map(|value| value.and_then(content))
        {
            let key = key.map(|key| decode(&mut self.decoder, key)).transpose()?.and_then(Result::ok);
            names.extend(key.iter().filter_map(Value::as_object).chain([&fields]).flat_map(Map::keys).cloned());
        }
        Ok(names)
    }

    pub fn has_read_a_row(&self) -> bool {
        !self.census.is_seen.is_empty()
    }

    /// Names a column that no row so far has had.
    pub fn missing_column(&self) -> Option<String> {
        let column = &self.columns[self.census.is_seen.iter().position(|is_seen| !is_seen)?];
        Some(format!("no record has the column `{column}`; the first one has {}", self.census.names.join(", ")))
    }

    /// Whether a missing column cannot just be one that has been NULL in every row.
    pub fn knows_all_columns(&self) -> bool {
        self.census.has_whole_row
    }
}
