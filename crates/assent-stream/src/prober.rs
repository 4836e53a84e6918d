//! Asks Kafka where the inputs end: twice a second, and at once when a job waits to add rows.

use std::time::{Duration, Instant};

use assent_engine::{ProbeStart, Watermark};
use assent_kafka::{Edge, Inspector, TopicAdmin, TopicInfo, topics};
use assent_view::InputTopic;

use crate::{
    Connection, Settings, StreamError, assignment::Assignment, freshness::LogPosition, imports::ImportWatch,
    inbox::Inboxes, inputs::Inputs, setup::made_anew, warning::RepeatedWarning,
};

const IDLE_INTERVAL: Duration = Duration::from_millis(500);
/// Grants that come within this time share a probe, and a transaction.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);
const TIMEOUT: Duration = Duration::from_secs(3);
/// The brokers log each question that they refuse.
const AFTER_REFUSAL: Duration = Duration::from_secs(10);

pub(crate) fn run(
    settings: &Settings,
    (inputs, imports): (&Inputs, &ImportWatch),
    log: &LogPosition,
    inboxes: &Inboxes,
    assignment: &Assignment,
) -> Result<(), StreamError> {
    let inspector = Inspector::new(&settings.connection, TIMEOUT)?;
    let (mut warning, mut look_for_links_at) = (RepeatedWarning::default(), Instant::now());
    loop {
        let mut start = log.begin_probe(settings.connection.clock());
        // An import's events are in the log before its status says so, and so before the ends that are asked for next.
        if let Some(since) = imports.lacking_since(start.at.wall) {
            (start.lacks_import, start.at.wall) = (true, since.min(start.at.wall));
        }
        let looked = look_for_links(settings, &inspector, inputs, &mut look_for_links_at);
        match looked.and_then(|()| probe(settings, &inspector, inputs, start, assignment)) {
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

/// A links topic that is made while the service runs is followed from the next probe on.
fn look_for_links(
    settings: &Settings,
    inspector: &Inspector,
    inputs: &Inputs,
    due: &mut Instant,
) -> Result<(), StreamError> {
    if inputs.infos()[InputTopic::Links as usize].is_some() || Instant::now() < *due {
        return Ok(());
    }
    let spec = topics::links(&settings.connection, &settings.tuning);
    let found = inspector.describe(&[&spec.name]).or_else(|error| match error {
        StreamError::Refused(_) => {
            *due = Instant::now() + AFTER_REFUSAL;
            Ok(Default::default())
        }
        outage => Err(outage),
    })?;
    if let Some(&info) = found.get(&spec.name) {
        inputs.found_links(info);
        // To stop for a wrong setting would stop the removals too. The next start refuses it.
        let checked = TopicAdmin::new(&settings.connection, &settings.tuning)?.check_input(&spec, info);
        checked.unwrap_or_else(|error| Some(error.to_string())).inspect(|warning| tracing::warn!("{warning}"));
    }
    Ok(())
}

fn probe(
    settings: &Settings,
    inspector: &Inspector,
    inputs: &Inputs,
    start: ProbeStart,
    assignment: &Assignment,
) -> Result<Watermark, StreamError> {
    let connection = &settings.connection;
    // Each probe counts the partitions anew, since a new one may hold a withdrawal.
    let mut infos = inputs.infos();
    let mut names: Vec<_> =
        inputs.names.iter().zip(infos).filter_map(|(name, info)| info.map(|_| name.clone())).collect();
    names.push(connection.slots_topic());
    let found = inspector.describe(&names)?;
    assignment.saw_topic(found.get(&connection.slots_topic()).copied());
    for (name, known) in inputs.names.iter().zip(&mut infos) {
        let Some(known) = known else { continue };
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
    let stable = inputs.edges(inspector, infos, Edge::Stable)?;
    let end = inputs.edges(inspector, infos, Edge::End)?;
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
