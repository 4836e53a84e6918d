//! What Parquet's stored values mean.

use assent_core::{CellType, EventId};
use parquet::{
    basic::{ConvertedType, LogicalType, TimeUnit, Type},
    data_type::{ByteArray, FixedLenByteArray, Int96},
    schema::types::ColumnDescriptor,
};

use crate::table::typed::value::{NANOS_PER_DAY, Value};

const MAX_DECIMAL_DIGITS: i32 = 38;
const JULIAN_DAY_OF_1970: i128 = 2_440_588;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Meaning {
    AsStored,
    Unsigned,
    Text,
    Uuid,
    Decimal { scale: usize },
    Date,
    Time { unit_nanos: i128, is_utc: bool },
    DateTime { unit_nanos: i128, is_utc: bool },
}

impl Meaning {
    /// `None` for a type that no cell can hold, such as an interval or a geometry.
    pub fn of(column: &ColumnDescriptor) -> Option<Self> {
        use ConvertedType as Old;
        let nanos = |unit: &TimeUnit| match unit {
            TimeUnit::MILLIS => 1_000_000,
            TimeUnit::MICROS => 1000,
            TimeUnit::NANOS => 1,
        };
        // The library gives each newer annotation its older equivalent too, where it has one.
        Some(match (column.logical_type_ref(), column.converted_type()) {
            (Some(LogicalType::Timestamp(time)), _) => {
                Self::DateTime { unit_nanos: nanos(&time.unit), is_utc: time.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Time(time)), _) => {
                Self::Time { unit_nanos: nanos(&time.unit), is_utc: time.is_adjusted_to_u_t_c }
            }
            (Some(LogicalType::Uuid), _) if column.physical_type() == Type::FIXED_LEN_BYTE_ARRAY => Self::Uuid,
            (_, Old::UTF8 | Old::ENUM | Old::JSON) => Self::Text,
            (_, Old::DECIMAL) if column.type_precision() <= MAX_DECIMAL_DIGITS => {
                Self::Decimal { scale: column.type_scale().min(MAX_DECIMAL_DIGITS).try_into().ok()? }
            }
            (_, Old::DATE) => Self::Date,
            (_, Old::TIME_MILLIS) => Self::Time { unit_nanos: 1_000_000, is_utc: true },
            (_, Old::TIME_MICROS) => Self::Time { unit_nanos: 1000, is_utc: true },
            (_, Old::TIMESTAMP_MILLIS) => Self::DateTime { unit_nanos: 1_000_000, is_utc: true },
            (_, Old::TIMESTAMP_MICROS) => Self::DateTime { unit_nanos: 1000, is_utc: true },
            (_, Old::UINT_8 | Old::UINT_16 | Old::UINT_32 | Old::UINT_64) => Self::Unsigned,
            (_, Old::INT_8 | Old::INT_16 | Old::INT_32 | Old::INT_64) => Self::AsStored,
            (None | Some(LogicalType::Unknown), Old::NONE) => Self::AsStored,
            _ => return None,
        })
    }

    fn of_integer(self, number: i128) -> Value {
        match self {
            Self::Decimal { scale } => Value::decimal(number, scale),
            Self::Date => Value::date(number),
            Self::Time { unit_nanos, is_utc } => Value::time(number * unit_nanos, is_utc),
            // The largest number of nanoseconds is only the year 2262.
            Self::DateTime { .. } if number.abs() >= i128::from(i64::MAX) => Value::date(number),
            Self::DateTime { unit_nanos, is_utc } => Value::date_time(number * unit_nanos, is_utc),
            _ => Value::new(number, CellType::Integer),
        }
    }

    fn of_bytes(self, bytes: &[u8]) -> Option<Value> {
        Some(match self {
            Self::Text => Value::new(str::from_utf8(bytes).ok()?, CellType::Text),
            Self::Uuid => Value::new(EventId::Uuid(bytes.try_into().ok()?), CellType::Text),
            Self::Decimal { scale } => {
                let (&first, rest) = bytes.split_first()?;
                let append = |number: i128, &byte: &u8| number.checked_mul(256)?.checked_add(byte.into());
                Value::decimal(rest.iter().try_fold(first.cast_signed().into(), append)?, scale)
            }
            _ => Value::Binary(bytes.to_vec()),
        })
    }
}

pub(super) trait Stored {
    /// `None` where the value is not what its column says.
    fn value(self, meaning: Meaning) -> Option<Value>;
}

impl Stored for bool {
    fn value(self, _: Meaning) -> Option<Value> {
        Some(Value::new(self, CellType::Boolean))
    }
}

impl Stored for i32 {
    fn value(self, meaning: Meaning) -> Option<Value> {
        Some(meaning.of_integer(if meaning == Meaning::Unsigned { self.cast_unsigned().into() } else { self.into() }))
    }
}

impl Stored for i64 {
    fn value(self, meaning: Meaning) -> Option<Value> {
        Some(meaning.of_integer(if meaning == Meaning::Unsigned { self.cast_unsigned().into() } else { self.into() }))
    }
}

/// Spark's and Hive's timestamps: the nanoseconds of a Julian day, in UTC.
impl Stored for Int96 {
    fn value(self, _: Meaning) -> Option<Value> {
        let &[low, high, day] = self.data() else { return None };
        let nanos = i128::from(high.cast_signed()) << 32 | i128::from(low);
        Some(Value::date_time((i128::from(day.cast_signed()) - JULIAN_DAY_OF_1970) * NANOS_PER_DAY + nanos, true))
    }
}

impl Stored for f32 {
    fn value(self, _: Meaning) -> Option<Value> {
        Some(Value::single(self))
    }
}

impl Stored for f64 {
    fn value(self, _: Meaning) -> Option<Value> {
        Some(Value::double(self))
    }
}

impl Stored for ByteArray {
    fn value(self, meaning: Meaning) -> Option<Value> {
        meaning.of_bytes(self.data())
    }
}

impl Stored for FixedLenByteArray {
    fn value(self, meaning: Meaning) -> Option<Value> {
        meaning.of_bytes(self.data())
    }
}
