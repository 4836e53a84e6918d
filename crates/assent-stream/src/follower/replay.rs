//! Reads the log once, for commands that look into it while the service holds the stored view.

use std::time::Duration;

use assent_client::archive::{Archive, OnKafka, Partitions, Topic, read_log};
use assent_codec::Decoder;
use assent_core::{SkippedLinks, Subject};
use assent_kafka::{Edge, LogRecord};
use assent_view::{InputTopic, View};

use super::fold::{Fold, Outage};
use crate::{Connection, StreamError, Tuning, threads::refused};

const PATIENCE: Duration = Duration::from_secs(10);
const RECORDS_PER_BATCH: i64 = 4096;

/// The policies, links and consents that Kafka has acknowledged so far, as a view in memory. With `only`, just the
/// consents that can count for those people are kept. It fails where an open transaction hides part of the log.
pub fn replay(connection: &Connection, decoder: Decoder, only: Option<&[Subject<'_>]>) -> Result<View, StreamError> {
    replay_with((connection, &Tuning::default()), decoder, only)
}

/// The same with the settings that an erasable log needs.
pub fn replay_with(
    log: (&Connection, &Tuning),
    decoder: Decoder,
    only: Option<&[Subject<'_>]>,
) -> Result<View, StreamError> {
    let inputs = [InputTopic::Policies, InputTopic::Links, InputTopic::Consents];
    let inputs = if only.is_some_and(<[_]>::is_empty) { &inputs[..1] } else { &inputs };
    read(log, decoder, inputs, only).map(|(view, _)| view)
}

/// The same without the consents, and with the links that were skipped.
pub fn replay_links(log: (&Connection, &Tuning), decoder: Decoder) -> Result<(View, SkippedLinks), StreamError> {
    read(log, decoder, &[InputTopic::Policies, InputTopic::Links], None)
}

fn read(
    (connection, tuning): (&Connection, &Tuning),
    decoder: Decoder,
    inputs: &[InputTopic],
    only: Option<&[Subject<'_>]>,
) -> Result<(View, SkippedLinks), StreamError> {
    let (mut partitions, secret) =
        (OnKafka::new(connection, "replay")?.with_patience(PATIENCE), tuning.secret_of_log()?);
    Archive::checked(&mut partitions, tuning)?
        .map(|archive| archive.check_log_is_whole(&mut partitions))
        .transpose()?;
    let view = secret.as_ref().map_or_else(View::in_memory, View::erasable_in_memory);
    let mut fold = Fold::new(&view, decoder);
    for &input in inputs {
        let (topic, spans) = (connection.prefixed(input.as_str()), partitions.spans(Topic::Input(input), Edge::End)?);
        if spans.is_empty() && input != InputTopic::Links {
            return Err(StreamError::Refused(format!("there is no topic {topic}: check --brokers and --topic-prefix")));
        }
        if !view.is_erasable() && spans.iter().any(|span| span.start > 0) {
            tracing::warn!("topic {topic} has lost its oldest records, so the answer may lack events");
        }
        if input == InputTopic::Consents && only.is_some() {
            fold.only = Some(view.wanted(only).map_err(refused)?);
        }
        let mut unapplied = 0;
        let mut each = |record: LogRecord<'_>| {
            fold.record(input, record).map_err(|Outage(cause)| StreamError::Unavailable(cause))?;
            unapplied += 1;
            if unapplied % RECORDS_PER_BATCH == 0 {
                fold.apply().map_err(refused)?;
                fold.news.changes.clear();
            }
            Ok(())
        };
        for (partition, span) in (0..).zip(spans) {
            if view.is_erasable() {
                read_log(&mut partitions, (input, partition), 0..span.end, &mut each)?;
            } else {
                partitions.read((Topic::Input(input), partition), span, &mut each)?;
            }
        }
        fold.apply().map_err(refused)?;
    }
    let skipped = fold.news.skipped_links;
    Ok((view, skipped))
}
