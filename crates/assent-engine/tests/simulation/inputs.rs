//! What forms, operators and the source table do. The checker's model of the rule reads these, and so do the engines.

use assent_engine::Offsets;
use fastrand::Rng;

use crate::{ADDRESSES, DATASETS, PEOPLE, PHONES, SECOND, Time, trace};

/// Of the consent topic, and of the links topic. Those of the links are numbered after the others.
pub const PARTITIONS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Name {
    Person(u8),
    /// One that rows publish.
    Address(u8),
    /// One that only links lead to.
    Phone(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Verified,
    Unverified,
    Unlink,
}

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub name: Name,
    pub is_yes: bool,
    /// For a link event, of which `name` is the subject.
    pub link: Option<(Action, Name)>,
    /// The dataset whose purpose it names. A no may name none.
    pub purpose: Option<usize>,
    pub at: Time,
    pub ends: Option<Time>,
    pub partition: usize,
    pub offset: i64,
    /// `None` while its transaction is open, and if that is aborted.
    pub committed: Option<Time>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Row {
    pub person: u8,
    pub year: u8,
    pub address: u8,
}

#[derive(Clone, Copy)]
pub struct Request {
    pub dataset: usize,
    pub is_live: bool,
    pub at: Time,
}

#[derive(Default)]
pub struct Inputs {
    pub events: Vec<Event>,
    /// By partition and offset: a place among `events`, or `None` for a marker.
    pub logs: [Vec<Option<usize>>; 2 * PARTITIONS],
    has_links: bool,
    /// The events of a form's open transaction.
    open: Vec<usize>,
    /// When each revision takes effect. Each requires consent anew.
    pub revisions: Vec<Time>,
    pub requests: Vec<Request>,
    pub rows: Vec<Row>,
    /// It grows with each change to the rows.
    pub table_version: u64,
}

impl Inputs {
    pub fn new(rng: &mut Rng, has_links: bool) -> Self {
        let requests = (0..DATASETS.len()).map(|dataset| Request { dataset, is_live: true, at: 0 }).collect();
        let mut inputs = Self { revisions: vec![0], requests, has_links, ..Self::default() };
        (0..2 * PEOPLE).for_each(|_| inputs.change_row(rng, 0));
        inputs
    }

    /// One thing happens. No two calls have the same `now`, and each may use the next few microseconds.
    pub fn act(&mut self, rng: &mut Rng, now: Time) {
        let (person, purpose) = (Name::Person(rng.u8(..PEOPLE)), Some(rng.usize(..DATASETS.len())));
        if self.has_links && rng.u8(..4) == 0 {
            return self.act_on_links(rng, person, purpose, now);
        }
        match rng.u8(..100) {
            0..35 => {
                let ends = (rng.u8(..4) == 0).then(|| now + rng.u64(..15 * SECOND));
                self.send(rng, (person, true, purpose), now, ends, false);
            }
            35..60 => {
                let purpose = purpose.filter(|_| rng.bool());
                self.send(rng, (person, false, purpose), now, None, false);
            }
            60..66 => {
                let (address, is_yes) = (Name::Address(rng.u8(..ADDRESSES)), rng.u8(..4) == 0);
                self.send(rng, (address, is_yes, purpose), now, None, false);
            }
            // Grants together with their withdrawals, of which no row may ever show.
            66..80 => {
                self.send(rng, (person, true, purpose), now, None, true);
                self.send(rng, (person, false, purpose), now + 1, None, true);
                if rng.u8(..8) > 0 {
                    self.end_transaction(true, now + 2);
                }
            }
            80..88 => self.end_transaction(rng.u8(..4) > 0, now),
            88..96 => self.change_row(rng, now),
            96..99 => {
                self.requests.push(Request { dataset: rng.usize(..DATASETS.len()), is_live: rng.u8(..4) > 0, at: now })
            }
            _ => self.revisions.push(now + rng.u64(..5 * SECOND)),
        }
    }

    fn act_on_links(&mut self, rng: &mut Rng, person: Name, purpose: Option<usize>, now: Time) {
        let (phone, other) = (Name::Phone(rng.u8(..PHONES)), Name::Person(rng.u8(..PEOPLE)));
        let former =
            rng.choice(self.events.iter().filter_map(|event| Some((event.name, event.link?.1))).collect::<Vec<_>>());
        match (rng.u8(..100), former) {
            (0..12, _) => self.link(rng, (person, Action::Verified, phone), now, false),
            (12..16, _) => self.link(rng, (person, Action::Unverified, phone), now, false),
            (16..19, _) if other != person => self.link(rng, (person, Action::Verified, other), now, false),
            (19..50, Some((subject, identifier))) => self.link(rng, (subject, Action::Unlink, identifier), now, false),
            // Links that never let a yes cross, and a yes that is withdrawn through a link, each in one transaction.
            (50..56, _) => {
                self.link(rng, (person, Action::Verified, phone), now, true);
                self.link(rng, (person, Action::Unlink, phone), now + 1, true);
                self.end_transaction(true, now + 2);
            }
            (56..60, _) => {
                self.send(rng, (person, true, purpose), now, None, true);
                self.send(rng, (phone, false, purpose), now + 1, None, true);
                self.link(rng, (person, Action::Unverified, phone), now + 1, true);
                self.end_transaction(true, now + 2);
            }
            (roll, _) => self.send(rng, (phone, roll < 85, purpose), now, None, false),
        }
    }

    fn link(
        &mut self,
        rng: &mut Rng,
        (name, action, identifier): (Name, Action, Name),
        at: Time,
        in_transaction: bool,
    ) {
        let (link, partition) = (Some((action, identifier)), PARTITIONS + rng.usize(..PARTITIONS));
        let event =
            Event { name, is_yes: false, link, purpose: None, at, ends: None, partition, offset: 0, committed: None };
        self.append(event, in_transaction);
    }

    fn send(
        &mut self,
        rng: &mut Rng,
        what: (Name, bool, Option<usize>),
        at: Time,
        ends: Option<Time>,
        in_transaction: bool,
    ) {
        // No partitioner keeps a person's events together.
        let ((name, is_yes, purpose), partition) = (what, rng.usize(..PARTITIONS));
        let event = Event { name, is_yes, link: None, purpose, at, ends, partition, offset: 0, committed: None };
        self.append(event, in_transaction);
    }

    fn append(&mut self, event: Event, in_transaction: bool) {
        let Event { partition, at, .. } = event;
        let (offset, committed) = (self.logs[partition].len() as i64, (!in_transaction).then_some(at));
        self.logs[partition].push(Some(self.events.len()));
        self.open.extend(in_transaction.then_some(self.events.len()));
        let event = Event { offset, committed, ..event };
        trace(at, format_args!("{event:?}"));
        self.events.push(event);
    }

    pub fn end_transaction(&mut self, commit: bool, now: Time) {
        for (partition, log) in self.logs.iter_mut().enumerate() {
            log.extend(self.open.iter().any(|&place| self.events[place].partition == partition).then_some(None));
        }
        self.open.drain(..).for_each(|place| self.events[place].committed = commit.then_some(now));
    }

    fn change_row(&mut self, rng: &mut Rng, now: Time) {
        let row = Row { person: rng.u8(..PEOPLE), year: rng.u8(..2), address: rng.u8(..ADDRESSES) };
        self.rows.retain(|old| (old.person, old.year) != (row.person, row.year));
        self.rows.extend((rng.u8(..5) > 0).then_some(row));
        self.table_version += 1;
        trace(now, format_args!("the table has {:?}", self.rows));
    }

    pub fn ends(&self) -> Offsets {
        let (consents, links) = self.logs.split_at(PARTITIONS);
        let [consents, links] = [consents, links].map(|logs| logs.iter().map(|log| log.len() as i64).collect());
        Offsets([consents, vec![self.revisions.len() as i64], vec![self.requests.len() as i64], links])
    }

    /// An open transaction hides all that follows its first record.
    pub fn stable_ends(&self) -> Offsets {
        let mut ends = self.ends();
        for event in self.open.iter().map(|&place| self.events[place]) {
            let end = &mut ends.0[if event.link.is_some() { 3 } else { 0 }][event.partition % PARTITIONS];
            *end = event.offset.min(*end);
        }
        ends
    }

    /// From when on the clock alone changes nothing.
    pub fn last_timer(&self) -> Time {
        self.events
            .iter()
            .map(|event| event.ends.unwrap_or(event.at))
            .chain(self.revisions.iter().copied())
            .max()
            .unwrap()
    }
}
