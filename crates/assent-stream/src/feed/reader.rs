//! What the thread that reads one source works with.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use assent_source::SourceError;
use parking_lot::Mutex;

use super::subscriber::{FeedContext, Subscriber, Subscription};
use crate::{requests::Recipe, signal::Signal};

pub(super) struct SourceReader {
    pub context: Arc<FeedContext>,
    /// That of the first subscriber. All have the same source, table and columns.
    pub recipe: Arc<Recipe>,
    pub subscribers: Vec<Subscriber>,
    signal: Signal,
    joining: Arc<Mutex<Vec<Arc<Subscription>>>>,
}

impl SourceReader {
    pub fn new(
        context: Arc<FeedContext>,
        recipe: Arc<Recipe>,
        signal: Signal,
        joining: Arc<Mutex<Vec<Arc<Subscription>>>>,
    ) -> Self {
        Self { context, recipe, subscribers: Vec::new(), signal, joining }
    }

    pub fn goes_on(&self) -> bool {
        !self.signal.is_stopped() && !self.context.threads.stop.is_stopped()
    }

    pub fn update_subscribers(&mut self) {
        let joining = std::mem::take(&mut *self.joining.lock());
        self.subscribers.extend(joining.into_iter().map(|own| Subscriber::new(self.context.clone(), own)));
        self.subscribers.retain(|own| !own.subscription.ended.is_stopped());
        self.subscribers.iter_mut().for_each(Subscriber::prepare);
    }

    /// Until a subscriber comes, wants a snapshot or is to be tried again, and for `longest` at most.
    pub fn sleep(&self, longest: Duration) {
        let retries = self.subscribers.iter().filter(|own| own.encoder.is_none());
        let rest = retries.map(|own| own.retry_at.saturating_duration_since(Instant::now()));
        self.signal.sleep(rest.fold(longest, Duration::min));
    }

    pub fn too_many_rows(&self) -> SourceError {
        let (source, most) = (&self.recipe.source_name, self.context.settings.tuning.max_rows);
        SourceError::Mismatch(format!(
            "source {source} has more than {most} rows. Raise [service] `max_rows`, or narrow it"
        ))
    }
}
