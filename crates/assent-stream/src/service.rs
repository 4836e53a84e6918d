//! Starts and stops the service.

use std::{
    hash::{BuildHasher, RandomState},
    sync::{Arc, atomic::AtomicU64},
    thread::JoinHandle,
    time::{Duration, Instant},
};

use assent_kafka::TopicAdmin;
use assent_view::Progress;

use crate::{
    Settings, StreamError,
    archiver::Archiver,
    assignment::Assignment,
    erasable,
    feed::{FeedContext, Feeds},
    follower::{self, Listeners},
    freshness::LogPosition,
    group_watch,
    handle::Handle,
    health::Health,
    heartbeat::Member,
    imports::{ImportWatch, Importers},
    inbox::Inboxes,
    indexing,
    inputs::Inputs,
    maintenance::Maintenance,
    metrics::{Measured, Metrics, register_gauges},
    prober,
    purged::Purged,
    requests::Requests,
    setup,
    signal::Signal,
    slot::{self, DeadLetters, Driver, Duties},
    threads::{Threads, join, join_by},
    unmatched, upgrade,
    warning::RepeatedWarning,
};

/// How long a stop waits for threads that may be stuck on a broker that is down. Fencing makes leaving them safe.
const KAFKA_GRACE: Duration = Duration::from_secs(5);

/// A topic that was just made has no leader for a moment, which is nothing to warn of.
const NEW_TOPIC_GRACE: Duration = Duration::from_secs(1);

/// A running instance. Dropping it stops it.
pub struct Service {
    handle: Handle,
    main: Option<JoinHandle<()>>,
}

impl Service {
    /// Opens the view and returns. Kafka is then waited for, however long it takes.
    pub fn start(settings: Settings, registry: &prometheus::Registry) -> Result<Self, StreamError> {
        settings.tuning.check().and_then(|()| settings.tuning.secret())?;
        let imports: Arc<[_]> = settings.checked_imports()?.into();
        let (view, progress) = erasable::open_view(&settings)?;
        let (view, settings, assignment) = (Arc::new(view), Arc::new(settings), Assignment::default());
        let health = Health::new(settings.connection.clock().clone(), settings.tuning.max_clock_skew);
        let (log, requests) = (LogPosition::new(settings.tuning.max_staleness), Requests::new(settings.clone()));
        let own_requests = requests.clone();
        view.set_spellings(Box::new(move |name| own_requests.spellings()(name)));
        let cannot_register = |error| StreamError::Refused(format!("cannot set up the metrics: {error}"));
        let metrics = Arc::new(Metrics::new(registry, settings.sources.keys()).map_err(cannot_register)?);
        imports.iter().for_each(|import| metrics.count_imported(&import.name, &[]));
        let measured = Measured {
            view: Arc::downgrade(&view),
            log: log.clone(),
            assignment: assignment.clone(),
            health: health.clone(),
            tuning: settings.tuning.clone(),
            metrics: metrics.clone(),
        };
        register_gauges(registry, measured).map_err(cannot_register)?;
        let handle = Handle {
            settings: settings.clone(),
            view,
            log,
            requests,
            health,
            imports,
            metrics,
            threads: Threads::default(),
        };
        let own = handle.clone();
        let main = handle.threads.spawn("service", move || {
            if let Some((inputs, progress)) = wait_for_topics(&own, &settings, progress) {
                assignment.set_slots(inputs.slots);
                serve(own, (inputs, progress), assignment);
            }
            Ok(())
        });
        Ok(Self { handle, main })
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Commits what is under way, gives up the slots and stores the view. Gives the cause if the service had failed.
    pub fn stop(mut self) -> Result<(), StreamError> {
        self.halt();
        self.handle.threads.failure().cloned().map_or(Ok(()), Err)
    }

    fn halt(&mut self) {
        self.handle.threads.stop.stop();
        join(self.main.take());
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.halt();
    }
}

/// Starts a thread that owns clones of the named values.
macro_rules! spawn {
    ($threads:ident, $name:literal, [$($value:ident),*], $work:expr) => {
        $threads.spawn($name, {
            $(let $value = $value.clone();)*
            move || $work
        })
    };
}

/// Gives each thread what it needs, and ends them in order once the service stops.
fn serve(handle: Handle, (inputs, progress): (Inputs, Progress), assignment: Assignment) {
    let Handle { settings, view, log, requests, health, imports, metrics, threads } = handle;
    let (instance, connection) =
        (format!("{:016x}", RandomState::new().hash_one(std::process::id())), &settings.connection);
    tracing::info!("instance {instance} follows {}.* on {}", connection.topic_prefix(), connection.brokers());
    let (inboxes, letters_version, stop) = (Inboxes::default(), Arc::new(AtomicU64::new(0)), threads.stop.clone());
    let maintenance = Arc::new(Maintenance {
        view: view.clone(),
        log: log.clone(),
        metrics: metrics.clone(),
        erasure_delay: settings.tuning.erasure_delay,
        purged: Purged::default(),
        storer: Signal::default(),
        merger: Signal::default(),
    });
    let listeners = Listeners {
        inboxes: inboxes.clone(),
        requests: requests.clone(),
        log: log.clone(),
        letters_version: letters_version.clone(),
        storer: maintenance.storer.clone(),
        purged: maintenance.purged.clone(),
        metrics: metrics.clone(),
    };
    let feeds = Arc::new(Feeds::new(FeedContext {
        settings: settings.clone(),
        keyer: view.keyer(),
        assignment: assignment.clone(),
        inboxes: inboxes.clone(),
        metrics: metrics.clone(),
        threads: threads.clone(),
    }));
    let letters = Arc::new(DeadLetters {
        view: view.clone(),
        log: log.clone(),
        version: letters_version.clone(),
        metrics: metrics.clone(),
    });
    let importers = Arc::new(Importers {
        imports: imports.iter().filter(|import| import.source.is_some()).cloned().collect(),
        view: view.clone(),
        log: log.clone(),
        requests: requests.clone(),
        metrics: metrics.clone(),
        with_noes_written: Default::default(),
    });
    let archiver = view.is_erasable().then(|| Arc::new(Archiver { view: view.clone(), log: log.clone() }));
    let erasure_watch = archiver.as_ref().and_then(|_| {
        spawn!(threads, "erasure-watch", [settings, metrics, stop], erasable::watch(&settings, &metrics, &stop))
    });
    let watch = ImportWatch::new(&importers.imports, connection.clock().now());
    let import_watch = spawn!(
        threads,
        "import-watch",
        [settings, watch, log, metrics, stop],
        watch.run(&settings.connection, (&log, &metrics), &stop)
    );
    let member = Member {
        instance: instance.clone(),
        health: health.clone(),
        log: log.clone(),
        assignment: assignment.clone(),
        purged: view.is_erasable().then(|| maintenance.purged.clone()),
    };
    let driver = Arc::new(Driver {
        instance,
        health,
        started: Instant::now(),
        view: view.clone(),
        log: log.clone(),
        inboxes: inboxes.clone(),
        requests: requests.clone(),
        feeds,
        assignment: assignment.clone(),
        metrics: metrics.clone(),
        threads: threads.clone(),
    });

    let follower = spawn!(
        threads,
        "follower",
        [settings, inputs, threads],
        follower::run((&settings, &inputs), &view, progress, &listeners, &threads)
    );
    let prober = spawn!(
        threads,
        "prober",
        [settings, log, assignment],
        prober::run(&settings, (&inputs, &watch), &log, &inboxes, &assignment)
    );
    let heartbeat = spawn!(threads, "heartbeat", [settings, stop], member.run(&settings, &stop));
    let storer = spawn!(threads, "storer", [maintenance], maintenance.store());
    let merger = spawn!(threads, "merger", [maintenance, letters_version], maintenance.merge(&letters_version));
    let letter_count =
        spawn!(threads, "letter-count", [maintenance, stop], maintenance.count_letters(&letters_version, &stop));
    let indexer = spawn!(
        threads,
        "indexer",
        [settings, requests, assignment, maintenance, stop],
        indexing::run(&settings, (&requests, &assignment, &maintenance), &stop)
    );
    let group_watch = spawn!(
        threads,
        "group-watch",
        [settings, requests, stop],
        group_watch::run(&settings, (&requests, &assignment, &metrics), &stop)
    );
    let unmatched = spawn!(threads, "unmatched", [maintenance, stop], unmatched::count(&maintenance, &requests, &stop));
    let slots = spawn!(
        threads,
        "slots",
        [],
        slot::follow_assignment(&settings, &driver, &Duties { letters, importers, archiver })
    );

    while stop.pause(Duration::from_secs(3600)) {}
    let deadline = Instant::now() + KAFKA_GRACE;
    log.probe_wanted.stop();
    maintenance.merger.stop();
    join_by(deadline, follower);
    maintenance.storer.stop();
    [storer, merger].into_iter().for_each(join);
    [slots, prober, heartbeat, letter_count, unmatched, import_watch, indexer, group_watch, erasure_watch]
        .into_iter()
        .for_each(|thread| join_by(deadline, thread));
}

/// `None` if the service is stopped first.
fn wait_for_topics(handle: &Handle, settings: &Arc<Settings>, mut progress: Progress) -> Option<(Inputs, Progress)> {
    let (Handle { view, threads, .. }, (sender, prepared)) = (handle, std::sync::mpsc::sync_channel(1));
    let stop = &threads.stop;
    // On a thread of its own, so that a stop need not wait for a broker that does not answer.
    spawn!(threads, "setup", [view, settings, stop], {
        let admin = TopicAdmin::new(&settings.connection, &settings.tuning)?;
        let (mut warning, began, stored) = (RepeatedWarning::default(), Instant::now(), progress.clone());
        loop {
            let mut basis = view.basis();
            let prepared = setup::prepare(&settings, &admin, &mut progress, &mut basis);
            let upgraded = |inputs| {
                upgrade::run(&view, (&settings, &stop), &admin, &inputs, &stored, (&mut progress, basis))
                    .map(|()| inputs)
            };
            match prepared.and_then(upgraded) {
                Ok(inputs) => break drop(sender.send((inputs, progress))),
                Err(StreamError::Unavailable(_)) if began.elapsed() < NEW_TOPIC_GRACE => {}
                Err(StreamError::Unavailable(cause)) => warning.warn(cause),
                Err(refusal) => return Err(refusal),
            }
            if !stop.pause((began.elapsed() / 10).min(Duration::from_millis(100))) {
                break;
            }
        }
        Ok(())
    });
    while stop.pause(Duration::from_millis(5)) {
        if let Ok(prepared) = prepared.try_recv() {
            return Some(prepared);
        }
    }
    None
}
