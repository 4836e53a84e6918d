//! The slow Kafka calls of a slot, on a thread of their own so that no removal waits for them: making dataset
//! topics, reading partitions back, and watching for anybody else's doings there.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::{DatasetName, Subject};
use assent_cube::Person;
use parking_lot::Mutex;

use super::{
    orders::{Order, Orders, Ticket},
    tenure::Tenure,
};
use crate::{
    StreamError,
    complaint::Complaint,
    job::{Found, FoundBuilder},
    kafka::{Edge, Message, Reader, TopicId},
    sabotage,
    shared::Shared,
    signal::Signal,
    topics::{self, TopicAdmin},
    wire,
};

const AUDIT_INTERVAL: Duration = Duration::from_secs(2);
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
    /// A former owner's express tombstone could still arrive.
    #[error("the partition is not fenced yet")]
    Unfenced,
    /// Somebody else's, or one of ours whose marker the broker has lost, which fencing does not close.
    #[error("{0} partition {1} has an open transaction. If it stays, end it with `kafka-transactions.sh abort`")]
    OpenTransaction(String, i32),
    #[error(transparent)]
    Kafka(#[from] StreamError),
}

impl Obstacle {
    /// Whether the read-back goes on only once the worker has [fenced](Opener::fenced) the partition.
    pub fn needs_fence(&self) -> bool {
        matches!(self, Self::Unfenced | Self::OpenTransaction(..))
    }
}

/// At most one entry per dataset in each.
#[derive(Default)]
struct Desk {
    orders: Orders,
    opened: BTreeMap<DatasetName, (Ticket, Result<Opened, Obstacle>)>,
    audits: Audits,
    /// The datasets in whose partitions no former owner can leave a tombstone that matters.
    fenced: BTreeSet<DatasetName>,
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
    pub fn open(&self, dataset: &DatasetName, is_live: bool) -> Ticket {
        let ticket = self.desk.lock().orders.place(dataset, is_live, Instant::now());
        self.signal.wake();
        ticket
    }

    /// Drops the dataset's order, if it has one.
    pub fn forget(&self, dataset: &DatasetName) {
        self.desk.lock().orders.remove(dataset);
        self.signal.wake();
    }

    pub fn fenced(&self, dataset: &DatasetName) {
        let mut desk = self.desk.lock();
        desk.fenced.insert(dataset.clone());
        desk.orders.fenced(dataset, Instant::now());
        self.signal.wake();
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
            let next = desk.lock().orders.next();
            let due = next.as_ref().map_or(audited + AUDIT_INTERVAL, |(due, ..)| (*due).min(audited + AUDIT_INTERVAL));
            if !signal.sleep(due.saturating_duration_since(Instant::now())) {
                return;
            }
            if let Some((_, name, order)) = next.filter(|(due, ..)| *due <= Instant::now())
                && self.serve(name, order, desk, signal, &mut complaint)
            {
                worker.wake();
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

    /// Says whether it has left the worker an answer.
    fn serve(
        &mut self,
        name: DatasetName,
        order: Order,
        desk: &Mutex<Desk>,
        signal: &Signal,
        complaint: &mut Complaint,
    ) -> bool {
        self.watched.remove(&name);
        let needs_fence = !desk.lock().fenced.contains(&name);
        let outcome = self.open(&name, order.is_live, needs_fence, signal);
        let mut desk = desk.lock();
        let Some(standing) = desk.orders.standing(&name, order.ticket) else { return false };
        match &outcome {
            Ok(opened) => {
                self.watched.extend(opened.topic.map(|_| (name.clone(), order.ticket)));
                desk.orders.remove(&name);
                desk.fenced.extend(opened.topic.filter(|_| order.is_live).map(|_| name.clone()));
            }
            Err(Obstacle::Unfenced) => standing.await_fence(),
            Err(obstacle) => {
                self.reader = None;
                if !standing.fail(Instant::now()) {
                    return false;
                }
                complaint.warn(format_args!("dataset {name}: {obstacle}"));
                if obstacle.needs_fence() {
                    standing.await_fence();
                }
            }
        }
        desk.opened.insert(name, (order.ticket, outcome));
        true
    }

    fn open(
        &mut self,
        name: &DatasetName,
        is_live: bool,
        needs_fence: bool,
        signal: &Signal,
    ) -> Result<Opened, Obstacle> {
        let settings = &self.shared.settings;
        let spec = topics::dataset(&settings.connection, &settings.tuning, name, self.slots);
        let existing = self.admin.inspector.describe(&[&spec.name])?.remove(&spec.name);
        let prepare = || match existing {
            None if is_live => Ok((self.admin.ensure(std::slice::from_ref(&spec))?.pop(), None)),
            Some(info) if is_live => match self.admin.check_dataset(&spec, info) {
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
        // The in-process broker would show the fence.
        let needs_fence = needs_fence && !settings.connection.is_in_process() && !sabotage::no_partition_fence();
        // The first row that goes into an empty partition fences it.
        if needs_fence && is_live && self.admin.inspector.offsets(&[place], Edge::End)? != [0] {
            return Err(Obstacle::Unfenced);
        }
        let (start, end) = settled_range(&self.admin, place)?;
        let (mut found, keyer) = (FoundBuilder::default(), self.shared.view.keyer());
        if start < end {
            let new = || Reader::new(&settings.connection, "read-back", Duration::from_millis(5));
            let reader = self.reader.take().map_or_else(new, Ok)?;
            self.reader.insert(reader).read_range(place, start..end, PATIENCE, |message| {
                let person = subject(message, wire::SUBJECT)
                    .map(|term| Person { term, bare: subject(message, wire::BARE_SUBJECT) });
                // A record with no key cannot be taken back, and a compacted topic does not accept one.
                if let Some(key) = message.key() {
                    found.read(keyer, key, message.value(), person.as_ref());
                }
                if signal.is_stopped() { Err(StreamError::Unavailable("the slot is lost".to_owned())) } else { Ok(()) }
            })?;
        }
        let found = found.finish();
        // A cancelled dataset is mostly empty, and then there is nothing to take back and no need to write to it.
        if needs_fence && !found.is_empty() {
            return Err(Obstacle::Unfenced);
        }
        Ok(Opened { topic: Some((info.id, end)), found, refusal })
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
