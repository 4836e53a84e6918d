//! A Parquet file, of which only the wanted columns are read.

mod column;
mod delta;
mod pages;
mod types;

use std::{io::BufReader, sync::Arc};

use bytes::Bytes;
use parquet::{
    errors::{ParquetError, Result as ParquetResult},
    file::{
        metadata::{ParquetMetaData, ParquetMetaDataReader},
        reader::{ChunkReader, Length},
    },
    schema::types::SchemaDescriptor,
};

use self::{column::Column, pages::Refusal, types::Meaning};
use super::{EachValues, TypedError, guard::guarded, reader::Reader, too_large, value::Value};
use crate::limits;

const ENCRYPTED: &[u8] = b"PARE";

pub(super) struct Parquet {
    file: Arc<Reader>,
    metadata: ParquetMetaData,
    fields: Vec<Field>,
}

struct Field {
    name: String,
    /// `None` for a struct as a whole, a map, a list of lists and the like.
    leaf: Option<(usize, Meaning)>,
    is_list: bool,
}

/// A header such as `PAR1,PAR2` is text. What follows the mark in Parquet starts with a control character.
pub(super) fn is_start(start: &[u8]) -> bool {
    let is_text =
        |rest: &[u8]| !rest.is_empty() && rest.iter().take(64).all(|&byte| byte >= b' ' || byte.is_ascii_whitespace());
    start.strip_prefix(b"PAR1").or_else(|| start.strip_prefix(ENCRYPTED)).is_some_and(|rest| !is_text(rest))
}

impl Parquet {
    pub fn open(file: Reader) -> Result<Self, TypedError> {
        if file.slice(file.bytes().saturating_sub(4), 4)? == ENCRYPTED {
            return Err(TypedError::Refused("the Parquet file is encrypted: write it without encryption".into()));
        }
        let metadata = parsed(|| ParquetMetaDataReader::new().parse_and_finish(&file))?;
        let rows = metadata.row_groups().iter().try_fold(0_i64, |sum, group| sum.checked_add(group.num_rows()));
        if rows != Some(metadata.file_metadata().num_rows()) {
            return Err(damaged());
        }
        let fields = guarded(|| fields(metadata.file_metadata().schema_descr())).ok_or_else(damaged)?;
        Ok(Self { file: Arc::new(file), metadata, fields })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.fields.iter().map(|field| field.name.as_str())
    }

    pub fn is_list(&self, column: usize) -> bool {
        self.fields.get(column).is_some_and(|field| field.is_list)
    }

    pub fn is_readable(&self, column: usize) -> bool {
        self.fields.get(column).is_some_and(|field| field.leaf.is_some())
    }

    pub fn values(&self, columns: &[usize], each: &mut EachValues<'_>) -> Result<(), TypedError> {
        let leaf = |&column: &usize| {
            self.fields.get(column).and_then(|field| field.leaf).ok_or_else(|| {
                TypedError::Refused(format!(
                    "the column `{}` has a type that cannot be read: write it as text, or name a field inside it",
                    self.names().nth(column).unwrap_or_default()
                ))
            })
        };
        let leaves: Vec<_> = columns.iter().map(leaf).collect::<Result<_, _>>()?;
        let (mut values, mut number) = (vec![Value::Null; leaves.len()], 0);
        for group in self.metadata.row_groups() {
            let rows = usize::try_from(group.num_rows()).map_err(|_| damaged())?;
            if rows == 0 {
                continue;
            }
            let open = |&(leaf, meaning): &(usize, Meaning)| parsed(|| Column::open(&self.file, group, leaf, meaning));
            let mut readers: Vec<_> = leaves.iter().map(open).collect::<Result<_, _>>()?;
            for _ in 0..rows {
                number += 1;
                for (reader, value) in readers.iter_mut().zip(&mut values) {
                    *value = parsed(|| reader.next())?.ok_or_else(damaged)?;
                    if value.bytes() > limits::ROW_BYTES {
                        return Err(too_large(number));
                    }
                }
                if !each(number, &values)? {
                    return Ok(());
                }
            }
            for reader in &mut readers {
                parsed(|| reader.next())?.map_or(Ok(()), |_| Err(damaged()))?;
            }
        }
        Ok(())
    }
}

/// A struct's fields are columns such as `address.city`. It is listed itself too, so that it is not passed over unseen.
fn fields(schema: &SchemaDescriptor) -> Vec<Field> {
    let mut fields = Vec::new();
    for (leaf, column) in schema.columns().iter().enumerate() {
        let root = schema.get_column_root_idx(leaf);
        let is_first = leaf == 0 || schema.get_column_root_idx(leaf - 1) != root;
        let is_last = leaf + 1 == schema.num_columns() || schema.get_column_root_idx(leaf + 1) != root;
        let (path, readable) = (column.path().parts(), Meaning::of(column).map(|meaning| (leaf, meaning)));
        let is_list = is_first && is_last && column::is_plain_list(schema.get_column_root(leaf), column);
        if is_first {
            let is_plain = is_list || (path.len() == 1 && column.max_rep_level() == 0);
            fields.push(Field { name: path[0].trim().to_owned(), leaf: readable.filter(|_| is_plain), is_list });
        }
        if path.len() > 1 && column.max_rep_level() == 0 {
            fields.push(Field { name: path.join("."), leaf: readable, is_list: false });
        }
    }
    fields
}

/// The library's own messages may quote a value.
fn parsed<T>(call: impl FnOnce() -> ParquetResult<T>) -> Result<T, TypedError> {
    guarded(call).ok_or_else(damaged)?.map_err(|error| match error {
        ParquetError::External(cause) if cause.is::<Refusal>() => TypedError::Refused(cause.to_string()),
        _ => damaged(),
    })
}

fn damaged() -> TypedError {
    TypedError::Damaged("the Parquet file is cut off or damaged".into())
}

impl Length for Reader {
    fn len(&self) -> u64 {
        self.bytes()
    }
}

impl ChunkReader for Reader {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> ParquetResult<Self::T> {
        Ok(BufReader::new(self.at(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> ParquetResult<Bytes> {
        if length > pages::MAX_PAGE_BYTES && length as u64 <= self.bytes() {
            return Err(Refusal::TooLarge.into());
        }
        Ok(self.slice(start, length)?.into())
    }
}
