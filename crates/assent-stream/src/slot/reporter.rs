//! Writes a slot's manifests: news at once, changed figures twice a second, and all of them every two seconds.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use super::{dataset::Report, roster::Roster, transaction::Transaction};
use crate::{
    job::Moment,
    publisher::{PublishError, Record, TopicHandle},
    watch::{Probe, Target},
};

pub(super) const TICK: Duration = Duration::from_millis(500);
const TICKS_PER_HEARTBEAT: u64 = 4;
const TARGETS_KEPT: usize = 64;
const NOT_FRESH: &str = "the view cannot be shown to be fresh, so nothing is added. \
    Look for a backlog, an open transaction on the consent topic, or an outage in Assent's log";

pub(super) struct Reporter {
    topic: TopicHandle,
    began: Instant,
    /// The latest targets that the view has reached, oldest first. The jobs know of all changes before them.
    reached: VecDeque<Arc<Target>>,
    ticks: u64,
    last_tick: Instant,
}

impl Reporter {
    pub fn new(topic: TopicHandle) -> Self {
        Self { topic, began: Instant::now(), reached: VecDeque::new(), ticks: 0, last_tick: Instant::now() }
    }

    pub fn last_noted(&self) -> Probe {
        self.reached.back().map_or(Probe::MIN, |target| target.probe)
    }

    /// The jobs must be told of all changes before `reached` by the next [`write`](Self::write).
    pub fn note(&mut self, reached: Option<Arc<Target>>) {
        self.reached.extend(reached.filter(|target| target.probe > self.last_noted()));
        self.reached.drain(..self.reached.len().saturating_sub(TARGETS_KEPT));
    }

    pub fn until_tick(&self) -> Duration {
        TICK.saturating_sub(self.last_tick.elapsed())
    }

    /// Says whether it wrote any.
    pub fn write(
        &mut self,
        roster: &mut Roster<'_>,
        transaction: &mut Transaction<'_>,
        may_tick: bool,
        moment: Moment,
    ) -> Result<bool, PublishError> {
        let is_tick = may_tick && self.until_tick().is_zero();
        if is_tick {
            (self.ticks, self.last_tick) = (self.ticks + 1, Instant::now());
            roster.clear_suspects();
        }
        let (shared, slot) = (roster.shared, roster.tenure.slot);
        let has_waited = !moment.is_whole || self.began.elapsed() > shared.settings.tuning.max_staleness;
        let is_stale = moment.fresh.is_none() && has_waited;
        let is_heartbeat = is_tick && self.ticks.is_multiple_of(TICKS_PER_HEARTBEAT);
        let report = Report { reached: &self.reached, staleness: is_stale.then_some(NOT_FRESH), is_tick, is_heartbeat };
        let mut has_written = false;
        for (name, dataset) in &mut roster.datasets {
            if dataset.review_manifest(shared, &report, moment) {
                let key = format!("{name}/{slot}");
                let value =
                    serde_json::to_vec(&dataset.manifest).map_err(|error| PublishError::Failed(error.to_string()))?;
                transaction.make_way(false)?;
                transaction.publisher.send((self.topic, 0), Record::new(key.as_bytes(), &value, &[]))?;
                shared.metrics.report(name, slot, dataset.manifest_written());
                has_written = true;
            }
        }
        Ok(has_written)
    }
}
