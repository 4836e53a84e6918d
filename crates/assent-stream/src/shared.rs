//! What the service's threads have in common.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicU64, Ordering},
    },
    thread::{self, JoinHandle},
    time::{Instant, SystemTime},
};

use assent_core::{DatasetName, Timestamp};
use assent_view::{Standing, View, ViewError};
use parking_lot::Mutex;

use crate::{
    Settings, StreamError,
    change::Change,
    feed::Feeds,
    metrics::Metrics,
    signal::Signal,
    unmatched::Templates,
    watch::{Target, Watch},
};

/// Beyond this many unread changes a slot gets none, and decides everybody anew.
const INBOX_CHANGES: usize = 1 << 17;

pub(crate) type Requests = Arc<BTreeMap<DatasetName, Standing>>;

pub(crate) struct Shared {
    pub settings: Settings,
    pub instance: String,
    pub started: Instant,
    pub view: View,
    pub metrics: Metrics,
    pub watch: Mutex<Watch>,
    pub requests: Mutex<Requests>,
    /// When the follower last read anything.
    pub last_progress: Mutex<Instant>,
    /// It grows whenever the set of open dead letters may have changed.
    pub letters_version: AtomicU64,
    /// The number of slots, once the slots topic has been seen.
    pub slots: OnceLock<u16>,
    pub owned: Mutex<BTreeSet<u16>>,
    pub feeds: Feeds,
    pub templates: Templates,
    pub stop: Signal,
    pub prober: Signal,
    pub storer: Signal,
    pub merger: Signal,
    pub inboxes: Mutex<Vec<Arc<Inbox>>>,
    pub failure: OnceLock<StreamError>,
}

/// The changes that one slot has yet to look at.
#[derive(Default)]
pub(crate) struct Inbox {
    pub signal: Signal,
    mail: Mutex<Mail>,
}

#[derive(Default)]
pub(crate) struct Mail {
    pub changes: Vec<Change>,
    pub has_overflowed: bool,
    /// When the first of it came.
    since: Option<Instant>,
}

impl Inbox {
    pub fn new(signal: Signal) -> Self {
        Self { signal, mail: Mutex::default() }
    }

    /// Since when there is mail, if there is any.
    pub fn has_mail_since(&self) -> Option<Instant> {
        self.mail.lock().since
    }

    pub fn take(&self) -> Mail {
        std::mem::take(&mut self.mail.lock())
    }
}

pub(crate) fn now() -> Timestamp {
    SystemTime::now().into()
}

impl Shared {
    /// Call it after the changes are in the view and before their offsets are in the watch.
    pub fn post(&self, changes: &[Change]) {
        if changes.is_empty() {
            return;
        }
        let now = Instant::now();
        for inbox in self.inboxes.lock().iter() {
            let mut mail = inbox.mail.lock();
            if mail.has_overflowed || mail.changes.len() + changes.len() > INBOX_CHANGES {
                (mail.changes, mail.has_overflowed) = (Vec::new(), true);
            } else {
                mail.changes.extend_from_slice(changes);
            }
            mail.since.get_or_insert(now);
            drop(mail);
            inbox.signal.wake();
        }
    }

    pub fn wake_slots(&self) {
        self.inboxes.lock().iter().for_each(|inbox| inbox.signal.wake());
    }

    pub fn is_fresh(&self, reached: &Target) -> bool {
        reached.began.elapsed() <= self.settings.tuning.max_staleness
    }

    pub fn letters_changed(&self) {
        self.letters_version.fetch_add(1, Ordering::SeqCst);
    }

    /// Stops the service. The first cause is the one that is reported.
    pub fn fail(&self, error: StreamError) {
        let _ = self.failure.set(error);
        self.stop.stop();
    }

    /// Runs `work` on a thread of its own. If it fails or panics, the service stops.
    pub fn spawn(
        self: &Arc<Self>,
        name: &str,
        work: impl FnOnce(&Arc<Self>) -> Result<(), StreamError> + Send + 'static,
    ) -> Option<JoinHandle<()>> {
        let (shared, own_name) = (self.clone(), name.to_owned());
        let guarded = move || match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&shared))) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => shared.fail(error),
            Err(_) => shared.fail(StreamError::Refused(format!("the {own_name} thread crashed. Please report this"))),
        };
        let cannot_start = |error| self.fail(StreamError::Refused(format!("cannot start the {name} thread: {error}")));
        thread::Builder::new().name(name.to_owned()).spawn(guarded).map_err(cannot_start).ok()
    }
}

impl From<ViewError> for StreamError {
    fn from(error: ViewError) -> Self {
        Self::Refused(error.to_string())
    }
}
