//! Up to which time the state folder is free of what erasures cover.

use std::sync::Arc;

use assent_core::Timestamp;
use assent_view::View;
use parking_lot::Mutex;

#[derive(Clone, Default)]
pub(crate) struct Purged(Arc<Mutex<Times>>);

/// Each is a time by which all erasures that had arrived have got that far.
#[derive(Clone, Copy, Default)]
struct Times {
    sealed: Option<Timestamp>,
    purged: Option<Timestamp>,
}

impl Purged {
    pub fn sealed(&self, as_of: Option<Timestamp>) {
        self.0.lock().sealed = as_of;
    }

    /// By when all erasures are in the view's runs, where a rewrite that begins now finds them.
    pub fn stored_as_of(&self, view: &View, fresh_as_of: Option<Timestamp>) -> Option<Timestamp> {
        let (sealed, usage) = (self.0.lock().sealed, view.usage());
        if usage.unstored_erasures == 0 && !usage.has_sealed {
            fresh_as_of
        } else {
            sealed.filter(|_| !usage.has_sealed)
        }
    }

    pub fn note(&self, as_of: Option<Timestamp>) {
        let purged = &mut self.0.lock().purged;
        *purged = as_of.max(*purged);
    }

    pub fn as_of(&self) -> Option<Timestamp> {
        self.0.lock().purged
    }
}
