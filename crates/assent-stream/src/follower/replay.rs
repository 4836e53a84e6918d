//! Reads the log once, for commands that look into it while the service holds the stored view.

use std::time::Duration;

use assent_codec::Decoder;
use assent_core::{SkippedLinks, Subject};
use assent_kafka::{Edge, Inspector, Reader};
use assent_view::{InputTopic, View};

use super::fold::{Fold, Outage};
use crate::{Connection, StreamError, threads::refused};

const PATIENCE: Duration = Duration::from_secs(10);
const RECORDS_PER_BATCH: i64 = 4096;

/// The policies, links and consents that Kafka has acknowledged so far, as a view in memory. With `only`, just the
/// consents that can count for those people are kept. It fails where an open transaction hides part of the log.
pub fn replay(connection: &Connection, decoder: Decoder, only: Option<&[Subject<'_>]>) -> Result<View, StreamError> {
    let inputs = [InputTopic::Policies, InputTopic::Links, InputTopic::Consents];
    let inputs = if only.is_some_and(<[_]>::is_empty) { &inputs[..1] } else { &inputs };
    read(connection, decoder, inputs, only).map(|(view, _)| view)
}

/// The same without the consents, and with the links that were skipped.
pub fn replay_links(connection: &Connection, decoder: Decoder) -> Result<(View, SkippedLinks), StreamError> {
    read(connection, decoder, &[InputTopic::Policies, InputTopic::Links], None)
}

fn read(
    connection: &Connection,
    decoder: Decoder,
    inputs: &[InputTopic],
    only: Option<&[Subject<'_>]>,
) -> Result<(View, SkippedLinks), StreamError> {
    let (inspector, view) = (Inspector::new(connection, PATIENCE)?, View::in_memory());
    let mut fold = Fold::new(&view, decoder);
    let mut reader = Reader::new(connection, "replay", Duration::from_millis(10))?;
    for &input in inputs {
        let topic = &connection.prefixed(input.as_str());
        let extent = match input {
            InputTopic::Links => inspector.extent_if_any(topic, Edge::End)?,
            _ => inspector.extent(topic, Edge::End)?,
        };
        if extent.info.is_none() && input != InputTopic::Links {
            return Err(StreamError::Refused(format!("there is no topic {topic}: check --brokers and --topic-prefix")));
        }
        if extent.spans.iter().any(|span| span.start > 0) {
            tracing::warn!("topic {topic} has lost its oldest records, so the answer may lack events");
        }
        if input == InputTopic::Consents && only.is_some() {
            fold.only = Some(view.wanted(only).map_err(refused)?);
        }
        for (partition, span) in (0..).zip(extent.spans) {
            let mut unapplied = 0;
            reader.read_range((topic, partition), span, PATIENCE, |message| {
                fold.record(input, message).map_err(|Outage(cause)| StreamError::Unavailable(cause))?;
                unapplied += 1;
                if unapplied % RECORDS_PER_BATCH == 0 {
                    fold.apply().map_err(refused)?;
                    fold.news.changes.clear();
                }
                Ok(())
            })?;
        }
        fold.apply().map_err(refused)?;
    }
    let skipped = fold.news.skipped_links;
    Ok((view, skipped))
}
