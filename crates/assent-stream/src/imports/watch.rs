//! Whether the log has all that the imports' sources hold, as each instance learns it from the imports topic.

use std::{sync::Arc, time::Duration};

use assent_client::{ImportStatus, ImportStatuses};
use assent_core::Timestamp;
use assent_kafka::Edge;
use assent_source::import::Import;
use parking_lot::Mutex;

use crate::{
    Connection, StreamError, freshness::LogPosition, metrics::Metrics, signal::Signal, warning::RepeatedWarning,
};

const INTERVAL: Duration = Duration::from_millis(200);

#[derive(Clone)]
pub(crate) struct ImportWatch {
    /// Each import that has a source, with its status as last read.
    statuses: Arc<Mutex<Vec<(String, ImportStatus)>>>,
    /// What was complete before this may have missed what happened while no instance ran.
    started: Timestamp,
}

impl ImportWatch {
    pub fn new(imports: &[Import], started: Timestamp) -> Self {
        Self {
            statuses: Arc::new(Mutex::new(
                imports.iter().map(|import| (import.name.clone(), ImportStatus::default())).collect(),
            )),
            started,
        }
    }

    fn lacks(&self, status: &ImportStatus, now: Timestamp) -> bool {
        status.complete_as_of < Some(self.started) || status.lack(now).is_some()
    }

    /// Where any import is down or behind: the time as of which all are complete.
    pub fn lacking_since(&self, now: Timestamp) -> Option<Timestamp> {
        let statuses = self.statuses.lock();
        statuses
            .iter()
            .filter(|(_, status)| self.lacks(status, now))
            .map(|(_, status)| status.complete_as_of.unwrap_or_default())
            .min()
    }

    pub fn run(
        &self,
        connection: &Connection,
        (log, metrics): (&LogPosition, &Metrics),
        stop: &Signal,
    ) -> Result<(), StreamError> {
        if self.statuses.lock().is_empty() {
            return Ok(());
        }
        let (mut statuses, mut warning, mut was_lacking) =
            (ImportStatuses::new(connection)?, RepeatedWarning::default(), true);
        loop {
            statuses.refresh(Edge::Stable).unwrap_or_else(|error| warning.warn(error));
            let now = connection.clock().now();
            for (name, status) in self.statuses.lock().iter_mut() {
                *status = statuses.latest.get(name).cloned().unwrap_or_default();
                let lag = now.since(status.complete_as_of.unwrap_or(self.started));
                metrics.import_lag.with_label_values(&[&*name]).set(lag.as_secs_f64());
                metrics.import_current.with_label_values(&[&*name]).set((!self.lacks(status, now)).into());
            }
            let is_lacking = self.lacking_since(now).is_some();
            log.probe_wanted.wake_if(std::mem::replace(&mut was_lacking, is_lacking) != is_lacking);
            if !stop.pause(INTERVAL) {
                return Ok(());
            }
        }
    }
}
