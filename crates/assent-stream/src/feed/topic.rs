//! A feed from a Kafka topic of rows, which is read from its start and then followed.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use assent_codec::Decoder;
use assent_cube::Encoder;
use assent_engine::Delivery;
use assent_kafka::{Edge, Fetched, Inspector, Reader, StreamError};
use assent_source::{SourceError, row_change};

use super::{SourceReader, table::Table};

const POLL: Duration = Duration::from_millis(100);
const CHECK_INTERVAL: Duration = Duration::from_secs(2);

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
    let mut decoder = Decoder::new(settings.zone, settings.registry.clone());
    let mut table = Table::new(&recipe.cube, feed.feeds.keyer, feed.slots());
    let (mut checked, mut has_delivered) = (Instant::now(), false);
    while feed.goes_on() {
        let mut has_read = false;
        for fetched in reader.poll(POLL) {
            let place = usize::try_from(fetched.place().1).ok().and_then(|partition| next.get_mut(partition));
            match (fetched, place) {
                (Fetched::Message(message), Some(next)) => {
                    table.apply(row_change(
                        &mut decoder,
                        recipe.cube.columns(),
                        assent_client::key_record(message),
                        assent_client::value_record(message),
                    )?);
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
            if describe().is_ok_and(|now| now != Some(info)) {
                return Err(down(&format_args!("topic {topic} was deleted or has changed, so it is read anew")));
            }
            checked = Instant::now();
        }

        // Half a topic would look like a table from which rows were deleted.
        let is_whole = next.iter().zip(&extent.spans).all(|(next, span)| *next >= span.end);
        let is_snapshot = !has_delivered || feed.is_snapshot_wanted();
        if is_whole && (is_snapshot || has_read) {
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
            has_delivered = true;
        }
    }
    Ok(())
}
