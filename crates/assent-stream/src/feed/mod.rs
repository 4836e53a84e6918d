//! Brings the datasets' source rows to their jobs. One thread reads a source for all of this instance's slots, and for
//! all datasets that use the same columns of it.

mod by_person;
mod doubts;
mod once;
mod pending;
mod polling;
mod reader;
mod subscriber;
mod table;
mod topic;

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
};

use assent_core::{DatasetName, Identifier, LogicalTable};
use assent_engine::{SourceNews, SourceTrouble};
use assent_source::SourceError;
use parking_lot::Mutex;

pub use self::once::{columns_of_topic, read_once};
pub(crate) use self::subscriber::FeedContext;
use self::{reader::SourceReader, subscriber::Subscription};
use crate::{requests::Recipe, signal::Signal};

/// A source's name, and what is asked of it.
type Query = (String, LogicalTable, Vec<Identifier>);

/// Starts the feeds, and knows those that are running.
pub(crate) struct Feeds {
    context: Arc<FeedContext>,
    /// By dataset and request.
    running: Mutex<BTreeMap<(DatasetName, i64), Weak<Feed>>>,
    readers: Mutex<HashMap<Query, Weak<ReaderHandle>>>,
}

/// One dataset's rows come while a slot holds this.
pub(crate) struct Feed {
    subscription: Arc<Subscription>,
    reader: Arc<ReaderHandle>,
}

/// The reader's thread runs while a feed holds this.
#[derive(Default)]
struct ReaderHandle {
    signal: Signal,
    joining: Arc<Mutex<Vec<Arc<Subscription>>>>,
}

impl Feeds {
    pub fn new(context: FeedContext) -> Self {
        Self { context: Arc::new(context), running: Mutex::default(), readers: Mutex::default() }
    }

    /// The dataset's feed, with a snapshot for `slot` on its way.
    pub fn subscribe(&self, recipe: &Arc<Recipe>, slot: u16) -> Arc<Feed> {
        let mut running = self.running.lock();
        running.retain(|_, feed| feed.strong_count() > 0);
        let entry = running.entry((recipe.dataset.clone(), recipe.request_offset)).or_default();
        let feed = entry.upgrade().unwrap_or_else(|| {
            let feed = Feed { subscription: Arc::new(Subscription::new(recipe.clone())), reader: self.reader(recipe) };
            feed.reader.joining.lock().push(feed.subscription.clone());
            feed.reader.signal.wake();
            Arc::new(feed)
        });
        *entry = Arc::downgrade(&feed);
        feed.reader.signal.wake_if(feed.subscription.pending.lock().want_snapshot(slot));
        feed
    }

    fn reader(&self, recipe: &Arc<Recipe>) -> Arc<ReaderHandle> {
        let (mut readers, cube) = (self.readers.lock(), &recipe.cube);
        readers.retain(|_, reader| reader.strong_count() > 0);
        let entry =
            readers.entry((recipe.source_name.clone(), cube.table().clone(), cube.columns().to_vec())).or_default();
        let handle = entry.upgrade().unwrap_or_else(|| {
            let handle = ReaderHandle::default();
            let (signal, joining) = (handle.signal.clone(), handle.joining.clone());
            let mut reader = SourceReader::new(self.context.clone(), recipe.clone(), signal, joining);
            self.context.threads.spawn("feed", move || {
                if let Some(topic) = reader.recipe.source.topic().map(str::to_owned) {
                    topic::follow(&mut reader, &topic)
                } else {
                    polling::follow(&mut reader)
                }
                Ok(())
            });
            Arc::new(handle)
        });
        *entry = Arc::downgrade(&handle);
        handle
    }
}

impl Feed {
    pub fn news(&self, slot: u16, wants_rows: bool) -> SourceNews {
        let mut pending = self.subscription.pending.lock();
        let describe = |error: &SourceError| SourceTrouble {
            cause: error.to_string(),
            is_mismatch: matches!(error, SourceError::Mismatch(_)),
        };
        SourceNews {
            delivery: wants_rows.then(|| pending.deliveries.remove(&slot)).flatten(),
            has_more: pending.deliveries.contains_key(&slot),
            trouble: pending.trouble.as_ref().map(describe),
            warning: pending.warning.clone(),
        }
    }
}

impl Drop for Feed {
    fn drop(&mut self) {
        self.subscription.ended.stop();
        self.reader.signal.wake();
    }
}

impl Drop for ReaderHandle {
    fn drop(&mut self) {
        self.signal.stop();
    }
}
