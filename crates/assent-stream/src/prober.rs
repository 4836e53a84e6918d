//! Asks Kafka where the inputs end: twice a second, and at once when a job waits to add rows.

use std::time::{Duration, Instant};

use assent_view::Input;

use crate::{
    Connection, StreamError,
    complaint::Complaint,
    kafka::{Edge, Inspector, TopicInfo},
    setup::{Inputs, made_anew},
    shared::{Shared, now},
    watch::{Offsets, Target},
};

const IDLE_INTERVAL: Duration = Duration::from_millis(500);
/// Grants that come within this time share a probe, and a transaction.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(50);
const TIMEOUT: Duration = Duration::from_secs(3);

pub(crate) fn run(shared: &Shared, inputs: &Inputs) -> Result<(), StreamError> {
    let inspector = Inspector::new(&shared.settings.connection, TIMEOUT)?;
    let mut complaint = Complaint::default();
    loop {
        match probe(shared, &inspector, inputs) {
            Ok(target) => {
                complaint.end("finding the end of the log");
                if shared.watch.lock().probed(target) {
                    shared.wake_slots();
                }
            }
            Err(StreamError::Unavailable(cause)) => complaint.warn(cause),
            Err(refusal) => return Err(refusal),
        }
        if !(shared.prober.pause(SHORTEST_INTERVAL) && shared.prober.sleep(IDLE_INTERVAL - SHORTEST_INTERVAL)) {
            return Ok(());
        }
    }
}

fn probe(shared: &Shared, inspector: &Inspector, inputs: &Inputs) -> Result<Target, StreamError> {
    let (probe, began, as_of) = (shared.watch.lock().begin_probe(), Instant::now(), now());
    let connection = &shared.settings.connection;
    // Each probe counts the partitions anew, since a new one may hold a withdrawal.
    let mut names = inputs.names.to_vec();
    names.push(connection.slots_topic());
    let found = inspector.describe(&names)?;
    let mut infos = inputs.infos;
    for (name, known) in inputs.names.iter().zip(&mut infos) {
        let Some(info) = found.get(name) else {
            return Err(StreamError::Unavailable(format!(
                "topic {name} is gone, so the view cannot be shown to be fresh"
            )));
        };
        if info.id != known.id {
            return Err(made_anew(name, &shared.settings.state_dir));
        }
        known.partitions = known.partitions.max(info.partitions);
    }
    check_slots(connection, found.get(&connection.slots_topic()), shared.slots.get().copied())?;
    let stable = edges(inspector, &inputs.names, &infos, Edge::Stable)?;
    let end = edges(inspector, &inputs.names, &infos, Edge::End)?;
    Ok(Target { probe, began, as_of, stable, end })
}

fn check_slots(connection: &Connection, found: Option<&TopicInfo>, slots: Option<u16>) -> Result<(), StreamError> {
    match found.zip(slots) {
        Some((info, slots)) if info.partitions > i32::from(slots) => Err(StreamError::Refused(format!(
            "topic {} went from {slots} to {} partitions, which moves people between slots. Start Assent again",
            connection.slots_topic(),
            info.partitions
        ))),
        _ => Ok(()),
    }
}

/// One edge of every partition of the inputs.
pub(crate) fn edges(
    inspector: &Inspector,
    names: &[String; 3],
    infos: &[TopicInfo; 3],
    edge: Edge,
) -> Result<Offsets, StreamError> {
    let partitions_of = |input: Input| 0..infos[input as usize].partitions;
    let all =
        Input::ALL.map(|input| partitions_of(input).map(move |partition| (names[input as usize].as_str(), partition)));
    let mut found = inspector.offsets(&all.into_iter().flatten().collect::<Vec<_>>(), edge)?.into_iter();
    Ok(Offsets(Input::ALL.map(|input| found.by_ref().take(partitions_of(input).len()).collect())))
}
