//! Drives one real [`Slot`], a step at a time, as `assent-stream` does with threads.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use assent_core::{DatasetName, RowBuf, Subject};
use assent_cube::Person;
use assent_engine::{
    Change, Delivery, Ends, FoundBuilder, Input, News, Output, Published, ReadBack, ReadBackError, ReadBackRequest,
    Record, Sabotage, Slot, Sorter, SourceNews, SourceTrouble,
};

use crate::{
    DATASETS, MS, SLOTS, Time,
    instance::{Process, timestamp},
    kafka::Bytes,
    needs::collected,
    producer::{Producer, Progress},
    world::Cluster,
};

pub struct SlotThread<'v> {
    slot: Slot<'v>,
    pub number: u16,
    producer: Producer,
    doing: Doing,
    pub due: Time,
    pub changes: Vec<Change>,
    pub has_overflowed: bool,
    pub is_stopping: bool,
    /// For each dataset that is subscribed to: the table's version last delivered, and when to read it next.
    feeds: BTreeMap<DatasetName, (Option<u64>, Time)>,
    /// What the threads that read back were asked, and then their answers, each with when it is ready.
    questions: Vec<(Time, Output)>,
    answers: Vec<(Time, Input)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Doing {
    Polling,
    Producing,
    Waiting,
    Stopped,
}

fn dataset(name: &DatasetName) -> usize {
    DATASETS.iter().position(|own| *own == name.as_str()).unwrap()
}

impl<'v> SlotThread<'v> {
    pub fn new(slot: Slot<'v>, number: u16, producer: Producer, due: Time) -> Self {
        let (changes, feeds, questions, answers) = Default::default();
        Self {
            slot,
            number,
            producer,
            doing: Doing::Polling,
            due,
            changes,
            has_overflowed: false,
            is_stopping: false,
            feeds,
            questions,
            answers,
        }
    }

    pub fn has_stopped(&self) -> bool {
        self.doing == Doing::Stopped
    }

    pub fn inability(&self, now: Instant) -> Option<&str> {
        self.slot.inability(now).filter(|_| !self.is_stopping)
    }

    pub fn wake(&mut self, now: Time) {
        if self.doing == Doing::Waiting {
            self.due = self.due.min(now);
        }
    }

    pub fn step(&mut self, process: &mut Process<'v>, cluster: &mut Cluster) {
        let now = process.now(cluster);
        self.due = cluster.now + cluster.rng.u64(1..MS / 2);
        self.read_in_the_background(process, cluster);
        match self.doing {
            Doing::Producing => match self.producer.step(process.is_refused, cluster) {
                Progress::After(time) => self.due += time,
                Progress::Done(outcome) => {
                    self.slot.handle(Input::Produced(outcome), now).unwrap();
                    self.doing = Doing::Polling;
                }
            },
            Doing::Waiting => {
                let input = if self.is_stopping { Input::Stop } else { Input::News(self.news(process, cluster)) };
                let answers = self.answers.extract_if(.., |(ready, _)| *ready <= cluster.now);
                for input in answers.map(|(_, answer)| answer).chain([input]) {
                    self.slot.handle(input, now).unwrap();
                }
                self.doing = Doing::Polling;
            }
            Doing::Polling => match self.slot.poll(now).unwrap() {
                Output::Produce(commands) => {
                    self.producer.begin(&commands, cluster);
                    self.doing = Doing::Producing;
                }
                question @ (Output::ReadBack(_) | Output::FindEnds(..)) => {
                    self.questions.push((cluster.now + cluster.rng.u64(..delay(&question)), question))
                }
                Output::Subscribe(name) => {
                    self.feeds.insert(name, (None, cluster.now + cluster.rng.u64(..200 * MS)));
                }
                Output::Unsubscribe(name) => drop(self.feeds.remove(&name)),
                Output::Probe => process.wants_probe = true,
                Output::Wait(longest) => {
                    let background = self
                        .questions
                        .iter()
                        .map(|(ready, _)| *ready)
                        .chain(self.answers.iter().map(|(ready, _)| *ready));
                    let has_news = self.is_stopping || !self.changes.is_empty();
                    let timeout = cluster.now + if has_news { 0 } else { longest.as_micros() as Time };
                    (self.doing, self.due) = (Doing::Waiting, background.fold(timeout, Time::min).max(self.due));
                }
                Output::Stopped => self.doing = Doing::Stopped,
                Output::Report(_) | Output::Continue => {}
            },
            Doing::Stopped => {}
        }
    }

    fn news(&mut self, process: &Process<'v>, cluster: &mut Cluster) -> News {
        let mut sources = Vec::new();
        for (name, (delivered, ready)) in &mut self.feeds {
            let is_down = cluster.now < cluster.source_down_until;
            let has_rows = !is_down && *ready <= cluster.now && *delivered != Some(cluster.inputs.table_version);
            let delivery = (has_rows && self.slot.wants_rows(name)).then(|| {
                (*delivered, *ready) = (Some(cluster.inputs.table_version), cluster.now + 500 * MS);
                snapshot(dataset(name), self.number, process, cluster)
            });
            let trouble = is_down.then(|| SourceTrouble { cause: "the source is down".to_owned(), is_mismatch: false });
            sources.push((
                name.clone(),
                SourceNews { has_more: has_rows && delivery.is_none(), delivery, trouble, warning: None },
            ));
        }
        let freshness = process.watermarks.freshness().clone();
        News {
            next_probe: freshness.begun.next(),
            freshness,
            changes: std::mem::take(&mut self.changes),
            has_overflowed: std::mem::take(&mut self.has_overflowed),
            policies: process.view.policies(),
            requests: process.requests.clone(),
            sources,
            owned_slots: 1,
            skew: process.measured_skew(),
        }
    }

    /// The answer is found at one moment, and reaches the slot at a later one.
    fn read_in_the_background(&mut self, process: &Process<'v>, cluster: &mut Cluster) {
        let Some((_, question)) = self.questions.extract_if(.., |(ready, _)| *ready <= cluster.now).next() else {
            return;
        };
        let longest = delay(&question);
        let (is_lost, slot) = (cluster.faults.of_request(&mut cluster.rng).is_some(), i32::from(self.number));
        let answer = match question {
            Output::ReadBack(request) if is_lost => {
                Input::ReadBack(request.ticket, Err(ReadBackError::Unavailable("no answer".to_owned())))
            }
            Output::ReadBack(request) => Input::ReadBack(request.ticket, read_back(&request, slot, process, cluster)),
            Output::FindEnds(ticket, names) => {
                let end = |name: DatasetName| {
                    Some((name.clone(), (1, cluster.kafka.partitions.get(&(Some(dataset(&name)), slot))?.stable_end())))
                };
                let ends =
                    Ends { asked: process.now(cluster).steady, found: names.into_iter().filter_map(end).collect() };
                Input::Ends(ticket, (!is_lost).then_some(ends))
            }
            _ => unreachable!(),
        };
        self.answers.push((cluster.now + cluster.rng.u64(..longest), answer));
    }
}

/// A routine read-back is slow, so that much is written both before and after its moment.
fn delay(question: &Output) -> Time {
    if matches!(question, Output::ReadBack(request) if request.is_routine) { 2000 * MS } else { 20 * MS }
}

fn read_back(
    request: &ReadBackRequest,
    slot: i32,
    process: &Process<'_>,
    cluster: &mut Cluster,
) -> Result<ReadBack, ReadBackError> {
    let key = (Some(dataset(&request.dataset)), slot);
    if !request.is_live && !cluster.kafka.partitions.contains_key(&key) {
        return Ok(ReadBack::default());
    }
    let partition = cluster.kafka.partitions.entry(key).or_default();
    if request.only_if_empty && partition.end > 0 {
        return Err(ReadBackError::NotEmpty(partition.end));
    } else if partition.stable_end() < partition.end && !request.is_routine {
        return Err(ReadBackError::OpenTransaction("a transaction is open".to_owned()));
    }
    let mut found = FoundBuilder::new(Some(cluster.cubes[dataset(&request.dataset)].0.clone()));
    for record in partition.read() {
        found.read(process.view.keyer(), published(record, person(record).as_ref()));
    }
    for record in partition.last_aborted().filter(|_| cluster.sabotage != Some(Sabotage::AbortedRecords)) {
        found.aborted(process.view.keyer(), published(record, person(record).as_ref()));
    }
    Ok(ReadBack { topic: Some((1, partition.end)), found: found.finish(), refusal: None })
}

fn published<'r>(record: &'r Record<Bytes>, person: Option<&'r Person<'r>>) -> Published<'r> {
    Published { key: &record.key, value: record.value.as_deref(), person, conditions: record.headers[2].as_deref() }
}

fn person(record: &Record<Bytes>) -> Option<Person<'_>> {
    let [term, bare] =
        [&record.headers[0], &record.headers[1]].map(|name| Subject::new(str::from_utf8(name.as_ref()?).unwrap()));
    Some(Person { term: term?, bare })
}

fn snapshot(dataset: usize, slot: u16, process: &Process<'_>, cluster: &Cluster) -> Delivery {
    let (cube, encoder) = &cluster.cubes[dataset];
    let mut sorter = Sorter::new(cube, process.view.keyer(), SLOTS, |own| own == slot);
    for row in &cluster.inputs.rows {
        let mut cells = [row.person, row.year, row.address].map(|cell| cell.to_string()).to_vec();
        cells.extend((cube.columns().len() > cells.len()).then(|| timestamp(collected(row.year)).to_string()));
        sorter.push(cells.iter().map(|cell| Some(cell.as_str())).collect::<RowBuf>().row());
    }
    let (_, snapshot, faults) = sorter.finish().next().unwrap();
    Delivery { encoder: Arc::clone(encoder), snapshot: Some(snapshot), changes: Vec::new(), faults }
}
