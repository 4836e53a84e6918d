//! A Kafka record's key and value, each with its schema header, for the decoder.

use assent_codec::Record;
use assent_kafka::{LogRecord, wire};

pub fn key_record<'a>(record: impl Into<LogRecord<'a>>) -> Option<Record<'a>> {
    let record = record.into();
    Some(Record { value: record.key?, schema_header: record.header(wire::KEY_SCHEMA) })
}

pub fn value_record<'a>(record: impl Into<LogRecord<'a>>) -> Option<Record<'a>> {
    let record = record.into();
    Some(Record { value: record.value?, schema_header: record.header(wire::VALUE_SCHEMA) })
}
