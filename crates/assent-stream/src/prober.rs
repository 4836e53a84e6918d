//! Asks Kafka where the inputs end: twice a second, and at once when a job waits to add rows.

use std::time::Duration;

use assent_engine::Watermark;
use assent_kafka::{Edge, Inspector, TopicInfo};

use crate::{
    Connection, Settings, StreamError,
    assignment::Assignment,
    freshness::LogPosition,
    inbox::Inboxes,
    setup::{Inputs, edges, made_anew},
    warning::RepeatedWarning,
};

const IDLE_INTERVAL: Duration = Duration::from_millis(500);
/// Grants that come within this time share a probe, and a transaction.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);
const TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) fn run(
    settings: &Settings,
    inputs: &Inputs,
    log: &LogPosition,
    inboxes: &Inboxes,
    assignment: &Assignment,
) -> Result<(), StreamError> {
    let inspector = Inspector::new(&settings.connection, TIMEOUT)?;
    let mut warning = RepeatedWarning::default();
    loop {
        match probe(settings, &inspector, inputs, log, assignment) {
            Ok(watermark) => {
                warning.end("finding the end of the log");
                if log.probed(watermark) {
                    inboxes.wake();
                }
            }
            Err(StreamError::Unavailable(cause)) => warning.warn(cause),
            Err(refusal) => return Err(refusal),
        }
        if !(log.probe_wanted.pause(SHORTEST_INTERVAL) && log.probe_wanted.sleep(IDLE_INTERVAL - SHORTEST_INTERVAL)) {
            return Ok(());
        }
    }
}

fn probe(
    settings: &Settings,
    inspector: &Inspector,
    inputs: &Inputs,
    log: &LogPosition,
    assignment: &Assignment,
) -> Result<Watermark, StreamError> {
    let connection = &settings.connection;
    let start = log.begin_probe(connection.clock());
    // Each probe counts the partitions anew, since a new one may hold a withdrawal.
    let mut names = inputs.names.to_vec();
    names.push(connection.slots_topic());
    let found = inspector.describe(&names)?;
    assignment.saw_topic(found.get(&connection.slots_topic()).copied());
    let mut infos = inputs.infos;
    for (name, known) in inputs.names.iter().zip(&mut infos) {
        let Some(info) = found.get(name) else {
            return Err(StreamError::Unavailable(format!(
                "topic {name} is gone, so the view cannot be shown to be fresh"
            )));
        };
        if info.id != known.id {
            return Err(made_anew(name, &settings.state_dir));
        }
        known.partitions = known.partitions.max(info.partitions);
    }
    check_slots(connection, found.get(&connection.slots_topic()), inputs.slots)?;
    let stable = edges(inspector, &inputs.names, &infos, Edge::Stable)?;
    let end = edges(inspector, &inputs.names, &infos, Edge::End)?;
    Ok(Watermark { start, stable, end })
}

fn check_slots(connection: &Connection, found: Option<&TopicInfo>, slots: u16) -> Result<(), StreamError> {
    match found {
        Some(info) if info.partitions > i32::from(slots) => Err(StreamError::Refused(format!(
            "topic {} went from {slots} to {} partitions, which moves people between slots. Start Assent again",
            connection.slots_topic(),
            info.partitions
        ))),
        _ => Ok(()),
    }
}
