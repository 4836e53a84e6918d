//! Reads a source once, for a command or a dry run.

use std::{collections::BTreeMap, ops::ControlFlow, time::Duration};

use assent_client::{key_record, value_record};
use assent_codec::Decoder;
use assent_core::{Identifier, LogicalTable, Row, RowBuf};
use assent_kafka::{Connection, Edge, Inspector, Message, Reader, StreamError};
use assent_source::{ChangeReader, Reading, RowChange, Source, SourceError};

const PATIENCE: Duration = Duration::from_secs(10);
/// Of each partition, so many records are looked at for the names of their fields.
const SAMPLE: i64 = 10_000;
const MOST_NAMES: usize = 1000;

fn refused(error: SourceError) -> StreamError {
    StreamError::Refused(error.to_string())
}

pub fn columns_of_topic(connection: &Connection, decoder: Decoder, topic: &str) -> Result<Vec<String>, StreamError> {
    let (mut records, mut names) = (ChangeReader::new(decoder, &[]), Vec::new());
    read(connection, topic, SAMPLE, |message| {
        for name in records.fields(key_record(message), value_record(message)).map_err(refused)? {
            if names.len() < MOST_NAMES && !names.contains(&name) {
                names.push(name);
            }
        }
        Ok(())
    })?;
    Ok(names)
}

/// Visits each row. `kafka` is asked only for a topic, of which it gives the most rows to hold.
pub fn read_once<E: From<StreamError>>(
    source: &Source,
    (table, columns): (&LogicalTable, &[Identifier]),
    kafka: impl FnOnce() -> Result<(Connection, Decoder, u32), E>,
    mut each: impl FnMut(Row<'_>),
) -> Result<(), E> {
    if let Some(topic) = source.topic() {
        let (connection, decoder, most_rows) = kafka()?;
        rows_of_topic(&connection, decoder, (topic, columns), most_rows as usize)?
            .iter()
            .for_each(|row| each(row.row()));
        return Ok(());
    }
    let read = source.read(table, columns, &mut |row| {
        each(row);
        ControlFlow::Continue(())
    });
    Ok(read.map_err(refused)?)
}

/// The rows that its records add up to. One whose last record lacks an untouched value has a gap there.
fn rows_of_topic(
    connection: &Connection,
    decoder: Decoder,
    (topic, columns): (&str, &[Identifier]),
    most_rows: usize,
) -> Result<Vec<RowBuf>, StreamError> {
    let (mut records, mut rows) = (ChangeReader::new(decoder, columns), BTreeMap::new());
    read(connection, topic, i64::MAX, |message| {
        match records.read(key_record(message), value_record(message)).map_err(refused)? {
            Reading::Change(RowChange::Put { id, row }) | Reading::Partial { id, row, .. } => {
                drop(rows.insert(id, row))
            }
            Reading::Change(RowChange::Delete { id }) | Reading::Unreadable { id: Some(id), .. } => {
                drop(rows.remove(&id))
            }
            Reading::Change(RowChange::Clear) => rows.clear(),
            _ => {}
        }
        let too_many =
            || StreamError::Refused(format!("topic {topic} has more rows than [service] `max_rows`: raise it"));
        (rows.len() <= most_rows).then_some(()).ok_or_else(too_many)
    })?;
    if let Some(cause) = records.missing_column() {
        tracing::warn!("topic {topic}: {cause}");
    }
    Ok(rows.into_values().collect())
}

fn read(
    connection: &Connection,
    topic: &str,
    most_records: i64,
    mut each: impl FnMut(Message<'_>) -> Result<(), StreamError>,
) -> Result<(), StreamError> {
    let extent = Inspector::new(connection, PATIENCE)?.extent(topic, Edge::Stable)?;
    if extent.info.is_none() {
        return Err(StreamError::Refused(format!(
            "there is no topic {topic}: check --brokers and the source's location"
        )));
    }
    let mut reader = Reader::new(connection, "source", Duration::from_millis(10))?;
    (0..).zip(extent.spans).try_for_each(|(partition, span)| {
        let span = span.start..span.end.min(span.start.saturating_add(most_records));
        reader.read_range((topic, partition), span, PATIENCE, &mut each)
    })
}
