//! Writes a slot's manifests: news at once, changed figures twice a second, and all of them every two seconds.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::DatasetName;

use super::{
    config::SlotConfig,
    dataset::{Dataset, Standing},
    output::{Output, Report},
    transaction::Transaction,
};
use crate::{Probe, Watermark, job::Moment};

pub(super) const TICK: Duration = Duration::from_millis(500);
const TICKS_PER_HEARTBEAT: u64 = 4;
const WATERMARKS_KEPT: usize = 64;
const NOT_FRESH: &str = "the view cannot be shown to be fresh, so nothing is added. \
    Look for a backlog, an open transaction on the consent topic, or an outage in Assent's log";

pub(super) struct Manifests {
    began: Instant,
    /// The latest watermarks that the view has reached, oldest first. The jobs know of all changes before them.
    reached: VecDeque<Arc<Watermark>>,
    ticks: u64,
    last_tick: Instant,
}

impl Manifests {
    pub fn new(now: Instant) -> Self {
        Self { began: now, reached: VecDeque::new(), ticks: 0, last_tick: now }
    }

    pub fn last_noted(&self) -> Probe {
        self.reached.back().map_or(Probe::MIN, |watermark| watermark.probe())
    }

    /// The jobs must be told of all changes before `reached` by the next [`write`](Self::write).
    pub fn note(&mut self, reached: Option<Arc<Watermark>>) {
        self.reached.extend(reached.filter(|watermark| watermark.probe() > self.last_noted()));
        self.reached.drain(..self.reached.len().saturating_sub(WATERMARKS_KEPT));
    }

    pub fn until_tick(&self, now: Instant) -> Duration {
        (self.last_tick + TICK).saturating_duration_since(now)
    }

    /// Says whether it wrote any.
    pub fn write(
        &mut self,
        (config, datasets): (&SlotConfig, &mut BTreeMap<DatasetName, Dataset>),
        is_tick: bool,
        (moment, now): (Moment, Instant),
        transaction: &mut Transaction,
        outputs: &mut VecDeque<Output>,
    ) -> bool {
        if is_tick {
            (self.ticks, self.last_tick) = (self.ticks + 1, now);
        }
        let has_waited = !moment.is_whole || now.saturating_duration_since(self.began) > config.max_staleness;
        let staleness = moment.trouble.or((moment.fresh.is_none() && has_waited).then_some(NOT_FRESH));
        let is_heartbeat = is_tick && self.ticks.is_multiple_of(TICKS_PER_HEARTBEAT);
        let standing = Standing { now, reached: &self.reached, staleness, is_tick, is_heartbeat };
        let mut has_written = false;
        for (name, dataset) in datasets {
            if dataset.update_manifest(config, &standing, moment)
                && let Ok(value) = serde_json::to_vec(&dataset.manifest)
            {
                transaction.send_manifest(format!("{name}/{}", config.slot).as_bytes(), &value);
                outputs.push_back(Output::Report(Report::Manifest(name.clone(), dataset.manifest_written())));
                has_written = true;
            }
        }
        has_written
    }
}
