//! The time from a withdrawal's acknowledgement to its tombstone, under steady traffic.
//!
//! The (person, dataset) pairs form a ring, of which one half consents. Step `n` withdraws pair `n` and grants the
//! pair opposite, so every event changes a dataset and every withdrawal has exactly one tombstone.

use std::{
    collections::HashMap,
    io,
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use parking_lot::Mutex;
use rdkafka::{
    ClientContext, Message, Offset,
    producer::{BaseRecord, DeliveryResult, ProducerContext, ThreadedProducer},
};
use serde_json::{Value, json};

use crate::{
    event::{Event, Status, now},
    kafka::{Buffers, Cluster, PATIENCE, send_events},
    observe::{check_value, person_in_key},
    stats::{mix, percentiles},
};

/// Events go out in bursts this far apart, as from a producer with librdkafka's default linger.
const TICK: Duration = Duration::from_millis(5);
const NO_STEP: usize = usize::MAX;

#[derive(clap::Args)]
pub struct Driver {
    #[command(flatten)]
    cluster: Cluster,
    /// The consent topic
    #[arg(long)]
    topic: String,
    /// A dataset's topic is this, followed by its purpose
    #[arg(long)]
    dataset_prefix: String,
    #[arg(long, num_args = 1..)]
    purposes: Vec<String>,
    #[arg(long)]
    people: usize,
    /// Events a second
    #[arg(long)]
    rate: u32,
    /// Withdraw under a linked identifier, which is this and the person's number
    #[arg(long, default_value = "")]
    identifier_prefix: String,
}

#[derive(Default)]
struct Ledger {
    /// By step.
    withdrawals: Vec<Withdrawal>,
    /// By pair: whether the dataset has the observation.
    present: Vec<bool>,
    is_flowing: bool,
    failure: Option<String>,
}

#[derive(Default)]
struct Withdrawal {
    acknowledged: Option<Instant>,
    removed: Option<Instant>,
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Ledger>>);

impl ClientContext for Shared {}

impl ProducerContext for Shared {
    type DeliveryOpaque = usize;

    fn delivery(&self, result: &DeliveryResult<'_>, step: usize) {
        let mut ledger = self.0.lock();
        match (result, ledger.withdrawals.get_mut(step)) {
            (Err((error, _)), _) => ledger.failure = Some(format!("an event was lost: {error}")),
            (Ok(_), Some(withdrawal)) => withdrawal.acknowledged = Some(Instant::now()),
            (Ok(_), None) => {}
        }
    }
}

impl Shared {
    fn steps(&self) -> usize {
        self.0.lock().withdrawals.len()
    }

    fn note(&self, result: Result<()>) {
        if let Err(error) = result {
            self.0.lock().failure = Some(format!("{error:#}"));
        }
    }

    fn wait<T>(&self, what: &str, done: impl Fn(&Ledger) -> Option<T>) -> Result<T> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            thread::sleep(Duration::from_millis(100));
            let ledger = self.0.lock();
            if let Some(failure) = &ledger.failure {
                bail!("{failure}");
            } else if let Some(result) = done(&ledger) {
                return Ok(result);
            }
        }
        bail!("gave up waiting for {what}")
    }
}

impl Driver {
    /// Prints a line when it is ready. On standard input, `start` and `stop` enclose the traffic, and `open` and `close`
    /// the withdrawals to be timed. At the input's end it stops the traffic, and fails unless the datasets come to hold just who consents.
    pub fn run(&self) -> Result<Value> {
        let (shared, sending, watching) = (Shared::default(), AtomicBool::new(true), AtomicBool::new(true));
        shared.0.lock().present = vec![false; self.pairs()];
        let grants = (0..self.pairs() / 2).map(|pair| self.event(pair, Status::Given));
        send_events(&self.cluster, &self.topic, grants)?;
        thread::scope(|scope| {
            scope.spawn(|| shared.note(self.watch(&shared, &watching)));
            let settle = || shared.wait("the datasets to hold just who consents", |ledger| self.is_exact(ledger));
            let result = settle().and_then(|()| {
                let sender = scope.spawn(|| self.send(&shared, &sending).map_err(|error| shared.note(Err(error))));
                println!("{}", json!({ "ready": true }));
                let timed = time_windows(&shared);
                sending.store(false, Relaxed);
                let _producer = sender.join();
                timed.and_then(|()| settle())
            });
            watching.store(false, Relaxed);
            result.map(|()| json!({ "exact": true }))
        })
    }

    fn pairs(&self) -> usize {
        self.people * self.purposes.len()
    }

    /// Neighbouring pairs differ in person and in dataset, so that no system can fold them into one change.
    fn event(&self, step: usize, status: Status) -> Event<'_> {
        let (row, dataset) = (step % self.pairs() / self.purposes.len(), step % self.purposes.len());
        let (person, at) = ((row + self.shift(dataset)) % self.people, now());
        let (purpose, serial) = (Some(self.purposes[dataset].as_str()), mix(at as u64) ^ step as u64);
        Event { person: person as u64, status, purpose, at, until: None, serial, source: "preference-centre" }
    }

    fn pair(&self, person: usize, dataset: usize) -> usize {
        (person + self.people - self.shift(dataset)) % self.people * self.purposes.len() + dataset
    }

    fn shift(&self, dataset: usize) -> usize {
        dataset * self.people / self.purposes.len()
    }

    fn is_exact(&self, ledger: &Ledger) -> Option<()> {
        let (first, pairs) = (ledger.withdrawals.len(), self.pairs());
        (0..pairs).all(|place| ledger.present[(first + place) % pairs] == (place < pairs / 2)).then_some(())
    }

    /// Keeps to the schedule whatever the system under test does. Returns the producer, which may still be sending.
    fn send(&self, shared: &Shared, going: &AtomicBool) -> Result<ThreadedProducer<Shared>> {
        let mut config = self.cluster.producer_config();
        let producer: ThreadedProducer<Shared> = config.set("linger.ms", "1").create_with_context(shared.clone())?;
        let (mut began, mut buffers) = ((Instant::now(), 0), Buffers::default());
        while going.load(Relaxed) {
            if !shared.0.lock().is_flowing {
                thread::sleep(10 * TICK);
                began = (Instant::now(), shared.steps());
                continue;
            }
            let due = began.1 + (began.0.elapsed().as_secs_f64() * f64::from(self.rate) / 2.0) as usize;
            for step in shared.steps()..due {
                shared.0.lock().withdrawals.push(Withdrawal::default());
                let grant = self.event(step + self.pairs() / 2, Status::Given);
                for (event, tag) in [(self.event(step, Status::Withdrawn), step), (grant, NO_STEP)] {
                    let prefix = if tag == NO_STEP { "" } else { &self.identifier_prefix };
                    let (key, value) = buffers.encode_under(prefix, &event, self.cluster.fingerprint)?;
                    let record = BaseRecord::with_opaque_to(&self.topic, tag).key(key).payload(value);
                    producer.send(record).map_err(|(error, _)| error)?;
                }
            }
            thread::sleep(TICK);
        }
        Ok(producer)
    }

    fn watch(&self, shared: &Shared, going: &AtomicBool) -> Result<()> {
        let topics: Vec<_> = self.purposes.iter().map(|purpose| format!("{}{purpose}", self.dataset_prefix)).collect();
        let datasets: HashMap<&str, usize> = topics.iter().map(String::as_str).zip(0..).collect();
        let (consumer, _) = self.cluster.consumer(&topics, Offset::Beginning, false)?;
        let mut laps = vec![0; self.pairs()];
        while going.load(Relaxed) {
            let Some(message) = consumer.poll(Duration::from_millis(100)).transpose()? else { continue };
            let (seen, person) = (Instant::now(), person_in_key(message.key())?);
            let pair = self.pair(person as usize, datasets[message.topic()]);
            let mut ledger = shared.0.lock();
            ledger.present[pair] = message.payload().is_some();
            if let Some(value) = message.payload() {
                check_value(person, value)?;
            } else {
                let withdrawal = ledger.withdrawals.get_mut(laps[pair] * self.pairs() + pair);
                withdrawal.context("a tombstone came for a person who had not withdrawn")?.removed = Some(seen);
                laps[pair] += 1;
            }
        }
        Ok(())
    }
}

fn time_windows(shared: &Shared) -> Result<()> {
    let mut opened = (Instant::now(), 0);
    for line in io::stdin().lines() {
        match line?.as_str() {
            word @ ("start" | "stop") => shared.0.lock().is_flowing = word == "start",
            "open" => opened = (Instant::now(), shared.steps()),
            "close" => {
                let (seconds, steps) = (opened.0.elapsed().as_secs_f64(), opened.1..shared.steps());
                let times = shared.wait("every withdrawal's tombstone", |ledger| latencies(ledger, steps.clone()))?;
                let mut result = percentiles(times);
                result["rate"] = json!(steps.len() as f64 * 2.0 / seconds);
                println!("{result}");
            }
            other => bail!("{other:?} is none of `start`, `stop`, `open` and `close`"),
        }
    }
    Ok(())
}

fn latencies(ledger: &Ledger, steps: Range<usize>) -> Option<Vec<Duration>> {
    let time = |withdrawal: &Withdrawal| Some(withdrawal.removed?.saturating_duration_since(withdrawal.acknowledged?));
    // From the back, where an unfinished one is found at once.
    ledger.withdrawals[steps].iter().rev().map(time).collect()
}
