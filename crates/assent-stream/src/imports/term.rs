//! One import's time from one fencing to the next.

use std::{
    collections::BTreeSet,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_client::{Client, ImportStatus};
use assent_core::Timestamp;
use assent_engine::{Backoff, Probe};
use assent_kafka::{Inspector, PublishError, TopicAdmin, topics};
use assent_source::import::{Import, Imported};
use assent_view::View;
use parking_lot::Mutex;

use super::{
    send::{date_grant, send_events},
    store::Store,
};
use crate::{
    Settings, StreamError, freshness::LogPosition, metrics::Metrics, ownership::Ownership, requests::Requests,
    signal::Signal, warning::RepeatedWarning,
};

const GRANTS_PER_BATCH: usize = 10_000;
/// How long grants wait at a time for the view, before the source is looked at again.
const PATIENCE: Duration = Duration::from_secs(1);

/// What the imports of one instance share.
pub(crate) struct Importers {
    pub imports: Vec<Import>,
    pub view: Arc<View>,
    pub log: LogPosition,
    pub requests: Requests,
    pub metrics: Arc<Metrics>,
    /// The imports whose sources' noes are in the log. A grant is held against those too.
    pub with_noes_written: Mutex<BTreeSet<String>>,
}

pub(super) struct Term<'t> {
    pub import: &'t Import,
    pub settings: &'t Settings,
    pub inspector: &'t Inspector,
    pub signal: &'t Signal,
    pub imported: Imported<'t>,
    pub status: ImportStatus,
    importers: &'t Importers,
    client: &'t Client,
    store: Store<'t>,
    /// The first probe that is later than all noes which this import has written, and which the others had at their start.
    awaited: Option<Probe>,
    warning: RepeatedWarning,
}

/// Follows the source until the term ends.
type Follow = fn(&mut Term<'_>) -> Result<(), PublishError>;

/// How a look at the source has ended.
pub(super) enum Outcome {
    /// All that it held at that time has been applied. That is good for so long.
    Complete(Timestamp, Duration),
    /// More is to come at once.
    Partial,
    Down(String),
}

impl Importers {
    /// After any failure it begins again from fencing, as a slot does.
    pub(super) fn keep_following(
        &self,
        import: &Import,
        mut ownership: Ownership,
        follow: Follow,
    ) -> Result<(), StreamError> {
        let Settings { connection, tuning, .. } = &*ownership.settings;
        let (admin, client) = (TopicAdmin::new(connection, tuning)?, Client::connect(connection)?.with_tuning(tuning));
        let (mut warning, mut backoff) = (RepeatedWarning::default(), Backoff::default());
        loop {
            let began = Instant::now();
            let outcome = self.term(import, &mut ownership, (&admin, &client), follow);
            self.with_noes_written.lock().remove(&import.name);
            let Some(failure) = outcome.err().filter(|_| !ownership.signal.is_stopped()) else { return Ok(()) };
            if let PublishError::NeedsLibrdkafka(cause) = &failure {
                ownership.fall_back(cause)?;
            }
            warning.warn(format_args!("import {}: {failure}", import.name));
            if !ownership.signal.pause(backoff.after_failure(began.elapsed())) {
                return Ok(());
            }
        }
    }

    fn term(
        &self,
        import: &Import,
        ownership: &mut Ownership,
        (admin, client): (&TopicAdmin, &Client),
        follow: Follow,
    ) -> Result<(), PublishError> {
        let (settings, inspector) = (ownership.settings.clone(), &admin.inspector);
        let (connection, spec) = (&settings.connection, topics::imports(&settings.connection, &settings.tuning));
        admin.ensure(std::slice::from_ref(&spec)).and_then(|_| admin.check_compacted(&spec.name))?;
        ownership.confirm()?;
        let publisher = ownership.fence(&format!("import.{}", import.name))?;
        ownership.confirm()?;

        let mut imported = Imported::new(import);
        let (store, stored) = Store::open((connection, inspector), &import.name, publisher, &mut imported)?;
        let log = if import.makes_links() { connection.links_topic() } else { connection.consents_topic() };
        let log_id = inspector.describe(&[&log])?.get(&log).map(|info| format!("{:x}", info.id)).unwrap_or_default();
        if stored.log_id != log_id {
            imported.forget_answers();
        }
        let topic_id = stored.topic_id.clone();
        let anew = ImportStatus { fingerprint: import.fingerprint(), log_id, topic_id, ..ImportStatus::default() };
        let status =
            if (&stored.fingerprint, &stored.log_id) == (&anew.fingerprint, &anew.log_id) { stored } else { anew };
        let (signal, settings, warning) = (&ownership.signal, &*settings, RepeatedWarning::default());
        let mut term = Term {
            import,
            settings,
            inspector,
            signal,
            imported,
            status,
            importers: self,
            client,
            store,
            awaited: None,
            warning,
        };
        follow(&mut term)
    }
}

impl Term<'_> {
    pub fn now(&self) -> Timestamp {
        self.settings.connection.clock().now()
    }

    /// Writes the events, and then stores how the import stands. Says whether that is complete.
    pub fn commit(&mut self, outcome: Outcome) -> Result<bool, PublishError> {
        self.send()?;
        if self.imported.has_yeses() {
            self.store.write(&mut self.imported, &self.status)?;
            self.imported.release_sure_yeses();
            self.send()?;
        }
        if let Outcome::Complete(..) = outcome {
            self.importers.with_noes_written.lock().insert(self.import.name.clone());
        }
        let waits_for = if matches!(outcome, Outcome::Down(_)) { None } else { self.date_grants()? };
        let is_complete = matches!((&outcome, &waits_for), (Outcome::Complete(..), None));
        match (outcome, waits_for) {
            (Outcome::Down(cause), _) => {
                self.warning.warn(format_args!("import {} is down: {cause}", self.import.name));
                self.status.trouble = Some(cause);
            }
            (Outcome::Complete(as_of, good_for), None) => {
                self.warning.end(format_args!("import {}", self.import.name));
                (self.status.complete_as_of, self.status.good_until) = (Some(as_of), self.now().plus(good_for));
                self.status.trouble = None;
            }
            (_, waits_for) => self.status.trouble = waits_for.or(self.status.trouble.take()),
        }
        self.status.rows = self.imported.rows();
        self.store.write(&mut self.imported, &self.status).map(|()| is_complete)
    }

    fn send(&mut self) -> Result<(), StreamError> {
        let events = self.imported.take_events();
        send_events(self.client, self.import, &events)?;
        self.importers.metrics.count_imported(&self.import.name, &events);
        self.awaited.take_if(|_| events.iter().any(|event| !event.is_yes()));
        Ok(())
    }

    /// Says what the grants wait for, if they cannot be dated yet.
    fn date_grants(&mut self) -> Result<Option<String>, StreamError> {
        let Importers { imports, view, log, requests, with_noes_written, .. } = self.importers;
        if !self.imported.has_grants() {
            return Ok(None);
        } else if let Some(other) = imports.iter().find(|other| !with_noes_written.lock().contains(&other.name)) {
            self.awaited = None;
            return Ok(Some(format!("its yeses wait until import {} is read to its end", other.name)));
        }
        let (awaited, began) = (*self.awaited.get_or_insert_with(|| log.freshness().begun.next()), Instant::now());
        while log.freshness().reached.is_none_or(|watermark| watermark.probe() < awaited) {
            log.probe_wanted.wake();
            if began.elapsed() > PATIENCE || !self.signal.pause(Duration::from_millis(10)) {
                return Ok(Some("its yeses wait for the view to catch up".to_owned()));
            }
        }
        let spellings = requests.spellings();
        while self.imported.has_grants() {
            self.imported.date_grants(GRANTS_PER_BATCH, |grant| date_grant(grant, view, &spellings))?;
            self.send()?;
        }
        self.awaited = None;
        Ok(None)
    }
}
