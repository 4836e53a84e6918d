//! The publishing side. The consumer group assigns the slots, and each that this instance owns gets a thread.

mod dead_letters;
mod driver;
mod ownership;
mod read_back;

use std::{
    collections::BTreeMap,
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};

use assent_engine::{CatchUp, Sabotage};
use assent_kafka::Group;

use self::ownership::Ownership;
pub(crate) use self::{dead_letters::DeadLetters, driver::Driver};
use crate::{Settings, StreamError, sabotage, signal::Signal, threads::join_by, warning::RepeatedWarning};

const POLL: Duration = Duration::from_millis(50);
const HANDOVER: Duration = Duration::from_secs(2);

/// The threads that work for one slot, each with the signal that stops it.
type SlotThreads = Vec<(Signal, Option<JoinHandle<()>>)>;

pub(crate) fn follow_assignment(
    settings: &Arc<Settings>,
    driver: &Arc<Driver>,
    letters: &Arc<DeadLetters>,
) -> Result<(), StreamError> {
    let Driver { log, assignment, threads, .. } = &**driver;
    // Slots that were taken while the view catches up would have their removals held up for that long.
    let mut catch_up = CatchUp::at_start(&log.freshness(), settings.tuning.max_staleness, Instant::now());
    let group = Arc::new(Group::connect(&settings.connection, settings.tuning.session_timeout)?);
    while !catch_up.is_over(&log.freshness(), Instant::now()) {
        if !threads.stop.pause(Duration::from_millis(10)) {
            return Ok(());
        }
    }
    if catch_up.is_whole(&log.freshness()) {
        tracing::info!("the view has caught up");
    }
    group.join()?;

    let slots = assignment.slots().unwrap_or(1);
    let ownership = |slot| Ownership::new(settings.clone(), &driver.instance, (slot, slots), Arc::downgrade(&group));
    let start = |slot: u16| {
        let (own, driver) = (ownership(slot), driver.clone());
        let mut started = vec![(own.signal.clone(), threads.spawn(&format!("slot-{slot}"), move || driver.run(own)))];
        if slot == 0 {
            let (own, letters) = (ownership(slot), letters.clone());
            started.push((own.signal.clone(), threads.spawn("dead-letters", move || letters.run(own))));
        }
        started
    };
    let (mut running, mut warning) = (BTreeMap::<u16, SlotThreads>::new(), RepeatedWarning::default());
    while !threads.stop.is_stopped() {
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
        // Nobody waits for a former owner: the next one fences it.
        for (_, lost) in running.extract_if(.., |slot, _| !owned.contains(slot)) {
            lost.iter().for_each(|(signal, _)| signal.stop());
        }
        for slot in owned {
            running.entry(slot).or_insert_with(|| start(slot));
        }
    }
    let all: SlotThreads = running.into_values().flatten().collect();
    all.iter().for_each(|(signal, _)| signal.stop());
    let deadline = Instant::now() + HANDOVER;
    all.into_iter().for_each(|(_, thread)| join_by(deadline, thread));
    Ok(())
}
