//! MySQL's values as cells.

use assent_core::lexical::{canonical_double, temporal};
use assent_core::{CellType, RowBuf};
use mysql::{Column, Value, consts::ColumnType::*};

const BINARY_CHARACTER_SET: u16 = 63;

/// A value that its datatype cannot hold, such as the date 0000-00-00, stays text.
pub(super) fn push(row: &mut RowBuf, value: &Value, column: &Column) {
    let sql_type = column.column_type();
    // BOOLEAN is another name for TINYINT(1).
    let is_flag = matches!(sql_type, MYSQL_TYPE_TINY | MYSQL_TYPE_BIT) && column.column_length() == 1;
    let integer = |number: i128| match number {
        0 | 1 if is_flag => ((number == 1).to_string(), CellType::Boolean),
        _ => (number.to_string(), CellType::Integer),
    };
    let checked =
        |text: String, datatype| temporal(&text, datatype).map_or((text, CellType::Text), |text| (text, datatype));
    let (text, datatype) = match *value {
        Value::NULL => return row.push_null(),
        Value::Int(number) => integer(number.into()),
        Value::UInt(number) => integer(number.into()),
        Value::Float(number) => (canonical_double(number), CellType::Double),
        Value::Double(number) => (canonical_double(number), CellType::Double),
        Value::Date(year, month, day, hour, minute, second, micros) => {
            let date = format!("{year:04}-{month:02}-{day:02}");
            let zone = if sql_type == MYSQL_TYPE_TIMESTAMP && year > 0 { "Z" } else { "" };
            match sql_type {
                MYSQL_TYPE_DATE | MYSQL_TYPE_NEWDATE => checked(date, CellType::Date),
                _ => {
                    checked(format!("{date} {}{zone}", clock(hour.into(), minute, second, micros)), CellType::DateTime)
                }
            }
        }
        Value::Time(is_negative, days, hours, minutes, seconds, micros) => {
            let clock = clock(u64::from(days) * 24 + u64::from(hours), minutes, seconds, micros);
            if is_negative { (format!("-{clock}"), CellType::Text) } else { checked(clock, CellType::Time) }
        }
        Value::Bytes(ref bytes) => match sql_type {
            MYSQL_TYPE_BIT => integer(bytes.iter().take(8).fold(0, |number, &byte| number << 8 | i128::from(byte))),
            MYSQL_TYPE_DECIMAL | MYSQL_TYPE_NEWDECIMAL => (String::from_utf8_lossy(bytes).into(), CellType::Decimal),
            _ if sql_type != MYSQL_TYPE_JSON && column.character_set() == BINARY_CHARACTER_SET => {
                (bytes.iter().map(|byte| format!("{byte:02X}")).collect(), CellType::HexBinary)
            }
            _ => return row.push(&String::from_utf8_lossy(bytes), CellType::Text),
        },
    };
    row.push(&text, datatype);
}

fn clock(hours: u64, minutes: u8, seconds: u8, micros: u32) -> String {
    let fraction = format!(".{micros:06}");
    format!("{hours:02}:{minutes:02}:{seconds:02}{}", fraction.trim_end_matches('0').trim_end_matches('.'))
}
