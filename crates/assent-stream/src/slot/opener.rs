//! The slow Kafka calls of a slot, on a thread of their own so that no removal waits for them: making dataset
//! topics, reading partitions back, and watching for anybody else's doings there.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::{DatasetName, Subject};
use parking_lot::Mutex;

use super::tenure::Tenure;
use crate::{
    StreamError,
    complaint::Complaint,
    job::{Found, FoundBuilder, Spellings},
    kafka::{Edge, Message, Reader, TopicId},
    shared::Shared,
    signal::Signal,
    topics::{self, TopicAdmin},
    wire,
};

const AUDIT_INTERVAL: Duration = Duration::from_secs(2);
/// By when a new topic has its leaders, and a finished transaction its markers.
pub(super) const SETTLING_TIME: Duration = Duration::from_secs(2);
pub(super) const PATIENCE: Duration = Duration::from_secs(3);

/// What a read-back found.
#[derive(Default)]
pub(super) struct Opened {
    /// The topic's id and the partition's end, unless the topic does not exist.
    pub topic: Option<(TopicId, i64)>,
    pub found: Found,
    /// Why the topic cannot hold the dataset.
    pub refusal: Option<String>,
}

/// Tells one read-back of a dataset from the next.
pub(super) type Ticket = u64;

/// A partition as last seen.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    pub began: Instant,
    pub topic_id: TopicId,
    /// The end of what a consumer can read.
    pub stable_end: i64,
}

/// `None` where the topic is gone.
type Audits = BTreeMap<DatasetName, (Ticket, Option<Sighting>)>;

/// Why a partition cannot be read back yet.
#[derive(Debug, thiserror::Error)]
pub(super) enum Obstacle {
    /// Somebody else's, or one of ours whose marker the broker has lost, which fencing does not close.
    #[error("{0} partition {1} has an open transaction. If it stays, end it with `kafka-transactions.sh abort`")]
    OpenTransaction(String, i32),
    #[error(transparent)]
    Kafka(#[from] StreamError),
}

#[derive(Clone, Copy)]
struct Order {
    ticket: Ticket,
    creates: bool,
    due: Instant,
    /// A new topic has no leader for a moment, so failures count only some time after this.
    first_due: Instant,
    failures: u32,
}

/// At most one entry per dataset in each.
#[derive(Default)]
struct Desk {
    orders: BTreeMap<DatasetName, Order>,
    opened: BTreeMap<DatasetName, (Ticket, Result<Opened, Obstacle>)>,
    audits: Audits,
    last_ticket: Ticket,
}

/// Its thread ends when it is dropped.
pub(super) struct Opener {
    desk: Arc<Mutex<Desk>>,
    signal: Signal,
}

impl Opener {
    pub fn start(shared: &Arc<Shared>, tenure: &Tenure, admin: Arc<TopicAdmin>) -> Self {
        let opener = Self { desk: Arc::default(), signal: Signal::default() };
        let (desk, signal, worker) = (opener.desk.clone(), opener.signal.clone(), tenure.signal.clone());
        let (slot, slots) = (tenure.slot, tenure.slots);
        shared.spawn("opener", move |shared| {
            Clerk { shared, admin, slot, slots, reader: None, watched: BTreeMap::new() }.run(&desk, &signal, &worker);
            Ok(())
        });
        opener
    }

    /// The caller must have committed all that it wrote to the partition, and write no more until the answer.
    pub fn open(&self, dataset: &DatasetName, creates: bool, due: Instant) -> Ticket {
        let mut desk = self.desk.lock();
        desk.last_ticket += 1;
        let ticket = desk.last_ticket;
        desk.orders.insert(dataset.clone(), Order { ticket, creates, due, first_due: due, failures: 0 });
        self.signal.wake();
        ticket
    }

    pub fn take_opened(&self) -> BTreeMap<DatasetName, (Ticket, Result<Opened, Obstacle>)> {
        std::mem::take(&mut self.desk.lock().opened)
    }

    pub fn take_audits(&self) -> Audits {
        std::mem::take(&mut self.desk.lock().audits)
    }
}

impl Drop for Opener {
    fn drop(&mut self) {
        self.signal.stop();
    }
}

struct Clerk<'s> {
    shared: &'s Shared,
    admin: Arc<TopicAdmin>,
    slot: u16,
    slots: u16,
    reader: Option<Reader>,
    watched: BTreeMap<DatasetName, Ticket>,
}

impl Clerk<'_> {
    fn run(&mut self, desk: &Mutex<Desk>, signal: &Signal, worker: &Signal) {
        let (mut complaint, mut audited) = (Complaint::default(), Instant::now());
        loop {
            // Of those that are due, live datasets get their first try first: a cancelled one is most likely empty.
            let looked = Instant::now();
            let next = desk
                .lock()
                .orders
                .iter()
                .min_by_key(|(_, order)| (order.due.max(looked), !order.creates || order.failures > 0, order.due))
                .map(|(name, order)| (name.clone(), *order));
            let due =
                next.as_ref().map_or(audited + AUDIT_INTERVAL, |(_, order)| order.due.min(audited + AUDIT_INTERVAL));
            if !signal.sleep(due.saturating_duration_since(Instant::now())) {
                return;
            }
            if let Some((name, order)) = next.filter(|(_, order)| order.due <= Instant::now()) {
                self.watched.remove(&name);
                let outcome = self.open(&name, order.creates, signal);
                let mut desk = desk.lock();
                let Some(standing) = desk.orders.get_mut(&name).filter(|standing| standing.ticket == order.ticket)
                else {
                    continue;
                };
                match outcome {
                    Ok(opened) => {
                        self.watched.extend(opened.topic.map(|_| (name.clone(), order.ticket)));
                        desk.orders.remove(&name);
                        desk.opened.insert(name, (order.ticket, Ok(opened)));
                        worker.wake();
                    }
                    Err(error) => {
                        standing.failures = order.failures.saturating_add(1);
                        standing.due = Instant::now() + Duration::from_millis(5 << order.failures.min(8));
                        self.reader = None;
                        if order.first_due.elapsed() >= SETTLING_TIME {
                            complaint.warn(format_args!("dataset {name}: {error}"));
                            desk.opened.insert(name, (order.ticket, Err(error)));
                            worker.wake();
                        }
                    }
                }
            }
            if audited.elapsed() >= AUDIT_INTERVAL {
                // Where Kafka does not answer, the worker finds that out by itself.
                if let Ok(audits) = self.audit() {
                    desk.lock().audits = audits;
                }
                // An idle reader would only hold threads and connections, and remember topics that may be made anew.
                self.reader = None;
                audited = Instant::now();
            }
        }
    }

    fn open(&mut self, name: &DatasetName, creates: bool, signal: &Signal) -> Result<Opened, Obstacle> {
        let settings = &self.shared.settings;
        let spec = topics::dataset(&settings.connection, &settings.tuning, name, self.slots);
        let existing = self.admin.inspector.describe(&[&spec.name])?.remove(&spec.name);
        let prepare = || match existing {
            None if creates => Ok((self.admin.ensure(std::slice::from_ref(&spec))?.pop(), None)),
            Some(info) if creates => match self.admin.check_dataset(&spec, info) {
                Err(StreamError::Refused(refusal)) => Ok((Some(info), Some(refusal))),
                other => other.map(|()| (Some(info), None)),
            },
            info => Ok((info, None)),
        };
        let (info, refusal) = match prepare() {
            Err(StreamError::Refused(refusal)) => (None, Some(refusal)),
            other => other?,
        };
        let Some(info) = info.filter(|info| info.partitions > i32::from(self.slot)) else {
            return Ok(Opened { refusal, ..Opened::default() });
        };

        let place = (spec.name.as_str(), i32::from(self.slot));
        let (start, end) = settled_range(&self.admin, place)?;
        let (mut found, keyer) = (FoundBuilder::default(), self.shared.view.keyer());
        if start < end {
            let new = || Reader::new(&settings.connection, "read-back", Duration::from_millis(5));
            let reader = self.reader.take().map_or_else(new, Ok)?;
            self.reader.insert(reader).read_range(place, start..end, PATIENCE, |message| {
                let person = subject(message, wire::SUBJECT)
                    .map(|term| Spellings::new(keyer, &term, subject(message, wire::BARE_SUBJECT).as_ref()));
                // A record with no key cannot be taken back, and a compacted topic does not accept one.
                if let Some(key) = message.key() {
                    found.record(key, message.value(), person);
                }
                if signal.is_stopped() { Err(StreamError::Unavailable("the slot is lost".to_owned())) } else { Ok(()) }
            })?;
        }
        Ok(Opened { topic: Some((info.id, end)), found: found.finish(), refusal })
    }

    fn audit(&self) -> Result<Audits, StreamError> {
        let topics: Vec<_> =
            self.watched.keys().map(|name| self.shared.settings.connection.dataset_topic(name)).collect();
        let mut found = self.admin.inspector.describe(&topics)?;
        found.retain(|_, info| info.partitions > i32::from(self.slot));
        let places: Vec<_> = found.keys().map(|topic| (topic.as_str(), i32::from(self.slot))).collect();
        let began = Instant::now();
        let ends = self.admin.inspector.offsets(&places, Edge::Stable)?;
        let seen: BTreeMap<_, _> = found
            .iter()
            .zip(ends)
            .map(|((topic, info), stable_end)| (topic, Sighting { began, topic_id: info.id, stable_end }))
            .collect();
        let audit =
            |((name, ticket), topic): ((&DatasetName, &Ticket), _)| (name.clone(), (*ticket, seen.get(topic).copied()));
        Ok(self.watched.iter().zip(&topics).map(audit).collect())
    }
}

fn subject<'m>(message: Message<'m>, header: &str) -> Option<Subject<'m>> {
    Subject::new(std::str::from_utf8(message.header(header)?).ok()?)
}

/// A partition's start and end, once the markers of the last transactions have arrived.
pub(super) fn settled_range(admin: &TopicAdmin, place: (&str, i32)) -> Result<(i64, i64), Obstacle> {
    let edge = |edge| Ok::<_, StreamError>(admin.inspector.offsets(&[place], edge)?.pop().unwrap_or(0));
    let (stable, end) = (edge(Edge::Stable)?, edge(Edge::End)?);
    if stable < end {
        return Err(Obstacle::OpenTransaction(place.0.to_owned(), place.1));
    }
    Ok((if end == 0 { 0 } else { edge(Edge::Start)? }, end))
}
