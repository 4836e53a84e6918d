//! Brings a dataset's source rows to its jobs. One thread reads the source once for all of this instance's slots.

mod polling;
mod rows;
mod snapshot;
mod table;
mod topic;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Weak},
    time::Duration,
};

use assent_core::DatasetName;
use assent_cube::Encoder;
use assent_source::SourceError;
use parking_lot::Mutex;

pub(crate) use rows::{Faults, PersonRows, SourcePerson};
#[cfg(test)]
pub(crate) use {rows::resolved, snapshot::Sorter};

use self::snapshot::Snapshot;

use crate::{complaint::Complaint, plan::Recipe, shared::Shared, signal::Signal};

/// Beyond this many bytes of changes that a job has not taken, it gets a snapshot instead.
const MOST_CHANGES: usize = 16 << 20;
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// One slot's share of the source, or of what changed in it.
pub(crate) struct Delivery {
    pub encoder: Arc<Encoder>,
    /// People who are not in it have no rows.
    pub snapshot: Option<Snapshot>,
    /// What came after that. A later entry replaces an earlier one of the same person.
    pub changes: Vec<SourcePerson>,
    /// Of the whole share.
    pub faults: Faults,
}

/// The feeds that are running, by dataset and request.
#[derive(Default)]
pub(crate) struct Feeds(Mutex<BTreeMap<(DatasetName, i64), Weak<Feed>>>);

/// The feed's thread runs while a job holds this.
pub(crate) struct Feed(Arc<Depot>);

struct Depot {
    signal: Signal,
    shelves: Mutex<Shelves>,
}

#[derive(Default)]
struct Shelves {
    waiting: BTreeMap<u16, Delivery>,
    /// How many bytes of changes have been added to each waiting delivery.
    appended: BTreeMap<u16, usize>,
    /// The slots that need a snapshot, and those for which one is being read.
    wanted: BTreeSet<u16>,
    loading: BTreeSet<u16>,
    trouble: Option<SourceError>,
}

impl Feeds {
    /// The dataset's feed, with a snapshot for `slot` on its way.
    pub fn subscribe(&self, shared: &Arc<Shared>, recipe: &Recipe, slot: u16) -> Arc<Feed> {
        let mut feeds = self.0.lock();
        feeds.retain(|_, feed| feed.strong_count() > 0);
        let entry = feeds.entry((recipe.dataset.clone(), recipe.request_offset)).or_default();
        let feed = entry.upgrade().unwrap_or_else(|| {
            let depot = Arc::new(Depot { signal: Signal::default(), shelves: Mutex::default() });
            let (own, recipe) = (depot.clone(), recipe.clone());
            shared.spawn("feed", move |shared| {
                run(shared, &recipe, &own);
                Ok(())
            });
            Arc::new(Feed(depot))
        });
        *entry = Arc::downgrade(&feed);
        let mut shelves = feed.0.shelves.lock();
        if !shelves.loading.contains(&slot)
            && shelves.waiting.get(&slot).is_none_or(|delivery| delivery.snapshot.is_none())
        {
            shelves.waiting.remove(&slot);
            shelves.wanted.insert(slot);
            feed.0.signal.wake();
        }
        drop(shelves);
        feed
    }
}

impl Feed {
    pub fn take(&self, slot: u16) -> Option<Delivery> {
        self.0.shelves.lock().waiting.remove(&slot)
    }

    pub fn has_delivery(&self, slot: u16) -> bool {
        self.0.shelves.lock().waiting.contains_key(&slot)
    }

    pub fn trouble(&self) -> Option<SourceError> {
        self.0.shelves.lock().trouble.clone()
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.0.signal.stop();
    }
}

impl Depot {
    fn is_wanted(&self) -> bool {
        !self.shelves.lock().wanted.is_empty()
    }

    /// The slots that the snapshot now begun is for.
    fn begin_snapshot(&self, shared: &Shared) -> BTreeSet<u16> {
        let owned = shared.owned.lock().clone();
        let mut shelves = self.shelves.lock();
        shelves.waiting.retain(|slot, _| owned.contains(slot));
        shelves.wanted.clear();
        shelves.loading.clone_from(&owned);
        owned
    }

    /// For a slot that is not owned and so misses a change: what waits for it must not be taken should it return.
    fn discard(&self, slot: u16) {
        let mut shelves = self.shelves.lock();
        if shelves.waiting.remove(&slot).is_some() {
            shelves.wanted.insert(slot);
        }
    }

    fn put(&self, shared: &Shared, slot: u16, mut delivery: Delivery) {
        let mut shelves = self.shelves.lock();
        let appended = shelves.appended.remove(&slot).unwrap_or(0);
        if delivery.snapshot.is_some() {
            shelves.loading.remove(&slot);
        } else if shelves.wanted.contains(&slot) {
            return;
        } else if let Some(mut earlier) = shelves.waiting.remove(&slot) {
            let appended = appended + delivery.changes.iter().map(SourcePerson::bytes).sum::<usize>();
            if appended > MOST_CHANGES {
                shelves.wanted.insert(slot);
                return;
            }
            shelves.appended.insert(slot, appended);
            earlier.changes.append(&mut delivery.changes);
            delivery = Delivery { faults: delivery.faults, ..earlier };
        }
        shelves.waiting.insert(slot, delivery);
        shelves.trouble = None;
        drop(shelves);
        shared.wake_slots();
    }
}

/// What both kinds of feed work with.
struct Supply<'a> {
    shared: &'a Shared,
    recipe: &'a Recipe,
    depot: &'a Depot,
    encoder: Arc<Encoder>,
    slots: u16,
}

impl Supply<'_> {
    fn goes_on(&self) -> bool {
        !self.depot.signal.is_stopped() && !self.shared.stop.is_stopped()
    }

    fn too_many_rows(&self) -> SourceError {
        let (source, most) = (&self.recipe.source_name, self.shared.settings.tuning.max_rows);
        SourceError::Mismatch(format!(
            "source {source} has more than {most} rows. Raise [service] `max_rows`, or narrow it"
        ))
    }
}

fn run(shared: &Shared, recipe: &Recipe, depot: &Depot) {
    let (mut complaint, mut retry) = (Complaint::default(), FIRST_RETRY);
    loop {
        let outcome = recipe.encoder(shared).and_then(|encoder| {
            let supply = Supply { shared, recipe, depot, encoder, slots: shared.slots.get().copied().unwrap_or(1) };
            match recipe.source.topic() {
                Some(topic) => topic::follow(&supply, topic),
                None => polling::follow(&supply),
            }
        });
        let Some(trouble) = outcome.err().filter(|_| !depot.signal.is_stopped() && !shared.stop.is_stopped()) else {
            return;
        };
        shared.metrics.source_errors.with_label_values(&[&recipe.source_name]).inc();
        complaint.warn(format_args!("dataset {}: {trouble}", recipe.dataset));
        let was_well = depot.shelves.lock().trouble.replace(trouble).is_none();
        retry =
            if was_well { FIRST_RETRY } else { (retry * 2).min(LONGEST_RETRY).min(recipe.refresh.max(FIRST_RETRY)) };
        shared.wake_slots();
        if !depot.signal.pause(retry) {
            return;
        }
    }
}
