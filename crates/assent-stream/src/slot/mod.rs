//! The publishing side. The consumer group assigns the slots, and each that this instance owns gets a thread.

mod aborted;
mod dead_letters;
mod driver;
mod read_back;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};

use assent_engine::{CatchUp, Sabotage};
use assent_kafka::{Group, TopicAdmin, topics};

pub(crate) use self::{dead_letters::DeadLetters, driver::Driver};
use crate::{
    Settings, StreamError,
    archiver::Archiver,
    assignment::{Assignment, SlotsTopic},
    imports::Importers,
    ownership::Ownership,
    sabotage,
    signal::Signal,
    threads::join_by,
    warning::RepeatedWarning,
};

/// In the order of [`Record::headers`](assent_engine::Record::headers).
const HEADERS: [&str; 3] = [crate::wire::SUBJECT, crate::wire::BARE_SUBJECT, crate::wire::CONDITIONS];

const POLL: Duration = Duration::from_millis(50);
const MENDING_INTERVAL: Duration = Duration::from_secs(1);
const HANDOVER: Duration = Duration::from_secs(2);

/// The threads that work for one slot, each with the signal that stops it.
type SlotThreads = Vec<(Signal, Option<JoinHandle<()>>)>;

/// What the owner of slot 0 does besides.
pub(crate) struct Duties {
    pub letters: Arc<DeadLetters>,
    pub importers: Arc<Importers>,
    pub archiver: Option<Arc<Archiver>>,
}

pub(crate) fn follow_assignment(
    settings: &Arc<Settings>,
    driver: &Arc<Driver>,
    duties: &Duties,
) -> Result<(), StreamError> {
    let Driver { log, assignment, health, threads, .. } = &**driver;
    // Slots that were taken while the view catches up would have their removals held up for that long.
    let mut catch_up = CatchUp::at_start(&log.freshness(), settings.tuning.max_staleness, Instant::now());
    let connect = || Group::connect(&settings.connection, settings.tuning.session_timeout);
    let mut unjoined = Some(connect()?);
    while !(catch_up.is_over(&log.freshness(), Instant::now()) && health.is_checked()) {
        if !threads.stop.pause(Duration::from_millis(10)) {
            return Ok(());
        }
    }
    if catch_up.is_whole(&log.freshness()) {
        tracing::info!("the view has caught up");
    }
    while !threads.stop.is_stopped() {
        let trouble = mend_topic(settings, assignment).err();
        let rest = if trouble.is_some() { MENDING_INTERVAL } else { POLL };
        health.fitness().slots_topic = trouble.as_ref().map(|cause| format!("no slot can be assigned: {cause}"));
        if trouble.is_none() && health.fitness().wants_slots(Instant::now()) {
            serve(settings, driver, duties, Arc::new(unjoined.take().map_or_else(connect, Ok)?))?;
        }
        threads.stop.pause(rest);
    }
    Ok(())
}

/// Makes the slots topic again if it was deleted.
fn mend_topic(Settings { connection, tuning, .. }: &Settings, assignment: &Assignment) -> Result<(), StreamError> {
    let [.., mut spec] = topics::outputs(connection, tuning);
    spec.partitions = assignment.slots().unwrap_or(spec.partitions);
    let admin = || TopicAdmin::new(connection, tuning);
    match assignment.topic() {
        SlotsTopic::Missing => {
            let made = admin()?.ensure(std::slice::from_ref(&spec))?.pop();
            tracing::warn!("topic {} was deleted, and is made again", spec.name);
            assignment.saw_topic(made);
            Ok(())
        }
        SlotsTopic::Is(info) if info.partitions < spec.partitions.into() => Err(StreamError::Refused(format!(
            "topic {} has {} partitions for {} `slots`. Add the others, or delete it",
            spec.name, info.partitions, spec.partitions
        ))),
        _ => Ok(()),
    }
}

/// Is a member of the group until the service stops, the instance gives its slots up, or the slots topic changes.
fn serve(
    settings: &Arc<Settings>,
    driver: &Arc<Driver>,
    duties: &Duties,
    group: Arc<Group>,
) -> Result<(), StreamError> {
    let Driver { assignment, health, threads, .. } = &**driver;
    let topic = assignment.topic();
    group.join()?;
    let slots = assignment.slots().unwrap_or(1);
    let ownership = |slot| Ownership::new(settings.clone(), &driver.instance, (slot, slots), Arc::downgrade(&group));
    let start = |slot: u16| {
        let (own, driver) = (ownership(slot), driver.clone());
        let mut started = vec![(own.signal.clone(), threads.spawn(&format!("slot-{slot}"), move || driver.run(own)))];
        if slot == 0 {
            let (own, letters) = (ownership(slot), duties.letters.clone());
            started.push((own.signal.clone(), threads.spawn("dead-letters", move || letters.run(own))));
            if let Some(archiver) = duties.archiver.clone() {
                let own = ownership(slot);
                started.push((own.signal.clone(), threads.spawn("archiver", move || archiver.run(own))));
            }
            for import in duties.importers.imports.clone() {
                let (own, importers) = (ownership(slot), duties.importers.clone());
                started.push((own.signal.clone(), threads.spawn("import", move || importers.run(&import, own))));
            }
        }
        started
    };
    let (mut running, mut warning) = (BTreeMap::<u16, SlotThreads>::new(), RepeatedWarning::default());
    while !threads.stop.is_stopped() && assignment.topic() == topic {
        let mut fitness = health.fitness();
        if !fitness.wants_slots(Instant::now()) {
            tracing::warn!("giving up the slots: {}", fitness.trouble().unwrap_or_default());
            break;
        }
        drop(fitness);
        group.poll(POLL).unwrap_or_else(|error| warning.warn(error));
        let Some(mut owned) = group.assignment() else { continue };
        owned.retain(|&slot| slot < slots);
        if sabotage::chosen() == Some(Sabotage::Fencing) {
            owned.extend(running.keys());
        }
        if running.keys().eq(&owned) {
            continue;
        }
        tracing::info!("this instance now owns {} of {slots} slots: {owned:?}", owned.len());
        assignment.set_owned(&owned);
        health.fitness().inabilities.retain(|slot, _| owned.contains(slot));
        // Nobody waits for a former owner: the next one fences it.
        for (_, lost) in running.extract_if(.., |slot, _| !owned.contains(slot)) {
            lost.iter().for_each(|(signal, _)| signal.stop());
        }
        // An instance that has joined waits for each import to be read again.
        running.get(&0).into_iter().flatten().for_each(|(signal, _)| signal.wake());
        for slot in owned {
            running.entry(slot).or_insert_with(|| start(slot));
        }
    }
    let all: SlotThreads = running.into_values().flatten().collect();
    all.iter().for_each(|(signal, _)| signal.stop());
    let deadline = Instant::now() + HANDOVER;
    all.into_iter().for_each(|(_, thread)| join_by(deadline, thread));
    assignment.set_owned(&BTreeSet::new());
    health.fitness().inabilities.clear();
    Ok(())
}
