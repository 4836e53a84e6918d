//! Starts and stops the service, and gives others a look into it.

use std::{
    hash::{BuildHasher, RandomState},
    sync::Arc,
    thread::JoinHandle,
    time::{Duration, Instant},
};

use assent_core::{Position, Subject, Timestamp};
use assent_view::{Input, Progress, View};
use parking_lot::Mutex;

use crate::{
    Settings, StreamError,
    complaint::Complaint,
    follower, keeper,
    metrics::Metrics,
    prober,
    setup::{self, Inputs},
    shared::Shared,
    slot,
    topics::TopicAdmin,
    unmatched, upgrade,
};

/// How long a stop waits for threads that may be stuck on a broker that is down. Fencing makes leaving them safe.
const KAFKA_GRACE: Duration = Duration::from_secs(5);

/// A topic that was just made has no leader for a moment, which is nothing to warn of.
const NEW_TOPIC_GRACE: Duration = Duration::from_secs(1);

/// A running instance. Dropping it stops it.
pub struct Service {
    shared: Arc<Shared>,
    main: Option<JoinHandle<()>>,
}

/// A look into a running instance. None of its calls wait for Kafka.
#[derive(Clone)]
pub struct Handle(Arc<Shared>);

impl Service {
    /// Opens the view and returns. Kafka is then waited for, however long it takes.
    pub fn start(settings: Settings, registry: &prometheus::Registry) -> Result<Self, StreamError> {
        settings.tuning.check()?;
        let (view, progress) = View::open(&settings.state_dir)?;
        let cannot_register = |error| StreamError::Refused(format!("cannot set up the metrics: {error}"));
        let shared = Arc::new(Shared {
            metrics: Metrics::new(registry, settings.sources.keys()).map_err(cannot_register)?,
            instance: format!("{:016x}", RandomState::new().hash_one(std::process::id())),
            started: Instant::now(),
            settings,
            view,
            watch: Mutex::default(),
            requests: Mutex::default(),
            last_progress: Mutex::new(Instant::now()),
            letters_version: 0.into(),
            slots: Default::default(),
            owned: Mutex::default(),
            feeds: Default::default(),
            templates: Default::default(),
            stop: Default::default(),
            prober: Default::default(),
            storer: Default::default(),
            merger: Default::default(),
            inboxes: Mutex::default(),
            failure: Default::default(),
        });
        crate::metrics::register_gauges(registry, &shared).map_err(cannot_register)?;
        let main = shared.spawn("service", move |shared| serve(shared, progress));
        Ok(Self { shared, main })
    }

    pub fn handle(&self) -> Handle {
        Handle(self.shared.clone())
    }

    /// Commits what is under way, gives up the slots and stores the view. Gives the cause if the service had failed.
    pub fn stop(mut self) -> Result<(), StreamError> {
        self.halt();
        self.shared.failure.get().cloned().map_or(Ok(()), Err)
    }

    fn halt(&mut self) {
        self.shared.stop.stop();
        join(self.main.take());
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.halt();
    }
}

fn serve(shared: &Arc<Shared>, progress: Progress) -> Result<(), StreamError> {
    let Some((inputs, progress)) = wait_for_topics(shared, progress) else { return Ok(()) };
    let connection = &shared.settings.connection;
    tracing::info!("instance {} follows {}.* on {}", shared.instance, connection.topic_prefix(), connection.brokers());
    let probed = inputs.clone();
    let follower = shared.spawn("follower", move |shared| follower::run(shared, &inputs, progress));
    let prober = shared.spawn("prober", move |shared| prober::run(shared, &probed));
    let storer = shared.spawn("storer", |shared| keeper::store(shared));
    let merger = shared.spawn("merger", |shared| keeper::merge(shared));
    let counter = shared.spawn("letter-count", |shared| keeper::count_letters(shared));
    let unmatched = shared.spawn("unmatched", |shared| unmatched::count(shared));
    let slots = shared.spawn("slots", slot::supervise);

    while shared.stop.pause(Duration::from_secs(3600)) {}
    let deadline = Instant::now() + KAFKA_GRACE;
    shared.prober.stop();
    shared.merger.stop();
    join_by(deadline, follower);
    shared.storer.stop();
    [storer, merger].into_iter().for_each(join);
    [slots, prober, counter, unmatched].into_iter().for_each(|thread| join_by(deadline, thread));
    Ok(())
}

/// `None` if the service is stopped first.
fn wait_for_topics(shared: &Arc<Shared>, mut progress: Progress) -> Option<(Inputs, Progress)> {
    let (sender, prepared) = std::sync::mpsc::sync_channel(1);
    // On a thread of its own, so that a stop need not wait for a broker that does not answer.
    shared.spawn("setup", move |shared| {
        let admin = TopicAdmin::new(&shared.settings.connection, &shared.settings.tuning)?;
        let (mut complaint, began) = (Complaint::default(), Instant::now());
        let stored = progress.clone();
        loop {
            let prepared = setup::prepare(shared, &admin, &mut progress);
            let upgraded = |inputs| {
                if shared.view.needs_upgrade() {
                    upgrade::run(shared, &admin, &inputs, &stored, &mut progress)?;
                }
                Ok(inputs)
            };
            match prepared.and_then(upgraded) {
                Ok(inputs) => break drop(sender.send((inputs, progress))),
                Err(StreamError::Unavailable(_)) if began.elapsed() < NEW_TOPIC_GRACE => {}
                Err(StreamError::Unavailable(cause)) => complaint.warn(cause),
                Err(refusal) => return Err(refusal),
            }
            if !shared.stop.pause((began.elapsed() / 10).min(Duration::from_millis(100))) {
                break;
            }
        }
        Ok(())
    });
    while shared.stop.pause(Duration::from_millis(5)) {
        if let Ok(prepared) = prepared.try_recv() {
            return Some(prepared);
        }
    }
    None
}

fn join(thread: Option<JoinHandle<()>>) {
    // A panic has been caught and reported by the thread itself.
    drop(thread.map(JoinHandle::join));
}

pub(crate) fn join_by(deadline: Instant, thread: Option<JoinHandle<()>>) {
    while thread.as_ref().is_some_and(|thread| !thread.is_finished()) && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(2));
    }
    join(thread.filter(JoinHandle::is_finished));
}

impl Handle {
    pub fn view(&self) -> &View {
        &self.0.view
    }

    /// Gives the other names that the requested datasets have for a person, such as the IRI of a bare id.
    pub fn spellings(&self) -> impl Fn(&Subject<'_>) -> Vec<Subject<'static>> + use<> {
        self.0.templates.spellings(&self.0)
    }

    /// The view holds every event that Kafka had acknowledged by this time.
    pub fn fresh_as_of(&self) -> Option<Timestamp> {
        self.0.watch.lock().reached.as_ref().map(|target| target.as_of)
    }

    /// Whether the view has caught up, and was shown to be complete within `max_staleness`.
    pub fn is_fresh(&self) -> bool {
        !self.0.stop.is_stopped() && self.0.watch.lock().reached.as_ref().is_some_and(|target| self.0.is_fresh(target))
    }

    /// Whether the view holds the record at this position of the consent topic.
    pub fn has_reached(&self, consent: Position) -> bool {
        let watch = self.0.watch.lock();
        let next =
            usize::try_from(consent.partition).ok().and_then(|index| watch.positions.of(Input::Consents).get(index));
        next.is_some_and(|&next| next > consent.offset)
    }

    /// If so, [`Service::stop`] gives the cause.
    pub fn has_failed(&self) -> bool {
        self.0.failure.get().is_some()
    }
}
