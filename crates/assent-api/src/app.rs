//! What all handlers share, and the bounds on their waiting and blocking.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::Timestamp;
use assent_stream::StreamError;
use tokio::{sync::Semaphore, task::JoinHandle};

use crate::{
    Api, Signer,
    guard::{Guard, Signatures},
    metrics::Metrics,
    positions::Positions,
    problem::{Code, Problem},
    rule_cache::RuleCache,
};

/// The longest that a request waits for the view or a dataset to catch up, or for its turn in a lane.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

pub(crate) struct App {
    pub(crate) api: Api,
    pub(crate) guard: Guard,
    pub(crate) signatures: Signatures,
    signer: Option<Signer>,
    pub(crate) metrics: Metrics,
    pub(crate) rules: RuleCache,
    /// Writes to Kafka.
    pub(crate) sends: Lane,
    /// Longer reads of the view.
    pub(crate) lookups: Lane,
    /// Short reads from Kafka.
    pub(crate) listings: Lane,
    pub(crate) downloads: Lane,
}

/// So many threads for one kind of blocking work, which therefore cannot hold up another kind.
pub(crate) struct Lane(Arc<Semaphore>);

/// Pauses that grow, until patience runs out.
pub(crate) struct Wait(Instant);

impl App {
    pub(crate) fn new(
        api: Api,
        (guard, signatures, signer): (Guard, Signatures, Option<Signer>),
        metrics: Metrics,
    ) -> Self {
        let lane = |width| Lane(Arc::new(Semaphore::new(width)));
        Self {
            api,
            guard,
            signatures,
            signer,
            metrics,
            rules: RuleCache::default(),
            sends: lane(128),
            lookups: lane(8),
            listings: lane(8),
            downloads: lane(4),
        }
    }

    pub(crate) fn require_fresh(&self) -> Result<(), Problem> {
        if self.api.handle.is_fresh() {
            return Ok(());
        }
        self.require_fit()?;
        let problem = Code::Stale.because(match self.api.handle.lacks_import() {
            true => "an import is down or behind, so the view may lack a withdrawal: take this as no, and retry",
            false => {
                "the view is catching up or cannot reach Kafka, so it may lack a withdrawal: take this as no, and retry"
            }
        });
        Err(problem.with("fresh_as_of", self.api.handle.fresh_as_of()))
    }

    /// The cause may name files and brokers, so only the log and `assent doctor` give it.
    pub(crate) fn require_fit(&self) -> Result<(), Problem> {
        let Some(_) = self.api.handle.trouble() else { return Ok(()) };
        let problem = Code::Stale.because(
            "this instance cannot do its work, because of its clock, its settings or Kafka: take this as no, and ask \
             another. Its log and `assent doctor` say why",
        );
        Err(problem.with("fresh_as_of", self.api.handle.fresh_as_of()))
    }

    pub(crate) fn signer(&self) -> Result<&Signer, Problem> {
        self.signer
            .as_ref()
            .ok_or_else(|| Code::NotFound.because("this needs `public_url` and `signing_secret` under [http]"))
    }

    pub(crate) fn now(&self) -> Timestamp {
        self.api.handle.now()
    }

    /// Returns once the view is fresh and has the events at `after`.
    pub(crate) async fn catch_up(&self, after: &Positions) -> Result<(), Problem> {
        let wait = Wait::begin();
        loop {
            self.require_fresh()?;
            if after.iter().all(|position| self.api.handle.has_reached(position)) {
                return Ok(());
            }
            if !wait.pause().await {
                return Err(Code::Behind.because("the view has not reached `after` yet: take this as no, and retry"));
            }
        }
    }
}

impl Lane {
    pub(crate) async fn start<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<JoinHandle<T>, Problem> {
        let Ok(Ok(place)) = tokio::time::timeout(PATIENCE, self.0.clone().acquire_owned()).await else {
            return Err(Code::Busy.because("too many requests of this kind are under way: retry"));
        };
        Ok(tokio::task::spawn_blocking(move || {
            let _place = place;
            work()
        }))
    }

    pub(crate) async fn run<T: Send + 'static, E: Into<Problem> + Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, E> + Send + 'static,
    ) -> Result<T, Problem> {
        self.start(work).await?.await.map_err(Problem::internal)?.map_err(Into::into)
    }
}

impl Wait {
    pub(crate) fn begin() -> Self {
        Self(Instant::now())
    }

    /// `false` where it is time to give up.
    pub(crate) async fn pause(&self) -> bool {
        let waited = self.0.elapsed();
        tokio::time::sleep((waited / 4).clamp(Duration::from_millis(1), LONGEST_PAUSE)).await;
        waited < PATIENCE
    }
}

impl From<StreamError> for Problem {
    /// The cause names brokers and topics, which a form on a public page has no need to show.
    fn from(cause: StreamError) -> Self {
        tracing::warn!(%cause, "an HTTP request could not use Kafka");
        Code::KafkaUnavailable.because("Kafka did not answer or acknowledge: retry. Assent's log has the cause")
    }
}

impl From<assent_view::ViewError> for Problem {
    fn from(cause: assent_view::ViewError) -> Self {
        Self::internal(cause)
    }
}
