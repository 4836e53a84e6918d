//! A feed from a Kafka topic of rows, which is read from its start and then followed.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use assent_codec::Decoder;
use assent_cube::Encoder;
use assent_engine::{Delivery, Unknown};
use assent_kafka::{Edge, Fetched, Inspector, Reader, StreamError, TopicAdmin};
use assent_source::{ChangeReader, Reading, RowChange, SourceError};

use super::{SourceReader, doubts::Doubts, table::Table};

const POLL: Duration = Duration::from_millis(100);
const CHECK_INTERVAL: Duration = Duration::from_secs(2);
const SETTINGS_INTERVAL: Duration = Duration::from_secs(60);

pub(super) fn follow(feed: &SourceReader, encoder: &Arc<Encoder>, topic: &str) -> Result<(), SourceError> {
    let (recipe, settings) = (&feed.recipe, &feed.feeds.settings);
    let down =
        |cause: &dyn std::fmt::Display| SourceError::Unavailable(format!("source {}: {cause}", recipe.source_name));
    let kafka = |error: StreamError| down(&error);
    let connection = &settings.connection;
    let inspector = Inspector::new(connection, Duration::from_secs(5)).map_err(kafka)?;
    let describe = || inspector.describe(&[topic]).map(|found| found.get(topic).copied());
    let extent = inspector.extent(topic, Edge::Stable).map_err(kafka)?;
    let info = extent.info.ok_or_else(|| down(&format_args!("there is no topic {topic}")))?;
    let mut next: Vec<_> = extent.spans.iter().map(|span| span.start).collect();

    let mut reader = Reader::new(connection, "source", POLL).map_err(kafka)?;
    for (partition, &start) in (0..).zip(&next) {
        reader.add(topic, partition, Some(start)).map_err(kafka)?;
    }
    let mut records = ChangeReader::new(Decoder::new(settings.zone, settings.registry.clone()), recipe.cube.columns());
    // Rows must not wait for a permission that they do not need. `assent doctor` says where it is lacking.
    let retention = || Some(TopicAdmin::new(connection, &settings.tuning).ok()?.risk_to_rows(topic).ok()??.text);
    let (mut doubts, mut settings_read) = (Doubts { retention: retention(), ..Doubts::default() }, Instant::now());
    let mut table = Table::new(&recipe.cube, feed.feeds.keyer, feed.slots());
    let (mut checked, mut has_delivered, mut has_delivered_rows) = (Instant::now(), false, false);
    while feed.goes_on() {
        let mut has_read = false;
        for fetched in reader.poll(POLL) {
            let place = usize::try_from(fetched.place().1).ok().and_then(|partition| next.get_mut(partition));
            match (fetched, place) {
                (Fetched::Message(message), Some(next)) => {
                    match records.read(assent_client::key_record(message), assent_client::value_record(message))? {
                        Reading::Change(change) => {
                            doubts.has_unordered_truncate |= change == RowChange::Clear && info.partitions > 1;
                            table.apply(change);
                        }
                        Reading::Partial { id, row, untouched } => table.amend(id, &row, &untouched),
                        Reading::Unreadable { id, cause } => {
                            table.leave_out(id, Unknown::Unreadable);
                            doubts.unreadable = Some(cause);
                        }
                        _ => return Err(down(&"a record is of a kind that this feed cannot apply")),
                    }
                    (*next, has_read) = (message.position().offset + 1, true);
                }
                (Fetched::End { offset, .. }, Some(next)) => *next = offset.max(*next),
                (Fetched::Error { message, .. }, Some(_)) => return Err(down(&message)),
                // The client mends its connections by itself.
                (_, None) => {}
            }
        }
        if table.rows() > settings.tuning.max_rows as usize {
            return Err(feed.too_many_rows());
        }
        if checked.elapsed() >= CHECK_INTERVAL {
            let now = describe();
            if now.as_ref().is_ok_and(|now| *now != Some(info)) {
                return Err(down(&format_args!("topic {topic} was deleted or has changed, so it is read anew")));
            }
            if now.is_ok() && settings_read.elapsed() >= SETTINGS_INTERVAL {
                (doubts.retention, settings_read) = (retention(), Instant::now());
                feed.set_warning(doubts.warning(&records, &table));
            }
            checked = Instant::now();
        }

        // Half a topic would look like a table from which rows were deleted.
        let is_whole = next.iter().zip(&extent.spans).all(|(next, span)| *next >= span.end);
        let is_snapshot = !has_delivered || feed.is_snapshot_wanted();
        if is_whole && (is_snapshot || has_read) {
            // Once a job has rows, it must go on hearing of those that are deleted.
            if let Some(cause) = doubts.mismatch(&records, &table).filter(|_| !has_delivered_rows) {
                return Err(SourceError::Mismatch(format!("source {} (topic {topic}): {cause}", recipe.source_name)));
            }
            feed.set_warning(doubts.warning(&records, &table));
            let owned = if is_snapshot {
                table.mark_all();
                feed.begin_snapshot()
            } else {
                feed.feeds.assignment.owned()
            };
            for (slot, mut changes) in (0..).zip(table.changes()) {
                if !owned.contains(&slot) {
                    feed.pending.lock().discard(slot);
                    continue;
                }
                let (encoder, faults) = (encoder.clone(), table.faults[usize::from(slot)]);
                let snapshot = is_snapshot.then(|| std::mem::take(&mut changes).into_iter().collect());
                feed.deliver(slot, Delivery { encoder, snapshot, changes, faults });
            }
            (has_delivered, has_delivered_rows) = (true, table.has_admitted_a_row);
        }
    }
    Ok(())
}
