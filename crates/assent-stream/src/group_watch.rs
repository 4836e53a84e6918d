//! Watches the datasets' consumer groups. The owner of slot 0 remembers them, and measures their unread removals.

use std::time::{Duration, Instant};

use assent_client::{Client, UnreadRemovals};

use crate::{
    Settings, StreamError,
    assignment::Assignment,
    metrics::{GroupFigures, Metrics},
    priority::give_way,
    requests::Requests,
    signal::Signal,
    warning::RepeatedWarning,
};

const TICK: Duration = Duration::from_secs(4);
/// A look asks about every group of the cluster, and may take this share of the time.
const SHARE: u32 = 20;
const LONGEST_REST: Duration = Duration::from_secs(300);

pub(crate) fn run(
    Settings { connection, tuning, .. }: &Settings,
    (requests, assignment, metrics): (&Requests, &Assignment, &Metrics),
    stop: &Signal,
) -> Result<(), StreamError> {
    give_way();
    let (mut client, mut unread, mut warning, mut rest) =
        (None, UnreadRemovals::default(), RepeatedWarning::default(), TICK);
    while stop.pause(rest) {
        let (datasets, began) = (Vec::from_iter(requests.planned().requests.keys().cloned()), Instant::now());
        if datasets.is_empty() || !assignment.owned().contains(&0) {
            (client, *metrics.groups.lock()) = (None, GroupFigures::default());
            continue;
        }
        let client = match &mut client {
            Some(client) => client,
            none => none.insert(Client::connect(connection)?.with_tuning(tuning)),
        };
        let mut look = || {
            let groups = client.consumer_groups()?;
            let (oldest, now) = (unread.oldest(client, &groups)?, connection.clock().now());
            for (group, written) in groups.iter().zip(&oldest).filter(|(group, _)| group.missed_at.is_none()) {
                if written.is_some_and(|written| now.since(written) > tuning.tombstone_retention) {
                    client.note_missed_removal(group, now)?;
                }
            }
            Ok::<_, StreamError>(groups.into_iter().zip(oldest).collect())
        };
        match look() {
            Ok(groups) => *metrics.groups.lock() = GroupFigures { datasets, groups },
            Err(error) => warning.warn(format_args!("the consumer groups: {error}")),
        }
        rest = (began.elapsed() * SHARE).clamp(TICK, LONGEST_REST);
    }
    Ok(())
}
