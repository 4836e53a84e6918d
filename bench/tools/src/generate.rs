//! Seeded consent events, the table that goes with them, and a plain model of who consents.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use rdkafka::producer::BaseRecord;
use serde_json::{Value, json};

use crate::{
    event::{Event, Status, now},
    kafka::{Cluster, Writer, send_events},
    stats::{digest, mix},
};

const PURPOSES: [&str; 4] = ["newsletter", "analytics", "ads", "research"];
const SOURCES: [&str; 4] = ["signup-form", "checkout", "preference-centre", "mobile-app"];
const START_OF_2025: i64 = 1_735_689_600_000_000;
const DAY: i64 = 86_400_000_000;
/// Events are 100 ms apart, and shuffled within blocks of this many: up to two hours late.
const BLOCK: u64 = 1 << 16;
/// A prime, so that multiplying by it shuffles any smaller range.
const SHUFFLE: u64 = 2_654_435_761;

#[derive(clap::Args)]
pub struct Log {
    #[command(flatten)]
    cluster: Cluster,
    #[arg(long)]
    events: u64,
    #[arg(long)]
    people: u64,
    /// Send the events here, in Avro
    #[arg(long, required_unless_present = "jsonl")]
    topic: Option<String>,
    /// Write the events here
    #[arg(long, conflicts_with = "topic")]
    jsonl: Option<PathBuf>,
    /// Write the table here, as CSV
    #[arg(long)]
    table: PathBuf,
    /// Give rows to this many people who consent and to a few who do not, instead of to everybody
    #[arg(long)]
    observations: Option<usize>,
}

impl Log {
    pub fn run(&self) -> Result<Value> {
        let (mut latest, present) = (vec![(i64::MIN, false); self.people as usize], now());
        let mut events = (0..self.events).map(|serial| self.event(serial)).inspect(|event| {
            let person = &mut latest[event.person as usize];
            if event.purpose.is_none_or(|purpose| purpose == PURPOSES[0]) && event.at > person.0 {
                *person = (event.at, event.status == Status::Given && event.until.is_none_or(|end| end > present));
            }
        });
        match &self.topic {
            Some(topic) => send_events(&self.cluster, topic, events)?,
            None => {
                let mut file = BufWriter::new(File::create(self.jsonl.as_ref().context("give --jsonl")?)?);
                events.try_for_each(|event| event.write_json(&mut file))?;
                file.flush()?;
            }
        }
        self.write_table(latest.iter().map(|&(_, consents)| consents))
    }

    /// Everybody first signs up. No two events have the same time, so the model needs no rule for ties.
    fn event(&self, serial: u64) -> Event<'static> {
        let roll = |die: u64, sides: u64| mix(serial * 8 + die) % sides;
        let signs_up = serial < self.people;
        let person = if signs_up { serial * SHUFFLE % self.people } else { roll(0, self.people) };
        let purpose = Some(PURPOSES[if signs_up { 0 } else { roll(1, 4) as usize }]);
        let (status, purpose) = match roll(2, 100) {
            0..10 => (Status::Refused, purpose),
            10..22 if !signs_up => (Status::Withdrawn, purpose),
            22..24 if !signs_up => (Status::Withdrawn, None),
            _ => (Status::Given, purpose),
        };
        let at = START_OF_2025 + (serial ^ (mix(serial / BLOCK) % BLOCK)) as i64 * 100_000;
        // An end is long past or far ahead, so that kept data gives the same result on any day.
        let until = match roll(3, 100) {
            0..5 if status == Status::Given => Some(at + 30 * DAY),
            5..20 if status == Status::Given => Some(at + 50 * 365 * DAY),
            _ => None,
        };
        Event { person, status, purpose, at, until, serial, source: SOURCES[roll(4, 4) as usize] }
    }

    fn write_table(&self, consents: impl Iterator<Item = bool>) -> Result<Value> {
        let mut file = BufWriter::new(File::create(&self.table)?);
        let (mut expected, mut rows) = (Vec::new(), 0);
        writeln!(file, "id,email")?;
        for (person, consents) in (0u64..).zip(consents) {
            if Some(expected.len()) == self.observations {
                break;
            }
            if consents || self.observations.is_none() || person % 20 == 0 {
                writeln!(file, "{person},user_{person}@example.org")?;
                rows += 1;
            }
            expected.extend(consents.then_some(person));
        }
        file.flush()?;
        ensure!(self.observations.is_none_or(|wanted| wanted == expected.len()), "too few people consent");
        Ok(json!({ "rows": rows, "digest": digest(expected.into_iter()) }))
    }
}

#[derive(clap::Args)]
pub struct Uniform {
    #[command(flatten)]
    cluster: Cluster,
    #[arg(long)]
    topic: String,
    /// The people are numbered from 0
    #[arg(long)]
    people: u64,
    #[arg(long)]
    status: Status,
    /// One event for each of these; by default one that names none
    #[arg(long, num_args = 1..)]
    purposes: Vec<String>,
    /// Send it all this many times, with new times and ids
    #[arg(long, default_value_t = 1)]
    rounds: u64,
    /// Spread the consents' ends over the second that begins at this epoch second
    #[arg(long)]
    ending: Option<i64>,
}

impl Uniform {
    pub fn run(&self) -> Result<Value> {
        let (first_serial, each) = (mix(now() as u64), self.purposes.len().max(1) as u64);
        let events = (0..self.rounds * self.people * each).map(|index| Event {
            person: index / each % self.people,
            status: self.status,
            purpose: self.purposes.get((index % each) as usize).map(String::as_str),
            at: now(),
            until: self.ending.map(|second| second * 1_000_000 + (mix(index) % 1_000_000) as i64),
            serial: first_serial.wrapping_add(index),
            source: SOURCES[0],
        });
        send_events(&self.cluster, &self.topic, events)?;
        Ok(digest(0..self.people))
    }
}

#[derive(clap::Args)]
pub struct Rows {
    #[command(flatten)]
    cluster: Cluster,
    #[arg(long)]
    table: PathBuf,
    #[arg(long)]
    topic: String,
}

impl Rows {
    pub fn run(&self) -> Result<Value> {
        let (table, writer) =
            (fs::read_to_string(&self.table)?, Writer::new(self.cluster.producer_config(), &self.topic)?);
        let mut rows = 0;
        for (id, email) in table.lines().skip(1).filter_map(|line| line.split_once(',')) {
            writer.send(BaseRecord::to(&self.topic).key(id.as_bytes()).payload(email.as_bytes()))?;
            rows += 1;
        }
        writer.drain()?;
        Ok(json!({ "rows": rows }))
    }
}
