//! Keeps the index of the partitions that this instance owns, by which one person's records are found.

use std::time::{Duration, Instant};

use assent_client::{Client, Indexer};

use crate::{
    Settings, StreamError, assignment::Assignment, maintenance::Maintenance, priority::give_way, requests::Requests,
    signal::Signal, warning::RepeatedWarning,
};

const TICK: Duration = Duration::from_secs(2);
/// The brokers log each question that they refuse.
const AFTER_REFUSAL: Duration = Duration::from_secs(3600);

pub(crate) fn run(
    Settings { connection, tuning, .. }: &Settings,
    (requests, assignment, maintenance): (&Requests, &Assignment, &Maintenance),
    stop: &Signal,
) -> Result<(), StreamError> {
    give_way();
    if !connection.broker().has_topic_admin || !stop.pause(TICK) {
        return Ok(());
    }
    let client = Client::connect(connection)?.with_tuning(tuning);
    let (mut indexer, mut warning, mut rest) = (Indexer::new(&client), RepeatedWarning::default(), Duration::ZERO);
    while stop.pause(rest) {
        let (planned, slots, began) = (requests.planned(), assignment.owned(), Instant::now());
        let mut owned = Vec::new();
        for name in planned.requests.keys() {
            let table = planned.recipes.get(name).and_then(|recipe| recipe.cube.sink_table());
            owned.extend(slots.iter().map(|slot| (name.clone(), i32::from(*slot), table.cloned())));
        }
        let update = || indexer.update(&owned, connection.clock().now(), &|| stop.is_stopped());
        rest = match (!maintenance.is_busy()).then(update) {
            Some(Err(StreamError::Refused(cause))) => {
                tracing::warn!(
                    "`assent trace` and `assent explain` will read whole datasets, for lack of an index: {cause}"
                );
                AFTER_REFUSAL
            }
            Some(Err(outage)) if !stop.is_stopped() => {
                warning.warn(format_args!("the index: {outage}"));
                TICK
            }
            _ => TICK.max(began.elapsed()),
        };
    }
    Ok(())
}
