//! One dataset among those that a source is read for: its encoder, its deliveries, and its own trouble.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_cube::Encoder;
use assent_engine::Delivery;
use assent_source::SourceError;
use assent_view::Keyer;
use parking_lot::Mutex;

use super::{by_person::ByPerson, pending::Pending};
use crate::{
    Settings, assignment::Assignment, inbox::Inboxes, metrics::Metrics, requests::Recipe, signal::Signal,
    threads::Threads, warning::RepeatedWarning,
};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// What all feeds work with.
pub(crate) struct FeedContext {
    pub settings: Arc<Settings>,
    pub keyer: Keyer,
    pub assignment: Assignment,
    pub inboxes: Inboxes,
    pub metrics: Arc<Metrics>,
    pub threads: Threads,
}

/// What the slots and the reader's thread share.
pub(super) struct Subscription {
    pub recipe: Arc<Recipe>,
    pub pending: Mutex<Pending>,
    pub ended: Signal,
}

pub(super) struct Subscriber {
    context: Arc<FeedContext>,
    pub subscription: Arc<Subscription>,
    /// `None` at first and after trouble, until `retry_at`.
    pub encoder: Option<Arc<Encoder>>,
    pub retry_at: Instant,
    /// For a topic, from the first snapshot on.
    pub by_person: Option<ByPerson>,
    has_snapshot: bool,
    retry: Duration,
    warning: RepeatedWarning,
}

impl FeedContext {
    pub(super) fn slots(&self) -> u16 {
        self.assignment.slots().unwrap_or(1)
    }
}

impl Subscription {
    pub fn new(recipe: Arc<Recipe>) -> Self {
        Self { recipe, pending: Mutex::default(), ended: Signal::default() }
    }
}

impl Subscriber {
    pub fn new(context: Arc<FeedContext>, subscription: Arc<Subscription>) -> Self {
        Self {
            context,
            subscription,
            encoder: None,
            retry_at: Instant::now(),
            by_person: None,
            has_snapshot: false,
            retry: FIRST_RETRY,
            warning: RepeatedWarning::default(),
        }
    }

    pub fn prepare(&mut self) {
        if self.encoder.is_none() && self.retry_at <= Instant::now() {
            match self.new_encoder() {
                Ok(encoder) => self.encoder = Some(encoder),
                Err(trouble) => self.fail(trouble),
            }
        }
    }

    /// It begins again after a pause, with a new encoder and a snapshot.
    pub fn fail(&mut self, trouble: SourceError) {
        let Subscription { recipe, pending, .. } = &*self.subscription;
        self.context.metrics.source_errors.with_label_values(&[&recipe.source_name]).inc();
        self.warning.warn(format_args!("dataset {}: {trouble}", recipe.dataset));
        let longer = (self.retry * 2).min(LONGEST_RETRY).min(recipe.refresh.max(FIRST_RETRY));
        self.retry = if pending.lock().trouble.replace(trouble).is_none() { FIRST_RETRY } else { longer };
        (self.encoder, self.by_person, self.has_snapshot) = (None, None, false);
        self.retry_at = Instant::now() + self.retry;
        self.context.inboxes.wake();
    }

    /// Registers the schema where the values are Avro and there is a registry.
    fn new_encoder(&self) -> Result<Arc<Encoder>, SourceError> {
        let (settings, recipe) = (&self.context.settings, &self.subscription.recipe);
        let mut encoder = Encoder::new(recipe.cube.clone(), recipe.format).with_partitions(self.context.slots());
        let (Some(schema), Some(registry)) = (encoder.avro_schema(), &settings.registry) else {
            return Ok(Arc::new(encoder));
        };
        let register = |part: &str, schema: &str| {
            let subject = format!("{}-{part}", settings.connection.dataset_topic(&recipe.dataset));
            registry.register(&subject, schema).map_err(|error| {
                self.context.metrics.registry_errors.inc();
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

    pub fn wants_snapshot(&self) -> bool {
        self.encoder.is_some() && (!self.has_snapshot || self.subscription.pending.lock().is_snapshot_wanted())
    }

    /// The slots that the snapshot now begun is for.
    pub fn begin_snapshot(&mut self) -> BTreeSet<u16> {
        let owned = self.context.assignment.owned();
        self.subscription.pending.lock().begin_snapshot(&owned);
        self.has_snapshot = true;
        owned
    }

    pub fn deliver(&self, slot: u16, delivery: Delivery) {
        self.subscription.pending.lock().put(slot, delivery);
        self.context.inboxes.wake();
    }

    pub fn set_warning(&self, warning: Option<String>) {
        let Subscription { recipe, pending, .. } = &*self.subscription;
        let warning = warning.map(|warning| format!("source {}: {warning}", recipe.source_name));
        let before = std::mem::replace(&mut pending.lock().warning, warning.clone());
        if let (None, Some(warning)) = (before, warning) {
            tracing::warn!("dataset {}: {warning}", recipe.dataset);
        }
    }
}
