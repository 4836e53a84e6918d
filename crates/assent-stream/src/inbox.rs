//! Tells the slots whose events have reached the view.

use std::{
    sync::{Arc, Weak},
    time::Instant,
};

use assent_engine::Change;
use parking_lot::Mutex;

use crate::signal::Signal;

/// Beyond this many unread changes a slot gets none, and decides everybody anew.
const MOST_CHANGES: usize = 1 << 17;

/// One for each slot that this instance owns.
#[derive(Clone, Default)]
pub(crate) struct Inboxes(Arc<Mutex<Vec<Weak<Inbox>>>>);

pub(crate) struct Inbox {
    signal: Signal,
    unread: Mutex<Unread>,
}

#[derive(Default)]
pub(crate) struct Unread {
    pub changes: Vec<Change>,
    pub has_overflowed: bool,
    /// When the first of them came.
    since: Option<Instant>,
}

impl Inbox {
    /// Since when there are unread changes, if there are any.
    pub fn unread_since(&self) -> Option<Instant> {
        self.unread.lock().since
    }

    pub fn take(&self) -> Unread {
        std::mem::take(&mut self.unread.lock())
    }
}

impl Inboxes {
    /// It gets changes until it is dropped, and wakes `signal` for them.
    pub fn open(&self, signal: Signal) -> Arc<Inbox> {
        let (inbox, mut all) = (Arc::new(Inbox { signal, unread: Mutex::default() }), self.0.lock());
        all.retain(|other| other.strong_count() > 0);
        all.push(Arc::downgrade(&inbox));
        inbox
    }

    /// Call it after the changes are in the view, and before their offsets count as read.
    pub fn post(&self, changes: &[Change]) {
        if changes.is_empty() {
            return;
        }
        let now = Instant::now();
        for inbox in self.0.lock().iter().filter_map(Weak::upgrade) {
            let mut unread = inbox.unread.lock();
            if unread.has_overflowed || unread.changes.len() + changes.len() > MOST_CHANGES {
                (unread.changes, unread.has_overflowed) = (Vec::new(), true);
            } else {
                unread.changes.extend_from_slice(changes);
            }
            unread.since.get_or_insert(now);
            drop(unread);
            inbox.signal.wake();
        }
    }

    /// For news other than changes.
    pub fn wake(&self) {
        self.0.lock().iter().filter_map(Weak::upgrade).for_each(|inbox| inbox.signal.wake());
    }
}
