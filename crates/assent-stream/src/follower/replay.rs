//! Reads the log once, for commands that look into it while the service holds the stored view.

use std::time::Duration;

use assent_codec::Decoder;
use assent_core::Subject;
use assent_kafka::{Edge, Inspector, Reader};
use assent_view::{Input, View};

use super::fold::{Fold, Outage};
use crate::{Connection, StreamError, threads::refused};

const PATIENCE: Duration = Duration::from_secs(10);
const RECORDS_PER_BATCH: i64 = 4096;

/// The policies and consents that Kafka has acknowledged so far, as a view in memory. With `only`, just those
/// people's events are kept. It fails where an open transaction hides part of the log.
pub fn replay(connection: &Connection, decoder: Decoder, only: Option<&[Subject<'_>]>) -> Result<View, StreamError> {
    let inspector = Inspector::new(connection, PATIENCE)?;
    let topics = [(Input::Policies, connection.policies_topic()), (Input::Consents, connection.consents_topic())];
    let view = View::in_memory();
    let mut fold = Fold::new(&view, decoder, only);
    let mut reader = Reader::new(connection, "replay", Duration::from_millis(10))?;
    for (input, topic) in
        topics.iter().filter(|(input, _)| *input == Input::Policies || only.is_none_or(|only| !only.is_empty()))
    {
        let extent = inspector.extent(topic, Edge::End)?;
        if extent.info.is_none() {
            return Err(StreamError::Refused(format!("there is no topic {topic}: check --brokers and --topic-prefix")));
        }
        if extent.spans.iter().any(|span| span.start > 0) {
            tracing::warn!("topic {topic} has lost its oldest records, so the answer may lack events");
        }
        for (partition, span) in (0..).zip(extent.spans) {
            let mut unapplied = 0;
            reader.read_range((topic, partition), span, PATIENCE, |message| {
                fold.record(*input, message).map_err(|Outage(cause)| StreamError::Unavailable(cause))?;
                unapplied += 1;
                if unapplied % RECORDS_PER_BATCH == 0 {
                    fold.apply().map_err(refused)?;
                    fold.news.changes.clear();
                }
                Ok(())
            })?;
        }
    }
    fold.apply().map_err(refused)?;
    drop(fold);
    Ok(view)
}
