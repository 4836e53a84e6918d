//! The deliveries that wait for their slots.

use std::collections::{BTreeMap, BTreeSet};

use assent_engine::{Delivery, SourcePerson};
use assent_source::SourceError;

/// Beyond this many bytes of changes that a job has not taken, it gets a snapshot instead.
const MOST_CHANGES: usize = 16 << 20;

#[derive(Default)]
pub(super) struct Pending {
    pub deliveries: BTreeMap<u16, Delivery>,
    /// How many bytes of changes have been added to each.
    appended: BTreeMap<u16, usize>,
    /// The slots that need a snapshot, and those for which one is being read.
    wanted: BTreeSet<u16>,
    loading: BTreeSet<u16>,
    pub trouble: Option<SourceError>,
    pub warning: Option<String>,
}

impl Pending {
    /// Says whether one must now be read, since none is waiting or on its way.
    pub fn want_snapshot(&mut self, slot: u16) -> bool {
        let is_needed = !self.loading.contains(&slot)
            && self.deliveries.get(&slot).is_none_or(|delivery| delivery.snapshot.is_none());
        if is_needed {
            self.deliveries.remove(&slot);
            self.wanted.insert(slot);
        }
        is_needed
    }

    pub fn is_snapshot_wanted(&self) -> bool {
        !self.wanted.is_empty()
    }

    pub fn begin_snapshot(&mut self, slots: &BTreeSet<u16>) {
        self.deliveries.retain(|slot, _| slots.contains(slot));
        self.wanted.clear();
        self.loading.clone_from(slots);
    }

    /// For a slot that is not owned and so misses a change: what waits for it must not be taken should it return.
    pub fn discard(&mut self, slot: u16) {
        if self.deliveries.remove(&slot).is_some() {
            self.wanted.insert(slot);
        }
    }

    pub fn put(&mut self, slot: u16, mut delivery: Delivery) {
        let appended = self.appended.remove(&slot).unwrap_or(0);
        if delivery.snapshot.is_some() {
            self.loading.remove(&slot);
        } else if self.wanted.contains(&slot) {
            return;
        } else if let Some(mut earlier) = self.deliveries.remove(&slot) {
            let appended = appended + delivery.changes.iter().map(SourcePerson::bytes).sum::<usize>();
            if appended > MOST_CHANGES {
                self.wanted.insert(slot);
                return;
            }
            self.appended.insert(slot, appended);
            earlier.changes.append(&mut delivery.changes);
            delivery = Delivery { faults: delivery.faults, ..earlier };
        }
        self.deliveries.insert(slot, delivery);
        self.trouble = None;
    }
}
