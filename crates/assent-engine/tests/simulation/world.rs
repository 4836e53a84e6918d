//! One run: traffic and faults for a minute, and then quiet until everything has settled.

use std::{
    cell::OnceCell,
    collections::BTreeMap,
    hash::{DefaultHasher, Hash, Hasher},
    time::Instant,
};

use assent_engine::{Record, Sabotage};
use assent_view::View;
use fastrand::Rng;

use crate::{
    DATASETS, MS, SECOND, SKEW, SLOTS, Time,
    checker::Checker,
    faults::{Fault, Faults},
    group::Group,
    inputs::{Inputs, PARTITIONS},
    instance::Instance,
    kafka::{Call, Kafka},
    needs::{CUBES, Compiled, KINDS},
    trace,
};

const TROUBLE: Time = 60 * SECOND;
/// A quarantine and a transaction's timeout must both fit.
const PATIENCE: Time = 90 * SECOND;
const DAY: i64 = 86_400_000_000;
const MOST_VIEWS: usize = 32;

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    pub violation: Option<String>,
    pub faults: BTreeMap<Fault, u64>,
    pub steps: u64,
    pub records: u64,
    /// Of every record, and when it was delivered.
    pub digest: u64,
}

/// All that is outside the instances.
pub struct Cluster {
    pub now: Time,
    /// Stands for time zero. Its value has no effect.
    pub origin: Instant,
    pub rng: Rng,
    pub sabotage: Option<Sabotage>,
    pub faults: Faults,
    pub inputs: Inputs,
    pub cubes: &'static [Compiled],
    pub source_down_until: Time,
    pub kafka: Kafka,
    pub group: Group,
    /// Requests that are still on their way, and when each arrives.
    pub late: Vec<(Time, Call)>,
}

struct World<'v> {
    cluster: Cluster,
    instances: Vec<Instance<'v>>,
    unused_views: std::slice::Iter<'v, OnceCell<View>>,
    processes: u32,
    checker: Checker,
    /// When the coordinator and the forms next act.
    coordinator_due: Time,
    traffic_due: Time,
    /// The longest pause in the traffic.
    traffic_pause: Time,
    steps: u64,
    digest: DefaultHasher,
}

impl Cluster {
    /// Between two steps of a thread.
    pub fn pause(&mut self) -> Time {
        let longest = if self.rng.u8(..4) == 0 { 50 * MS } else { MS };
        self.rng.u64(1..longest)
    }

    pub fn any_skew(&mut self) -> i64 {
        if self.rng.bool() { 0 } else { self.rng.i64(-SKEW.cast_signed()..=SKEW.cast_signed()) }
    }
}

pub fn simulate(seed: u64, sabotage: Option<Sabotage>) -> Outcome {
    let (mut rng, views) = (Rng::with_seed(seed), [const { OnceCell::new() }; MOST_VIEWS]);
    let (mut kafka, instances, traffic_pause) =
        (Kafka::default(), rng.usize(1..=3), [100 * MS, 400 * MS, 2 * SECOND][rng.usize(..3)]);
    kafka.refuses_express = rng.u8(..10) == 0;
    #[allow(clippy::disallowed_methods)]
    let origin = Instant::now();
    let (faults, inputs, group, late) =
        (Faults::new(&mut rng), Inputs::new(&mut rng, seed % 2 == 1), Group::default(), Vec::new());
    // A missing safeguard shows soonest where most rows are in.
    let kind = if sabotage.is_some() { 0 } else { (seed / 2) as usize % KINDS.len() };
    let cluster = Cluster {
        now: 0,
        origin,
        rng,
        sabotage,
        faults,
        inputs,
        cubes: &CUBES[kind],
        source_down_until: 0,
        kafka,
        group,
        late,
    };
    let mut world = World {
        cluster,
        instances: Vec::new(),
        unused_views: views.iter(),
        processes: 0,
        checker: Checker::new(KINDS[kind]),
        coordinator_due: 0,
        traffic_due: 1,
        traffic_pause,
        steps: 0,
        digest: DefaultHasher::new(),
    };
    (0..instances).for_each(|place| world.restart(place, false));
    let violation = world.run().err().map(|violation| format!("at {} µs, {violation}", world.cluster.now));
    Outcome {
        violation,
        faults: world.cluster.faults.struck,
        steps: world.steps,
        records: world.checker.records,
        digest: world.digest.finish(),
    }
}

impl World<'_> {
    fn run(&mut self) -> Result<(), String> {
        self.run_until(TROUBLE)?;
        (self.cluster.faults.is_over, self.traffic_due) = (true, Time::MAX);
        // One of several may stay unfit, and the others must then do its work.
        let stays_unfit = usize::from(self.instances.len() > 1);
        for Instance { process, .. } in &mut self.instances[stays_unfit..] {
            (process.skew, process.is_refused) = (process.skew - process.measured_skew().0, false);
        }
        self.cluster.inputs.end_transaction(true, self.cluster.now + 3);
        let last_request = self.cluster.late.iter().map(|(arrives, _)| *arrives).fold(TROUBLE, Time::max);
        let quiet = self.cluster.inputs.last_timer().max(last_request) + SKEW;
        self.run_until(quiet)?;
        loop {
            self.run_until(self.cluster.now + SECOND)?;
            match self.checker.settled(&self.cluster.kafka, &self.cluster.inputs, self.cluster.now) {
                Err(_) if self.cluster.now < quiet + PATIENCE => {}
                outcome => return outcome,
            }
        }
    }

    fn run_until(&mut self, end: Time) -> Result<(), String> {
        while self.cluster.now < end {
            self.step();
            self.steps += 1;
            for records in std::mem::take(&mut self.cluster.kafka.delivered) {
                records.iter().for_each(|(to, record)| (self.cluster.now, to, &record.key).hash(&mut self.digest));
                self.checker.delivered(records, &mut self.cluster.kafka.aborted, &self.cluster.inputs)?;
            }
        }
        Ok(())
    }

    /// Whoever is due first takes one step.
    fn step(&mut self) {
        let cluster = &mut self.cluster;
        let ((thread_due, thread), place) = self.instances.iter().map(Instance::next).zip(0..).min().unwrap();
        let late = cluster.late.iter().map(|(arrives, _)| *arrives).zip(0..).min();
        let due = [thread_due, self.coordinator_due, self.traffic_due]
            .into_iter()
            .chain(late.map(|(arrives, _)| arrives))
            .min()
            .unwrap();
        cluster.now = cluster.now.max(due);
        if let Some((_, index)) = late.filter(|(arrives, _)| *arrives == due) {
            let (_, call) = cluster.late.swap_remove(index);
            // Nobody waits for its answer any more.
            let _ = cluster.receive(&call);
        } else if self.coordinator_due == due {
            cluster.kafka.coordinate(&mut cluster.rng, cluster.now);
            self.coordinator_due = cluster.now + SECOND;
        } else if self.traffic_due == due {
            cluster.inputs.act(&mut cluster.rng, cluster.now);
            self.instances.iter_mut().for_each(|instance| instance.fetch(cluster.now + 3 + cluster.pause()));
            // Now and then it comes in a burst.
            let longest = if cluster.rng.bool() { 5 * MS } else { self.traffic_pause };
            self.traffic_due = cluster.now + cluster.rng.u64(10..longest);
        } else if let Some(fault) = cluster.faults.of_step(&mut cluster.rng) {
            self.strike(fault, place, thread);
        } else {
            self.instances[place].step(thread, cluster);
            if self.instances[place].is_stopping && self.instances[place].slots.is_empty() {
                self.restart(place, true);
            }
        }
        if self.coordinator_due > self.cluster.now + 2 * MS && self.cluster.kafka.has_unwritten_markers() {
            self.coordinator_due = self.cluster.now + self.cluster.rng.u64(1..=2 * MS);
        }
    }

    /// Just before this thread's step.
    fn strike(&mut self, fault: Fault, place: usize, thread: usize) {
        let (cluster, instance) = (&mut self.cluster, &mut self.instances[place]);
        let (until, slot, dataset) = (
            cluster.now + cluster.rng.u64(..6 * SECOND),
            cluster.rng.u16(..SLOTS),
            cluster.rng.usize(..DATASETS.len()),
        );
        trace(cluster.now, format_args!("{fault:?} strikes process {}", instance.process.id));
        match fault {
            Fault::Crash => self.restart(place, true),
            Fault::CrashAndLoseView => self.restart(place, false),
            Fault::Stop => instance.stop(cluster.now),
            Fault::Freeze => instance.frozen_until = until + cluster.rng.u64(..8 * SECOND),
            Fault::Stall => instance.stall(thread, cluster.now + cluster.rng.u64(..SECOND)),
            Fault::Takeover => cluster.group.rebalance(slot),
            Fault::ClockJump => instance.process.skew = cluster.any_skew(),
            Fault::WrongClock => instance.process.skew = [DAY, -DAY, -10_000_000][cluster.rng.usize(..3)],
            Fault::RefusedProcess => instance.process.is_refused = !instance.process.is_refused,
            Fault::SourceOutage => cluster.source_down_until = until,
            Fault::StuckPartition => instance.stuck = (cluster.rng.usize(..PARTITIONS), until),
            Fault::InboxOverflow => {
                instance.slots.iter_mut().for_each(|slot| (slot.changes, slot.has_overflowed) = (Vec::new(), true))
            }
            Fault::ForbiddenTopic => cluster.kafka.forbidden = Some((dataset, until)),
            Fault::Compaction => cluster.kafka.partitions.values_mut().for_each(|partition| partition.compact()),
            Fault::ForeignRecord => {
                let (to, key) = ((Some(dataset), slot.into()), format!("foreign-{}", cluster.now).into_bytes());
                let record = Record { key, value: Some(Vec::new()), headers: [None, None, None] };
                cluster.kafka.partitions.entry(to).or_default().append_plain(record.clone());
                self.checker.foreign_record(to, record);
            }
            Fault::LostRequest | Fault::LostAnswer | Fault::LateRequest | Fault::RepeatedRequest => unreachable!(),
        }
    }

    /// Puts a new process in this place. Once the run's views are used up, it keeps the old one in any case.
    fn restart(&mut self, place: usize, keeps_view: bool) {
        let new = (!keeps_view).then(|| self.unused_views.next()).flatten();
        let (view, kept) = match new {
            Some(cell) => (cell.get_or_init(|| View::in_memory_with_seed(self.cluster.rng.u64(..))), None),
            None => {
                let old = &self.instances[place].process;
                (old.view, Some((old.positions.clone(), old.requests.clone())))
            }
        };
        self.processes += 1;
        let instance = Instance::start(self.processes, view, kept, &mut self.cluster);
        if place < self.instances.len() { self.instances[place] = instance } else { self.instances.push(instance) }
    }
}
