//! The publishing side. A consumer group assigns the slots, and each slot that this instance owns has a worker.

mod dataset;
mod letters;
mod opener;
mod orders;
mod pace;
mod quarantine;
mod reporter;
mod roll;
mod roster;
mod tenure;
mod threshold;
mod transaction;
mod turns;
mod worker;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};

use rdkafka::{
    ClientContext,
    config::RDKafkaLogLevel,
    consumer::{BaseConsumer, Consumer, ConsumerContext},
    error::KafkaError,
};

use self::{tenure::Tenure, threshold::Threshold};
use crate::{StreamError, complaint::Complaint, sabotage, service::join_by, shared::Shared, signal::Signal};

const POLL: Duration = Duration::from_millis(50);
const HANDOVER: Duration = Duration::from_secs(2);

type Group = BaseConsumer<Quiet>;

/// Errors also come out of `poll`, where they are logged once in a while and not twenty times a second.
struct Quiet;

impl ClientContext for Quiet {
    fn log(&self, _: RDKafkaLogLevel, facility: &str, message: &str) {
        tracing::debug!(target: "librdkafka", "{facility}: {message}");
    }

    fn error(&self, _: KafkaError, _: &str) {}
}

impl ConsumerContext for Quiet {}

/// The threads that work for one slot.
type Crew = Vec<(Signal, Option<JoinHandle<()>>)>;

pub(crate) fn supervise(shared: &Arc<Shared>) -> Result<(), StreamError> {
    // Slots that were taken while the view catches up would have their removals held up for that long.
    let mut threshold = Threshold::at_start(&shared.watch.lock(), shared.settings.tuning.max_staleness, Instant::now());
    let group = Arc::new(connect(shared)?);
    while !threshold.is_passed(&shared.watch.lock(), Instant::now()) {
        if !shared.stop.pause(Duration::from_millis(10)) {
            return Ok(());
        }
    }
    if threshold.is_whole(&shared.watch.lock()) {
        tracing::info!("the view has caught up");
    }
    group.subscribe(&[&shared.settings.connection.slots_topic()]).map_err(cannot_join)?;
    let slots = shared.slots.get().copied().unwrap_or(1);
    let (mut crews, mut complaint) = (BTreeMap::<u16, Crew>::new(), Complaint::default());
    while !shared.stop.is_stopped() {
        if let Some(Err(error)) = group.poll(POLL) {
            complaint.warn(format_args!("the group that assigns the slots: {error}"));
        }
        let Ok(assignment) = group.assignment() else { continue };
        let partitions =
            assignment.elements().into_iter().filter_map(|element| u16::try_from(element.partition()).ok());
        let mut owned: BTreeSet<u16> = partitions.filter(|&slot| slot < slots).collect();
        if sabotage::no_fencing() {
            owned.extend(crews.keys());
        }
        if crews.keys().eq(&owned) {
            continue;
        }
        tracing::info!("this instance now owns {} of {slots} slots: {owned:?}", owned.len());
        shared.owned.lock().clone_from(&owned);
        // Nobody waits for a former owner: the next one fences it.
        for (_, crew) in crews.extract_if(.., |slot, _| !owned.contains(slot)) {
            crew.iter().for_each(|(signal, _)| signal.stop());
        }
        for slot in owned {
            crews.entry(slot).or_insert_with(|| {
                let tenure = || Tenure { slot, slots, group: Arc::downgrade(&group), signal: Signal::default() };
                let start = |name: String, work: fn(&Arc<Shared>, &Tenure) -> Result<(), StreamError>| {
                    let tenure = tenure();
                    (tenure.signal.clone(), shared.spawn(&name, move |shared| work(shared, &tenure)))
                };
                let mut crew = vec![start(format!("slot-{slot}"), worker::run)];
                crew.extend((slot == 0).then(|| start("dead-letters".to_owned(), letters::run)));
                crew
            });
        }
    }
    let threads: Crew = crews.into_values().flatten().collect();
    threads.iter().for_each(|(signal, _)| signal.stop());
    let deadline = Instant::now() + HANDOVER;
    threads.into_iter().for_each(|(_, thread)| join_by(deadline, thread));
    Ok(())
}

/// Dropping the consumer leaves the group, so that the others take over at once.
fn connect(shared: &Shared) -> Result<Group, StreamError> {
    let (connection, timeout) = (&shared.settings.connection, shared.settings.tuning.session_timeout);
    let (session, heartbeat) = (timeout.as_millis().to_string(), (timeout.as_millis() / 10).min(1000).to_string());
    let defaults = [
        ("session.timeout.ms", session.as_str()),
        ("heartbeat.interval.ms", &heartbeat),
        ("fetch.wait.max.ms", "1000"),
    ];
    let mut config = connection.config("slots", &defaults);
    config
        .set("group.id", connection.slots_topic())
        .set("partition.assignment.strategy", "cooperative-sticky")
        .set("enable.auto.commit", "false");

    let group: Group = config.create_with_context(Quiet).map_err(cannot_join)?;
    // With a connection up, the search for the coordinator need not wait for its retry timer.
    drop(group.fetch_metadata(Some(&connection.slots_topic()), Duration::from_secs(1)));
    Ok(group)
}

fn cannot_join(error: KafkaError) -> StreamError {
    StreamError::Refused(format!("cannot join the group that assigns the slots: {error}"))
}
