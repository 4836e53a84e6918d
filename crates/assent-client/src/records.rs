//! A Kafka message's key and value, each with its schema header, for the decoder.

use assent_codec::Record;
use assent_kafka::{Message, wire};

pub fn key_record(message: Message<'_>) -> Option<Record<'_>> {
    Some(Record { value: message.key()?, schema_header: message.header(wire::KEY_SCHEMA) })
}

pub fn value_record(message: Message<'_>) -> Option<Record<'_>> {
    Some(Record { value: message.value()?, schema_header: message.header(wire::VALUE_SCHEMA) })
}
