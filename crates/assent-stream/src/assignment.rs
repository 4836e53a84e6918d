//! How many slots there are, and which of them this instance owns.

use std::{collections::BTreeSet, sync::Arc};

use assent_kafka::TopicInfo;
use parking_lot::Mutex;

#[derive(Clone, Default)]
pub(crate) struct Assignment(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    slots: Option<u16>,
    owned: BTreeSet<u16>,
    topic: SlotsTopic,
}

/// As the prober last saw it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum SlotsTopic {
    #[default]
    Unseen,
    Missing,
    Is(TopicInfo),
}

impl Assignment {
    /// `None` until the slots topic has been seen.
    pub fn slots(&self) -> Option<u16> {
        self.0.lock().slots
    }

    pub fn set_slots(&self, slots: u16) {
        self.0.lock().slots = Some(slots);
    }

    pub fn topic(&self) -> SlotsTopic {
        self.0.lock().topic
    }

    pub fn saw_topic(&self, info: Option<TopicInfo>) {
        self.0.lock().topic = info.map_or(SlotsTopic::Missing, SlotsTopic::Is);
    }

    pub fn owned(&self) -> BTreeSet<u16> {
        self.0.lock().owned.clone()
    }

    pub fn count_owned(&self) -> usize {
        self.0.lock().owned.len()
    }

    pub fn set_owned(&self, owned: &BTreeSet<u16>) {
        self.0.lock().owned.clone_from(owned);
    }
}
