//! One column of one row group, value by value.

use std::sync::Arc;

use assent_core::CellType;
use parquet::{
    basic::{ConvertedType, Repetition},
    column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader},
    data_type::DataType,
    errors::Result,
    file::metadata::RowGroupMetaData,
    schema::types::{ColumnDescriptor, Type},
};

use super::{
    pages::{Pages, broken},
    types::{Meaning, Stored},
};
use crate::{
    limits,
    table::typed::{reader::Reader, value::Value},
};

const BATCH_ROWS: usize = 256;

pub(super) struct Column {
    batch: Box<dyn Batch>,
    meaning: Meaning,
    levels: Levels,
    /// The definition level of a value that is not NULL.
    present: i16,
    /// For a list, the least definition level at which it has an item.
    item: Option<i16>,
}

#[derive(Default)]
struct Levels {
    definition: Vec<i16>,
    repetition: Vec<i16>,
    count: usize,
    next: usize,
}

/// Some rows' values that are not NULL, in whichever type they are stored.
trait Batch {
    fn refill(&mut self, levels: &mut Levels) -> Result<()>;
    fn take(&mut self, meaning: Meaning) -> Option<Value>;
}

struct Values<T: DataType> {
    reader: ColumnReaderImpl<T>,
    values: std::vec::IntoIter<T::T>,
}

/// Whether the column is a list of single values, in the layout of today or in an older one.
pub(super) fn is_plain_list(root: &Type, leaf: &ColumnDescriptor) -> bool {
    let depth = leaf.path().parts().len();
    leaf.max_rep_level() == 1
        && (depth == 1 || (depth <= 3 && root.get_basic_info().converted_type() == ConvertedType::LIST))
}

impl Column {
    pub fn open(file: &Arc<Reader>, group: &RowGroupMetaData, leaf: usize, meaning: Meaning) -> Result<Self> {
        fn batch<T: DataType<T: Stored>>(reader: ColumnReaderImpl<T>) -> Box<dyn Batch> {
            Box::new(Values { reader, values: Vec::new().into_iter() })
        }
        let chunk = group.columns().get(leaf).ok_or_else(broken)?;
        let (column, pages) = (chunk.column_descr(), Pages::open(file, chunk, group.num_rows().try_into()?)?);
        let batch = match get_column_reader(chunk.column_descr_ptr(), Box::new(pages)) {
            ColumnReader::BoolColumnReader(reader) => batch(reader),
            ColumnReader::Int32ColumnReader(reader) => batch(reader),
            ColumnReader::Int64ColumnReader(reader) => batch(reader),
            ColumnReader::Int96ColumnReader(reader) => batch(reader),
            ColumnReader::FloatColumnReader(reader) => batch(reader),
            ColumnReader::DoubleColumnReader(reader) => batch(reader),
            ColumnReader::ByteArrayColumnReader(reader) => batch(reader),
            ColumnReader::FixedLenByteArrayColumnReader(reader) => batch(reader),
        };
        let present = column.max_def_level();
        let is_optional = column.self_type().get_basic_info().repetition() == Repetition::OPTIONAL;
        let item = (column.max_rep_level() > 0).then(|| present - i16::from(is_optional));
        Ok(Self { batch, meaning, levels: Levels::default(), present, item })
    }

    /// The next row's value, with a list as JSON. `None` after the last row.
    pub fn next(&mut self) -> Result<Option<Value>> {
        if self.levels.next == self.levels.count {
            self.batch.refill(&mut self.levels)?;
            if self.levels.count == 0 {
                return Ok(None);
            }
        }
        let (level, first) = self.take()?;
        Ok(Some(match self.item {
            Some(item) if level >= item => {
                let mut json = format!("[{}", first.json());
                let goes_on = |levels: &Levels| levels.repetition.get(levels.next).is_some_and(|&level| level > 0);
                // The caller refuses a value that is past the limit.
                while goes_on(&self.levels) && json.len() <= limits::ROW_BYTES {
                    json.extend([",", &self.take()?.1.json()]);
                }
                Value::Lexical(json + "]", CellType::Text)
            }
            Some(item) if level == item - 1 => Value::new("[]", CellType::Text),
            _ => first,
        }))
    }

    fn take(&mut self) -> Result<(i16, Value)> {
        let level = self.levels.definition.get(self.levels.next).copied().unwrap_or(self.present);
        self.levels.next += 1;
        let value = if level < self.present { Some(Value::Null) } else { self.batch.take(self.meaning) };
        Ok((level, value.ok_or_else(broken)?))
    }
}

impl<T: DataType<T: Stored>> Batch for Values<T> {
    fn refill(&mut self, levels: &mut Levels) -> Result<()> {
        let mut values = Vec::new();
        *levels = Levels::default();
        let (definition, repetition) = (Some(&mut levels.definition), Some(&mut levels.repetition));
        (_, _, levels.count) = self.reader.read_records(BATCH_ROWS, definition, repetition, &mut values)?;
        self.values = values.into_iter();
        Ok(())
    }

    fn take(&mut self, meaning: Meaning) -> Option<Value> {
        self.values.next()?.value(meaning)
    }
}
