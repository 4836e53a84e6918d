//! Runs several real engines against a model of Kafka, on virtual time, in one thread, from a seed.
//! docs/guarantees.md says what is checked, and what the model leaves out.
#![allow(clippy::unwrap_used)]

mod checker;
mod faults;
mod group;
mod inputs;
mod instance;
mod kafka;
mod links;
mod needs;
mod producer;
mod slot_thread;
mod world;

use std::{collections::BTreeMap, ops::Range, sync::LazyLock};

use assent_engine::Sabotage;

use crate::world::{Outcome, simulate};

/// Virtual time, in microseconds since the start of a run.
type Time = u64;
const MS: Time = 1000;
const SECOND: Time = 1000 * MS;

const SLOTS: u16 = 2;
const DATASETS: [&str; 2] = ["news", "ads"];
const PEOPLE: u8 = 10;
const ADDRESSES: u8 = 8;
const PHONES: u8 = 6;
/// The most that an instance's clock differs from the brokers' without that being measured.
const SKEW: Time = 2 * SECOND;

fn setting(name: &str) -> Option<u64> {
    std::env::var(name).ok().map(|text| text.parse().unwrap())
}

/// Tells what happens, where one seed is replayed.
fn trace(now: Time, what: std::fmt::Arguments<'_>) {
    static IS_REPLAY: LazyLock<bool> =
        LazyLock::new(|| setting("ASSENT_SEED").is_some() && setting("ASSENT_FAULTS").is_none());
    if *IS_REPLAY {
        println!("{now:>10} µs: {what}");
    }
}

fn check(seed: u64) -> Outcome {
    let outcome = simulate(seed, None);
    if let Some(violation) = &outcome.violation {
        panic!(
            "seed {seed}: {violation}\nReplay it: ASSENT_SEED={seed} cargo test -p assent-engine --test simulation promises -- --nocapture"
        );
    }
    outcome
}

/// `ASSENT_FAULTS` makes it run until so many have struck, from the seed `ASSENT_SEED` on. That alone runs one seed.
#[test]
fn the_promises_hold_under_faults_and_everything_settles() {
    let (first, least_faults) = (setting("ASSENT_SEED"), setting("ASSENT_FAULTS"));
    let seeds = match (first, least_faults) {
        (first, Some(_)) => first.unwrap_or(0)..u64::MAX,
        (Some(seed), None) => seed..seed + 1,
        (None, None) => 0..100,
    };
    let (mut faults, mut runs, mut steps, mut records) = (BTreeMap::<_, u64>::new(), 0, 0, 0);
    for seed in seeds {
        let outcome = check(seed);
        outcome.faults.iter().for_each(|(fault, count)| *faults.entry(*fault).or_default() += count);
        (runs, steps, records) = (runs + 1, steps + outcome.steps, records + outcome.records);
        if least_faults.is_some_and(|least| faults.values().sum::<u64>() >= least) {
            break;
        }
    }
    println!(
        "{} faults in {runs} runs of {steps} steps; {records} records checked\n{faults:#?}",
        faults.values().sum::<u64>()
    );
    assert!(runs == 1 || faults.len() == faults::Fault::KINDS, "some kind of fault never struck");
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 0..3 {
        assert_eq!(simulate(seed, None), simulate(seed, None));
    }
    assert_ne!(simulate(0, None).digest, simulate(1, None).digest);
}

#[track_caller]
fn is_caught(sabotage: Sabotage, seeds: Range<u64>, says: &str) {
    let mut violations = seeds.filter_map(|seed| Some((seed, simulate(seed, Some(sabotage)).violation?)));
    let (seed, violation) = violations.find(|(_, violation)| violation.contains(says)).expect("no seed has caught it");
    println!("{sabotage:?} is caught by seed {seed}: {violation}");
}

#[test]
fn it_catches_an_engine_that_writes_no_tombstones() {
    is_caught(Sabotage::Removals, 0..5, "stays in");
}

#[test]
fn it_catches_owners_that_do_not_fence_each_other() {
    is_caught(Sabotage::Fencing, 0..20, "repeats");
}

#[test]
fn it_catches_an_owner_that_reads_a_partition_back_without_fencing_it() {
    is_caught(Sabotage::PartitionFence, 120..420, "repeats");
}

#[test]
fn it_catches_an_instance_that_trusts_its_own_clock() {
    is_caught(Sabotage::ClockCheck, 300..600, "is added without consent");
}

#[test]
fn it_catches_aborted_records_that_are_not_made_up_for() {
    is_caught(Sabotage::AbortedRecords, 0..300, "read_uncommitted");
}

#[test]
fn it_catches_a_sweep_that_adds_from_a_view_which_is_partway_through_a_transaction() {
    is_caught(Sabotage::WholeTransactions, 88..388, "is added without consent");
}
