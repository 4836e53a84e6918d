//! An import of a Kafka topic, which goes on from where it was last stored.

use std::time::{Duration, Instant};

use assent_client::{key_record, value_record};
use assent_codec::Decoder;
use assent_kafka::{Edge, Extent, Fetched, PublishError, Reader};
use assent_source::import::RowRecord;

use super::term::{Outcome, Term};

const POLL: Duration = Duration::from_millis(100);
/// How often it asks where the topic ends, and so says that it is complete.
const LOOK_INTERVAL: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(1);
/// With a backlog of this age it counts as behind.
const LONGEST_BACKLOG: Duration = Duration::from_secs(3);

enum Interruption {
    Source(String),
    Store(PublishError),
}

pub(super) fn follow(term: &mut Term<'_>) -> Result<(), PublishError> {
    let topic = term.import.source.as_ref().and_then(|source| source.topic()).unwrap_or_default();
    loop {
        match read(term, topic) {
            Ok(()) => return Ok(()),
            Err(Interruption::Store(failure)) => return Err(failure),
            Err(Interruption::Source(cause)) => term.commit(Outcome::Down(cause))?,
        };
        if !term.signal.pause(RETRY) {
            return Ok(());
        }
    }
}

fn down(cause: impl ToString) -> Interruption {
    Interruption::Source(cause.to_string())
}

/// Brings the stored offsets in line with the topic.
fn resume(term: &mut Term<'_>, topic: &str, extent: &Extent) -> Result<(), Interruption> {
    let id = format!("{:x}", extent.info.ok_or_else(|| down(format_args!("there is no topic {topic}")))?.id);
    let (now, status) = (term.now(), &mut term.status);
    if !status.topic_id.is_empty() && status.topic_id != id {
        term.imported.expect_reload(now, now);
    }
    if status.topic_id != id || status.next.is_empty() {
        status.topic_id = id;
        (status.next, status.first_ends) = extent.spans.iter().map(|span| (span.start, span.end)).unzip();
    }
    status.next.resize(extent.spans.len(), 0);
    for (partition, (next, span)) in status.next.iter_mut().zip(&extent.spans).enumerate() {
        if !(span.start..=span.end).contains(next) {
            let lost = format!(
                "topic {topic} partition {partition} has lost records that were not read, and one may have been a withdrawal"
            );
            if !term.settings.tuning.allow_lossy_log {
                return Err(down(format_args!(
                    "{lost}. Have the connector take a new snapshot, and start once with [service] allow_lossy_log = true"
                )));
            }
            tracing::warn!("{lost}; going on, as `allow_lossy_log` permits");
            *next = span.start;
        }
    }
    Ok(())
}

fn read(term: &mut Term<'_>, topic: &str) -> Result<(), Interruption> {
    let (settings, inspector) = (term.settings, term.inspector);
    let (mut asked, mut extent) = ((Instant::now(), term.now()), inspector.extent(topic, Edge::End).map_err(down)?);
    resume(term, topic, &extent)?;
    let (info, mut reader) = (extent.info, Reader::new(&settings.connection, "import", POLL).map_err(down)?);
    for (partition, next) in (0..).zip(&term.status.next) {
        reader.add(topic, partition, Some(*next)).map_err(down)?;
    }
    let (mut decoder, mut is_told) = (Decoder::new(settings.zone, settings.registry.clone()), false);
    let (mut committed, _) = (Instant::now(), term.imported.settle_truncation(true, asked.1));
    while !term.signal.is_stopped() {
        if term.imported.rows() > settings.tuning.max_rows as usize {
            return Err(down(format_args!("topic {topic} has more keys than [service] `max_rows`: raise it")));
        }
        let (now, mut has_read) = (term.now(), false);
        for fetched in reader.poll(POLL) {
            let partition = usize::try_from(fetched.place().1).unwrap_or(usize::MAX);
            match (fetched, term.status.next.get_mut(partition)) {
                (Fetched::Message(message), Some(next)) => {
                    let record = RowRecord {
                        key: key_record(message),
                        value: value_record(message),
                        timestamp: message.timestamp().unwrap_or(now),
                        place: format!("{topic} {} (topic id {})", message.position(), term.status.topic_id),
                        is_old: term
                            .status
                            .first_ends
                            .get(partition)
                            .is_some_and(|end| message.position().offset < *end),
                    };
                    term.imported.apply_record(&mut decoder, record, now.plus(POLL)).map_err(down)?;
                    (*next, has_read) = (message.position().offset + 1, true);
                }
                (Fetched::End { offset, .. }, Some(next)) => *next = offset.max(*next),
                (Fetched::Error { message, .. }, Some(_)) => return Err(down(message)),
                // The client mends its connections by itself.
                (_, None) => {}
            }
        }
        let is_at_end = term.status.next.iter().zip(&extent.spans).all(|(next, span)| *next >= span.end);
        if has_read || (is_at_end && !is_told) || committed.elapsed() >= RETRY {
            let outcome = match is_at_end.then(|| term.imported.settle_truncation(false, now)) {
                Some(Ok(())) => Outcome::Complete(asked.1, settings.tuning.max_staleness),
                Some(Err(cause)) => Outcome::Down(cause.to_owned()),
                None if asked.0.elapsed() < LONGEST_BACKLOG => Outcome::Partial,
                None => Outcome::Down(format!(
                    "it is behind on topic {topic}, or a producer has left a transaction open there"
                )),
            };
            term.commit(outcome).map_err(Interruption::Store)?;
            (committed, is_told) = (Instant::now(), is_told || is_at_end);
        }
        if is_at_end && asked.0.elapsed() >= LOOK_INTERVAL {
            (asked, extent) = ((Instant::now(), term.now()), inspector.extent(topic, Edge::End).map_err(down)?);
            if extent.info != info {
                return Err(down(format_args!("topic {topic} was deleted or has changed, so it is opened anew")));
            }
        }
    }
    Ok(())
}
