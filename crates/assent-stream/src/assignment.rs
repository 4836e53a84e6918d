//! How many slots there are, and which of them this instance owns.

use std::{
    collections::BTreeSet,
    sync::{Arc, OnceLock},
};

use parking_lot::Mutex;

#[derive(Clone, Default)]
pub(crate) struct Assignment(Arc<(OnceLock<u16>, Mutex<BTreeSet<u16>>)>);

impl Assignment {
    /// `None` until the slots topic has been seen.
    pub fn slots(&self) -> Option<u16> {
        self.0.0.get().copied()
    }

    pub fn set_slots(&self, slots: u16) {
        self.0.0.get_or_init(|| slots);
    }

    pub fn owned(&self) -> BTreeSet<u16> {
        self.0.1.lock().clone()
    }

    pub fn count_owned(&self) -> usize {
        self.0.1.lock().len()
    }

    pub fn set_owned(&self, owned: &BTreeSet<u16>) {
        self.0.1.lock().clone_from(owned);
    }
}
