//! Lets the slots of an instance that owns them all commit in one transaction, under an id that belongs to no slot.
//!
//! That id has to be fenced for each slot, and two rules see to it:
//! - A slot's new owner takes the slot's id first and the joint id second, and only then reads back.
//! - A slot joins in only after it has committed under its own id, later than the joint id was taken.
//!
//! So whoever takes the slot after that commit also takes the joint id after us, which fences us.

mod meeting;
mod parcel;
mod seat;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

pub(crate) use self::seat::{Company, Seat};
use self::{meeting::Meeting, parcel::Parcel};
use super::{PublishError, Publisher};
use crate::{Connection, sabotage};

/// Kafka forgets a transactional id that is not used, by default after a week.
const LONGEST_UNUSED: Duration = Duration::from_secs(3600);

const RETRY: Duration = Duration::from_secs(5);

/// Counts the times that this instance has set out to take the joint id.
type Turn = u64;

pub(crate) struct Joint {
    connection: Connection,
    id: String,
    /// Locked for the whole of each call to Kafka.
    holder: Mutex<Option<Holder>>,
    turns: AtomicU64,
    /// What `holder` says of itself, for those who must not wait for Kafka.
    held: Mutex<Option<(Turn, Instant)>>,
    has_errand: AtomicBool,
    meeting: Meeting<Offer, Result<Company, PublishError>>,
}

struct Holder {
    publisher: Publisher,
    turn: Turn,
}

/// A slot's transaction, and the turn for which the slot has shown that it is still ours.
struct Offer {
    parcel: Parcel,
    turn: Turn,
}

impl Joint {
    pub fn new(connection: &Connection, instance: &str) -> Self {
        let id = connection.prefixed("slots") + if sabotage::no_fencing() { instance } else { "" };
        Self {
            connection: connection.clone(),
            id,
            holder: Mutex::default(),
            turns: AtomicU64::new(0),
            held: Mutex::default(),
            has_errand: AtomicBool::new(false),
            meeting: Meeting::default(),
        }
    }

    /// Takes the joint id, at some time after the call began. Slots that ask together share a turn.
    fn fence(&self, unsuited: Option<&str>) -> Result<(), PublishError> {
        let before = self.turns.load(SeqCst);
        let mut holder = self.holder.lock();
        if holder.as_ref().is_none_or(|holder| holder.turn <= before) {
            (*holder, *self.held.lock()) = (None, None);
            let turn = self.turns.fetch_add(1, SeqCst) + 1;
            *holder = Some(Holder { publisher: Publisher::fence(&self.connection, &self.id, unsuited)?, turn });
            *self.held.lock() = Some((turn, Instant::now()));
        }
        Ok(())
    }

    /// Takes the id if that is needed and runs `errand` with it, on a thread of its own so that no removal waits.
    /// It may fail, or be passed over while another is on, so the caller asks again for as long as there is cause.
    fn run_errand(
        self: &Arc<Self>,
        own: &Publisher,
        errand: impl Fn(&mut Publisher) -> Result<(), PublishError> + Send + 'static,
    ) {
        if self.has_errand.swap(true, SeqCst) {
            return;
        }
        let (joint, unsuited) = (self.clone(), own.unsuited.clone());
        let run = move || {
            let attempt = || {
                if joint.turn().is_none() {
                    joint.fence(unsuited.as_deref())?;
                }
                joint.transact(|holder| errand(&mut holder.publisher)).unwrap_or(Ok(()))
            };
            // The first attempt may only show that another instance has taken the id since.
            if let Err(error) = attempt().or_else(|_| attempt()) {
                tracing::warn!("cannot use the transactional id {}: {error}; trying again", joint.id);
                thread::sleep(RETRY);
            }
            joint.has_errand.store(false, SeqCst);
        };
        if thread::Builder::new().name("joint".to_owned()).spawn(run).is_err() {
            self.has_errand.store(false, SeqCst);
        }
    }

    /// The turn in which the id was taken, unless it has to be taken again.
    fn turn(&self) -> Option<Turn> {
        self.held.lock().filter(|(_, used)| used.elapsed() < LONGEST_UNUSED).map(|(turn, _)| turn)
    }

    /// Runs one whole transaction. After a failure the id has to be taken again.
    fn transact<T>(
        &self,
        transaction: impl FnOnce(&mut Holder) -> Result<T, PublishError>,
    ) -> Option<Result<T, PublishError>> {
        let mut holder = self.holder.lock();
        let outcome = transaction(holder.as_mut()?);
        if outcome.is_err() {
            *holder = None;
        }
        *self.held.lock() = holder.as_ref().map(|holder| (holder.turn, Instant::now()));
        Some(outcome)
    }

    /// Commits all offers or none. [`Company::Alone`] means that nothing was sent.
    fn commit(&self, offers: &mut [Offer]) -> Result<Company, PublishError> {
        let commit = |Holder { publisher, turn }: &mut Holder| {
            if offers.iter().any(|offer| offer.turn != *turn) {
                return Ok(Company::Alone);
            }
            for offer in offers {
                offer.parcel.unpack(publisher)?;
            }
            publisher.commit().map(|()| Company::Joint)
        };
        self.transact(commit).unwrap_or(Ok(Company::Alone))
    }
}
