//! Asserts the promises of docs/guarantees.md. It has its own model of the rule, and sees only what a consumer could.

use std::collections::{BTreeMap, BTreeSet};

use assent_core::Timestamp;
use assent_engine::Record;
use serde::Deserialize;

use crate::{
    DATASETS, SKEW, SLOTS, Time,
    inputs::{Event, Inputs, Name, PARTITIONS, Row},
    instance::{INPUT_TOPICS, timestamp},
    kafka::{Bytes, Kafka, TopicPartition},
    links::Links,
    needs::{Needs, OF_COLUMN, collected},
};

#[derive(Clone, Deserialize)]
struct Manifest {
    dataset: String,
    partition: i32,
    state: String,
    observations: usize,
    request_offset: usize,
    input_offsets: BTreeMap<String, BTreeMap<usize, i64>>,
    fresh_as_of: Option<Timestamp>,
}

/// What a partition's manifests have claimed to know so far.
#[derive(Clone, Default)]
struct Claims {
    /// By partition, of the consents and the links.
    events: BTreeMap<usize, i64>,
    revisions: usize,
    /// By the brokers' clock: all that was acknowledged by then is known, and all that was due by then is done.
    time: Time,
    request_time: Time,
}

#[derive(Default)]
struct Partition {
    rows: BTreeMap<Bytes, Bytes>,
    claims: Claims,
    manifest: Option<Manifest>,
    /// Whether somebody else has written to it. Its counts cannot be right until the owner has noticed.
    has_foreign_records: bool,
}

pub struct Checker {
    needs: [Needs; 2],
    partitions: BTreeMap<TopicPartition, Partition>,
    pub records: u64,
}

impl Manifest {
    fn offsets(&self, input: usize) -> impl Iterator<Item = (usize, i64)> {
        self.input_offsets.get(INPUT_TOPICS[input]).into_iter().flatten().map(|(partition, next)| (*partition, *next))
    }
}

impl Claims {
    fn raise(&mut self, manifest: &Manifest, inputs: &Inputs) {
        for (partition, next) in
            manifest.offsets(0).chain(manifest.offsets(3).map(|(own, next)| (PARTITIONS + own, next)))
        {
            self.events.entry(partition).and_modify(|known| *known = next.max(*known)).or_insert(next);
        }
        self.revisions = manifest.offsets(1).fold(self.revisions, |known, (_, next)| known.max(next as usize));
        let fresh = manifest.fresh_as_of.map_or(0, |time| time.since(timestamp(0)).as_micros() as Time);
        // The clock that dated the manifest may have been fast, and the one that ends consents slow.
        self.time = self.time.max(fresh.saturating_sub(2 * SKEW));
        self.request_time = self.request_time.max(inputs.requests[manifest.request_offset].at);
    }

    fn knows(&self, no: &Event) -> bool {
        no.committed.is_some_and(|time| {
            time < self.time || self.events.get(&no.partition).is_some_and(|next| no.offset < *next)
        })
    }

    /// The same for all that the record needs.
    fn permit_record(&self, needs: Needs, (row, has_extra): (Row, bool), inputs: &Inputs, is_new: bool) -> bool {
        let mut purposes = needs.purposes.iter().copied().chain(has_extra.then_some(OF_COLUMN));
        // A time of collection is checked once all is known. Until then some yes must be from before it.
        let is_early = |event: &Event| event.is_yes && event.at <= collected(row.year);
        purposes.all(|purpose| {
            self.permit(purpose, row, inputs, is_new)
                && (!needs.has_collection_time || answers(purpose, inputs).any(is_early))
        })
    }

    /// Whether some yes that may count for the row's person is outvoted by nothing that the partition must know of.
    fn permit(&self, dataset: usize, row: Row, inputs: &Inputs, is_new: bool) -> bool {
        let (person, links) = (Name::Person(row.person), Links::new(inputs, |event| self.knows(event)));
        let names = links.yeses_for(person, Time::MAX);
        answers(dataset, inputs).filter(|event| event.is_yes && names.contains(&event.name)).any(|yes| {
            // Whoever adds a row knows all that was committed by the time of the yes, and of the links that it crosses.
            let holds_at = |horizon: Time| {
                let must_know = |event: &Event| {
                    self.knows(event) || (is_new && event.committed <= Some(horizon.max(self.request_time)))
                };
                let links = Links::new(inputs, must_know);
                let until = links.noes_for(person);
                let is_against = |no: &Event| {
                    !no.is_yes && (until.get(&no.name) >= Some(&no.at) || no.name == Name::Address(row.address))
                };
                !answers(dataset, inputs).take_while(|no| no.at > yes.at).any(|no| is_against(no) && must_know(no))
                    && links.yeses_for(person, if is_new { horizon } else { Time::MAX }).contains(&yes.name)
                    && !links.is_for_nobody(yes)
            };
            let is_revised =
                inputs.revisions[..self.revisions].iter().any(|from| (yes.at + 1..=self.time).contains(from));
            let later = links.verifications().filter(|time| is_new && Some(*time) > yes.committed);
            yes.ends.is_none_or(|end| end > self.time)
                && !is_revised
                && yes.committed.into_iter().chain(later).any(holds_at)
        })
    }
}

/// The yeses and noes about a dataset's purpose, latest first.
fn answers(dataset: usize, inputs: &Inputs) -> impl Iterator<Item = &Event> {
    let committed = inputs.events.iter().rev().filter(|event| event.committed.is_some() && event.link.is_none());
    committed.filter(move |event| event.purpose.is_none_or(|purpose| purpose == dataset))
}

/// With whether it has the column that needs a purpose of its own. `None` for somebody else's record.
fn row(key: &[u8], value: &[u8]) -> Option<(Row, bool)> {
    let digit_after =
        |text: &[u8], mark: &str| Some(str::from_utf8(text).ok()?.split_once(mark)?.1.as_bytes()[0] - b'0');
    let row =
        Row { person: digit_after(key, "#")?, year: digit_after(key, "/")?, address: digit_after(value, "mailto:a")? };
    Some((row, String::from_utf8_lossy(value).contains("#extra>")))
}

impl Checker {
    pub fn new(needs: [Needs; 2]) -> Self {
        Self { needs, partitions: BTreeMap::new(), records: 0 }
    }

    pub fn foreign_record(&mut self, to: TopicPartition, record: Record<Bytes>) {
        let partition = self.partitions.entry(to).or_default();
        partition.rows.insert(record.key, record.value.unwrap());
        partition.has_foreign_records = true;
    }

    /// For records that become visible together.
    pub fn delivered(
        &mut self,
        mut records: Vec<(TopicPartition, Record<Bytes>)>,
        aborted: &mut BTreeSet<(TopicPartition, Bytes)>,
        inputs: &Inputs,
    ) -> Result<(), String> {
        // A manifest speaks of all that is committed with it.
        records.sort_by_key(|((dataset, _), _)| dataset.is_none());
        for ((topic, number), Record { key, value, .. }) in records {
            self.records += 1;
            let Some(dataset) = topic else {
                self.manifest(serde_json::from_slice(&value.unwrap()).unwrap(), inputs)?;
                continue;
            };
            let (partition, name) =
                (self.partitions.entry((topic, number)).or_default(), String::from_utf8_lossy(&key).into_owned());
            if !aborted.remove(&((topic, number), key.clone())) && partition.rows.get(&key) == value.as_ref() {
                return Err(format!("{name} gets a record that repeats its value, {:?}", value.map(|_| "a row")));
            }
            let before = partition.rows.get(&key).and_then(|value| row(&key, value));
            match value.as_ref().map(|value| row(&key, value).unwrap()) {
                // To take a value back is a removal.
                Some((row, false)) if before == Some((row, true)) => partition.rows.insert(key, value.unwrap()),
                Some(row) if !partition.claims.permit_record(self.needs[dataset], row, inputs, true) => {
                    return Err(format!("{name} is added without consent"));
                }
                Some(_) => partition.rows.insert(key, value.unwrap()),
                None => partition.rows.remove(&key),
            };
        }
        Ok(())
    }

    fn manifest(&mut self, manifest: Manifest, inputs: &Inputs) -> Result<(), String> {
        let dataset = DATASETS.iter().position(|name| *name == manifest.dataset).unwrap();
        let partition = self.partitions.entry((Some(dataset), manifest.partition)).or_default();
        partition.claims.raise(&manifest, inputs);
        let mut own = Claims::default();
        own.raise(&manifest, inputs);
        let rows = || partition.rows.iter().filter_map(|(key, value)| row(key, value));
        if let Some(row) = rows().find(|row| !own.permit_record(self.needs[dataset], *row, inputs, false)) {
            return Err(format!(
                "{row:?} stays in {} although its manifest says that the removal is made",
                manifest.dataset
            ));
        }
        let is_final = ["READY", "CANCELLED"].contains(&manifest.state.as_str());
        if is_final && !partition.has_foreign_records && manifest.observations != partition.rows.len() {
            return Err(format!(
                "a manifest of {} counts {} of {} rows",
                manifest.dataset,
                manifest.observations,
                partition.rows.len()
            ));
        }
        partition.manifest = Some(manifest);
        Ok(())
    }

    /// Once nothing changes any more, each dataset must have exactly the right rows, and say so.
    pub fn settled(&self, kafka: &Kafka, inputs: &Inputs, now: Time) -> Result<(), String> {
        for (dataset, name) in DATASETS.iter().enumerate() {
            let request = inputs.requests.iter().rposition(|request| request.dataset == dataset).unwrap();
            let (is_live, mut found) = (inputs.requests[request].is_live, BTreeSet::new());
            for slot in (0..SLOTS).map(i32::from) {
                let records =
                    kafka.partitions.get(&(Some(dataset), slot)).into_iter().flat_map(|partition| partition.read());
                let last: BTreeMap<_, _> = records.map(|record| (&record.key, &record.value)).collect();
                let rows: Vec<_> = last.iter().filter_map(|(key, value)| Some(row(key, value.as_ref()?))).collect();
                let says_so = |manifest: &Manifest| {
                    let is_current = manifest.offsets(0).map(|(_, next)| next).eq(inputs.ends().0[0].iter().copied());
                    let state = if is_live { "READY" } else { "CANCELLED" };
                    (manifest.request_offset, manifest.observations) == (request, rows.len())
                        && manifest.state == state
                        && (is_current || !is_live)
                };
                let manifest =
                    self.partitions.get(&(Some(dataset), slot)).and_then(|partition| partition.manifest.as_ref());
                if !manifest.is_some_and(says_so) {
                    return Err(format!(
                        "{name} partition {slot} does not settle: {:?}",
                        manifest.map(|manifest| &manifest.state)
                    ));
                }
                let mut aborted = kafka
                    .partitions
                    .get(&(Some(dataset), slot))
                    .into_iter()
                    .flat_map(|partition| partition.last_aborted());
                if let Some(record) = aborted
                    .find(|record| record.value.as_ref() != last.get(&record.key).and_then(|value| value.as_ref()))
                {
                    return Err(format!("with read_uncommitted, {} ends wrong", String::from_utf8_lossy(&record.key)));
                }
                found.extend(rows);
            }
            let needs = self.needs[dataset];
            let allows = |purpose: usize, row: Row| {
                let mut times = [now].into_iter().chain(needs.has_collection_time.then(|| collected(row.year)));
                times.all(|time| consents(purpose, row, inputs, time))
            };
            let shown =
                inputs.rows.iter().filter(|row| is_live && needs.purposes.iter().all(|own| allows(*own, **row)));
            let expected = shown.map(|row| Some((*row, needs.has_column && allows(OF_COLUMN, *row)))).collect();
            if found != expected {
                return Err(format!("{name} settles on {found:?}, and not on {expected:?}"));
            }
        }
        Ok(())
    }
}

/// The latest event by then decides.
fn consents(dataset: usize, row: Row, inputs: &Inputs, now: Time) -> bool {
    let (person, links) = (Name::Person(row.person), Links::new(inputs, |_| true));
    let (yeses, noes) = (links.yeses_for(person, Time::MAX), links.noes_for(person));
    let counts = |event: &&Event| match event.is_yes {
        true => yeses.contains(&event.name) && !links.is_for_nobody(event),
        false => noes.get(&event.name) >= Some(&event.at) || event.name == Name::Address(row.address),
    };
    let holds = |yes: &Event| {
        yes.ends.is_none_or(|end| end > now) && inputs.revisions.iter().all(|from| *from <= yes.at || *from > now)
    };
    answers(dataset, inputs)
        .filter(|event| event.at <= now)
        .find(counts)
        .is_some_and(|latest| latest.is_yes && holds(latest))
}
