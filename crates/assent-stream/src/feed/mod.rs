//! Brings a dataset's source rows to its jobs. One thread reads the source once for all of this instance's slots.

mod doubts;
mod once;
mod pending;
mod polling;
mod table;
mod topic;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::{Arc, Weak},
    time::Duration,
};

use assent_core::DatasetName;
use assent_cube::Encoder;
use assent_engine::{Delivery, SourceNews, SourceTrouble};
use assent_source::SourceError;
use assent_view::Keyer;
use parking_lot::Mutex;

pub use self::once::{columns_of_topic, read_once};
use self::pending::Pending;
use crate::{
    Settings, assignment::Assignment, inbox::Inboxes, metrics::Metrics, requests::Recipe, signal::Signal,
    threads::Threads, warning::RepeatedWarning,
};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// Starts the feeds, and knows those that are running.
pub(crate) struct Feeds {
    pub settings: Arc<Settings>,
    pub keyer: Keyer,
    pub assignment: Assignment,
    pub inboxes: Inboxes,
    pub metrics: Arc<Metrics>,
    pub threads: Threads,
    /// By dataset and request.
    pub running: Mutex<BTreeMap<(DatasetName, i64), Weak<Feed>>>,
}

/// The feed's thread runs while a slot holds this.
pub(crate) struct Feed {
    signal: Signal,
    pending: Arc<Mutex<Pending>>,
}

/// What a feed's thread works with.
struct SourceReader {
    feeds: Arc<Feeds>,
    recipe: Arc<Recipe>,
    signal: Signal,
    pending: Arc<Mutex<Pending>>,
}

impl Feeds {
    /// The dataset's feed, with a snapshot for `slot` on its way.
    pub fn subscribe(self: &Arc<Self>, recipe: &Arc<Recipe>, slot: u16) -> Arc<Feed> {
        let mut running = self.running.lock();
        running.retain(|_, feed| feed.strong_count() > 0);
        let entry = running.entry((recipe.dataset.clone(), recipe.request_offset)).or_default();
        let feed = entry.upgrade().unwrap_or_else(|| {
            let feed = Feed { signal: Signal::default(), pending: Arc::default() };
            let (signal, pending) = (feed.signal.clone(), feed.pending.clone());
            let reader = SourceReader { feeds: self.clone(), recipe: recipe.clone(), signal, pending };
            self.threads.spawn("feed", move || {
                reader.run();
                Ok(())
            });
            Arc::new(feed)
        });
        *entry = Arc::downgrade(&feed);
        feed.signal.wake_if(feed.pending.lock().want_snapshot(slot));
        feed
    }
}

impl Feed {
    pub fn news(&self, slot: u16, wants_rows: bool) -> SourceNews {
        let mut pending = self.pending.lock();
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
        self.signal.stop();
    }
}

impl SourceReader {
    fn run(&self) {
        let (recipe, mut warning, mut retry) = (&self.recipe, RepeatedWarning::default(), FIRST_RETRY);
        loop {
            let outcome = self.encoder().and_then(|encoder| match recipe.source.topic() {
                Some(topic) => topic::follow(self, &encoder, topic),
                None => polling::follow(self, &encoder),
            });
            let Some(trouble) = outcome.err().filter(|_| self.goes_on()) else { return };
            self.feeds.metrics.source_errors.with_label_values(&[&recipe.source_name]).inc();
            warning.warn(format_args!("dataset {}: {trouble}", recipe.dataset));
            let was_well = self.pending.lock().trouble.replace(trouble).is_none();
            retry = if was_well {
                FIRST_RETRY
            } else {
                (retry * 2).min(LONGEST_RETRY).min(recipe.refresh.max(FIRST_RETRY))
            };
            self.feeds.inboxes.wake();
            if !self.signal.pause(retry) {
                return;
            }
        }
    }

    /// Registers the schema where the values are Avro and there is a registry.
    fn encoder(&self) -> Result<Arc<Encoder>, SourceError> {
        let (settings, encoder) = (&self.feeds.settings, Encoder::new(self.recipe.cube.clone(), self.recipe.format));
        let mut encoder = encoder.with_partitions(self.slots());
        let (Some(schema), Some(registry)) = (encoder.avro_schema(), &settings.registry) else {
            return Ok(Arc::new(encoder));
        };
        let register = |part: &str, schema: &str| {
            let subject = format!("{}-{part}", settings.connection.dataset_topic(&self.recipe.dataset));
            registry.register(&subject, schema).map_err(|error| {
                self.feeds.metrics.registry_errors.inc();
                let cause = format!("cannot register the schema of {subject}: {error}");
                if error.refuses_schema() { SourceError::Mismatch(cause) } else { SourceError::Unavailable(cause) }
            })
        };
        if let Some(key_schema) = encoder.avro_key_schema() {
            encoder = encoder.with_key_schema_id(register("key", &key_schema)?);
        }
        let id = register("value", &schema)?;
        Ok(Arc::new(encoder.with_schema_id(id)))
    }

    fn goes_on(&self) -> bool {
        !self.signal.is_stopped() && !self.feeds.threads.stop.is_stopped()
    }

    fn slots(&self) -> u16 {
        self.feeds.assignment.slots().unwrap_or(1)
    }

    fn is_snapshot_wanted(&self) -> bool {
        self.pending.lock().is_snapshot_wanted()
    }

    /// The slots that the snapshot now begun is for.
    fn begin_snapshot(&self) -> BTreeSet<u16> {
        let owned = self.feeds.assignment.owned();
        self.pending.lock().begin_snapshot(&owned);
        owned
    }

    fn deliver(&self, slot: u16, delivery: Delivery) {
        self.pending.lock().put(slot, delivery);
        self.feeds.inboxes.wake();
    }

    fn set_warning(&self, warning: Option<String>) {
        let warning = warning.map(|warning| format!("source {}: {warning}", self.recipe.source_name));
        let before = std::mem::replace(&mut self.pending.lock().warning, warning.clone());
        if let (None, Some(warning)) = (before, warning) {
            tracing::warn!("dataset {}: {warning}", self.recipe.dataset);
        }
    }

    fn too_many_rows(&self) -> SourceError {
        let (source, most) = (&self.recipe.source_name, self.feeds.settings.tuning.max_rows);
        SourceError::Mismatch(format!(
            "source {source} has more than {most} rows. Raise [service] `max_rows`, or narrow it"
        ))
    }
}
