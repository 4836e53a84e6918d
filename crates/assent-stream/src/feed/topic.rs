//! A feed from a Kafka topic of rows, which is read from its start and then followed.

use std::time::{Duration, Instant};

use assent_codec::Decoder;
use assent_engine::{Delivery, Unknown};
use assent_kafka::{Edge, Fetched, Inspector, Reader, StreamError, TopicAdmin};
use assent_source::{ChangeReader, Reading, RowChange, SourceError};

use super::{
    by_person::ByPerson,
    doubts::Doubts,
    reader::SourceReader,
    subscriber::{FeedContext, Subscriber},
    table::Table,
};

const POLL: Duration = Duration::from_millis(100);
const CHECK_INTERVAL: Duration = Duration::from_secs(2);
const SETTINGS_INTERVAL: Duration = Duration::from_secs(60);

pub(super) fn follow(source: &mut SourceReader, topic: &str) {
    while source.goes_on() {
        source.update_subscribers();
        if source.subscribers.iter().any(|own| own.encoder.is_some())
            && let Err(trouble) = read(source, topic)
            && source.goes_on()
        {
            source.subscribers.iter_mut().for_each(|own| own.fail(trouble.clone()));
        }
        source.sleep(CHECK_INTERVAL);
    }
}

fn read(source: &mut SourceReader, topic: &str) -> Result<(), SourceError> {
    let (recipe, context) = (source.recipe.clone(), source.context.clone());
    let down =
        |cause: &dyn std::fmt::Display| SourceError::Unavailable(format!("source {}: {cause}", recipe.source_name));
    let kafka = |error: StreamError| down(&error);
    let (settings, connection) = (&context.settings, &context.settings.connection);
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
    let (mut table, mut checked, mut timeout) = (Table::default(), Instant::now(), POLL);

    while source.goes_on() {
        let mut indexes = Vec::from_iter(source.subscribers.iter_mut().filter_map(|own| own.by_person.as_mut()));
        for fetched in reader.poll(timeout) {
            let place = usize::try_from(fetched.place().1).ok().and_then(|partition| next.get_mut(partition));
            match (fetched, place) {
                (Fetched::Message(message), Some(next)) => {
                    indexes.iter_mut().for_each(|index| index.touch());
                    let tell = &mut |table: &Table, place, happened| {
                        indexes.iter_mut().for_each(|index| index.note(table, place, happened));
                    };
                    match records.read(assent_client::key_record(message), assent_client::value_record(message))? {
                        Reading::Change(change) => {
                            doubts.has_unordered_truncate |= change == RowChange::Clear && info.partitions > 1;
                            table.apply(change, tell);
                        }
                        Reading::Partial { id, row, untouched } => table.amend(&id, (&row, &untouched), tell),
                        Reading::Unreadable { id, cause } => {
                            table.leave_out(id.as_deref(), Unknown::Unreadable, tell);
                            doubts.unreadable = Some(cause);
                        }
                        _ => return Err(down(&"a record is of a kind that this feed cannot apply")),
                    }
                    *next = message.position().offset + 1;
                }
                (Fetched::End { offset, .. }, Some(next)) => *next = offset.max(*next),
                (Fetched::Error { message, .. }, Some(_)) => return Err(down(&message)),
                // The client mends its connections by itself.
                (_, None) => {}
            }
        }
        if table.count() > settings.tuning.max_rows as usize {
            return Err(source.too_many_rows());
        }
        source.update_subscribers();
        if checked.elapsed() >= CHECK_INTERVAL {
            let now = describe();
            if now.as_ref().is_ok_and(|now| *now != Some(info)) {
                return Err(down(&format_args!("topic {topic} was deleted or has changed, so it is read anew")));
            }
            if now.is_ok() && settings_read.elapsed() >= SETTINGS_INTERVAL {
                (doubts.retention, settings_read) = (retention(), Instant::now());
                source.subscribers.iter().for_each(|own| own.set_warning(doubts.warning(&records, &table)));
            }
            checked = Instant::now();
        }

        // Half a topic would look like a table from which rows were deleted.
        if next.iter().zip(&extent.spans).all(|(next, span)| *next >= span.end) {
            let is_due = |own: &Subscriber| {
                own.by_person.as_ref().and_then(ByPerson::due).is_some_and(|due| due <= Instant::now())
            };
            // One snapshot at a time, so that the other datasets hear of deleted rows in between.
            let mut snapshots = 0..1;
            for subscriber in &mut source.subscribers {
                let is_snapshot = subscriber.wants_snapshot() && snapshots.next().is_some();
                if is_snapshot || is_due(subscriber) {
                    let outcome = deliver(subscriber, is_snapshot, &context, (&table, &records, &doubts));
                    outcome.unwrap_or_else(|cause| {
                        subscriber.fail(SourceError::Mismatch(format!(
                            "source {} (topic {topic}): {cause}",
                            recipe.source_name
                        )));
                    });
                }
            }
            let rest = |own: &Subscriber| match own.by_person.as_ref().and_then(ByPerson::due) {
                _ if own.wants_snapshot() => Duration::ZERO,
                due => due.map_or(POLL, |due| due.saturating_duration_since(Instant::now())),
            };
            timeout = source.subscribers.iter().map(rest).fold(POLL, Duration::min);
        }
    }
    Ok(())
}

/// The error is why the topic does not fit the dataset's request.
fn deliver(
    subscriber: &mut Subscriber,
    is_snapshot: bool,
    context: &FeedContext,
    (table, records, doubts): (&Table, &ChangeReader<'_>, &Doubts),
) -> Result<(), String> {
    let Some(encoder) = subscriber.encoder.clone() else { return Ok(()) };
    let new = || ByPerson::new(subscriber.subscription.recipe.cube.clone(), (context.keyer, context.slots()), table);
    let mut index = subscriber.by_person.take().unwrap_or_else(new);
    // Once a job has rows, it must go on hearing of those that are deleted.
    if let Some(cause) = doubts.mismatch(records, table, index.has_admitted_a_row).filter(|_| !index.has_delivered_rows)
    {
        return Err(cause);
    }
    subscriber.set_warning(doubts.warning(records, table));
    let deliver = |subscriber: &Subscriber, index: &ByPerson, slot, snapshot, changes| {
        subscriber
            .deliver(slot, Delivery { encoder: encoder.clone(), snapshot, changes, faults: index.faults(slot, table) });
    };
    if is_snapshot {
        for (slot, snapshot) in index.snapshots(table, subscriber.begin_snapshot()) {
            deliver(subscriber, &index, slot, Some(snapshot), Vec::new());
        }
    } else {
        let owned = context.assignment.owned();
        for (slot, changes) in (0..).zip(index.changes(table)) {
            if owned.contains(&slot) {
                deliver(subscriber, &index, slot, None, changes);
            } else {
                subscriber.subscription.pending.lock().discard(slot);
            }
        }
    }
    index.has_delivered_rows = index.has_admitted_a_row;
    subscriber.by_person = Some(index);
    Ok(())
}
