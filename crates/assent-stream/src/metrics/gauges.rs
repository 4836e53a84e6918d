//! The gauges that are worked out at each scrape, so that they are right even while a thread is stuck.

use std::{
    sync::{Arc, Weak},
    time::Instant,
};

use assent_core::{Reason, links::TOO_MANY_LINKS};
use assent_cube::LeftOut;
use assent_engine::{EXPIRY_WINDOWS, Freshness, Unknown};
use assent_view::{InputTopic, View};
use parking_lot::Mutex;
use prometheus::{
    GaugeVec, Opts, Registry,
    core::{Collector, Desc},
    proto::MetricFamily,
};

use super::{GroupFigures, Metrics};
use crate::{State, Tuning, assignment::Assignment, freshness::LogPosition, health::Health};

#[derive(Clone, Copy)]
enum Gauge {
    Lag,
    Staleness,
    Fresh,
    ViewBytes,
    ViewRuns,
    Erasures,
    Slots,
    SlotsOwned,
    Jobs,
    DatasetJobs,
    Observations,
    LeftOut,
    Expiring,
    Build,
    Unfit,
    Skew,
    UnreadRemoval,
    Groups,
    Retention,
}

/// In the order of `Gauge`.
const GAUGES: [(&str, &str, &[&str]); 19] = [
    ("assent_input_lag_records", "Input records that the view has yet to read.", &["input"]),
    ("assent_view_staleness_seconds", "Time since the view was last shown to be complete.", &[]),
    ("assent_view_fresh", "1 while the view is fresh enough to add rows and to answer checks.", &[]),
    ("assent_view_bytes", "The view's size on disk.", &[]),
    ("assent_view_runs", "The sled databases that make up the view.", &[]),
    ("assent_view_erasures_pending", "Erasures that may still have bytes in the view's files.", &[]),
    ("assent_slots", "Slots in all.", &[]),
    ("assent_slots_owned", "Slots that this instance owns.", &[]),
    ("assent_jobs", "This instance's jobs, one per dataset and slot, by state.", &["state"]),
    ("assent_dataset_jobs", "This instance's jobs for each dataset, by state.", &["dataset", "state"]),
    ("assent_dataset_observations", "Observations in this instance's partitions.", &["dataset"]),
    ("assent_dataset_rows_left_out", "Source rows that are not published, by reason.", &["dataset", "reason"]),
    ("assent_dataset_consents_expiring", "People in a dataset whose consent ends soon.", &["dataset", "within"]),
    ("assent_build_info", "Always 1; the label names the version.", &["version"]),
    ("assent_instance_unfit", "1 while this instance cannot do the work of slots; its log says why.", &[]),
    ("assent_clock_skew_seconds", "How far this instance's clock is ahead of the brokers'.", &[]),
    ("assent_dataset_unread_removal_seconds", "The age of a group's oldest unread removal.", &["dataset", "group"]),
    ("assent_dataset_consumer_groups", "A dataset's consumer groups, by state.", &["dataset", "state"]),
    ("assent_tombstone_retention_seconds", "How long a consumer may be away and still see every removal.", &[]),
];

/// What the gauges look at. They must not keep a stopped service's view open.
pub(crate) struct Measured {
    pub view: Weak<View>,
    pub log: LogPosition,
    pub assignment: Assignment,
    pub health: Health,
    pub tuning: Tuning,
    pub metrics: Arc<Metrics>,
}

struct Gauges {
    measured: Measured,
    started: Instant,
    gauges: Vec<GaugeVec>,
    scraping: Mutex<()>,
}

pub(crate) fn register_gauges(registry: &Registry, measured: Measured) -> prometheus::Result<()> {
    let gauges = GAUGES.iter().map(|(name, help, labels)| GaugeVec::new(Opts::new(*name, *help), labels));
    let gauges = gauges.collect::<Result<_, _>>()?;
    registry.register(Box::new(Gauges { measured, started: Instant::now(), gauges, scraping: Mutex::default() }))
}

impl Gauges {
    fn add(&self, gauge: Gauge, labels: &[&str], value: f64) {
        self.gauges[gauge as usize].with_label_values(labels).add(value);
    }

    fn measure_view(&self, view: &View) {
        let Freshness { positions, latest, reached, .. } = self.measured.log.freshness();
        for input in InputTopic::ALL {
            let lag = latest.as_ref().map_or(0, |watermark| positions.behind(&watermark.end, input));
            self.add(Gauge::Lag, &[input.as_str()], lag as f64);
        }
        self.add(
            Gauge::Staleness,
            &[],
            reached.as_ref().map_or(self.started, |watermark| watermark.start.at.steady).elapsed().as_secs_f64(),
        );
        let Measured { log, health, .. } = &self.measured;
        self.add(Gauge::Fresh, &[], (log.is_fresh() && health.fitness().can_decide()).into());
        self.add(Gauge::Unfit, &[], health.fitness().trouble().is_some().into());
        self.add(Gauge::Skew, &[], health.skew().0 as f64 / 1e6);
        let usage = view.usage();
        self.add(Gauge::ViewBytes, &[], usage.bytes_on_disk as f64);
        self.add(Gauge::ViewRuns, &[], usage.runs as f64);
        self.add(Gauge::Erasures, &[], (usage.unpurged + usage.unstored_erasures) as f64);
    }

    fn measure_groups(&self) {
        let Measured { metrics, health, tuning, .. } = &self.measured;
        let (GroupFigures { datasets, groups }, now) = (&*metrics.groups.lock(), health.clock.now());
        self.add(Gauge::Retention, &[], tuning.tombstone_retention.as_secs_f64());
        for dataset in datasets {
            for state in ["present", "vanished", "never_seen", "missed"] {
                self.add(Gauge::Groups, &[dataset.as_str(), state], 0.0);
            }
            if groups.iter().all(|(group, _)| group.dataset != *dataset) {
                self.add(Gauge::UnreadRemoval, &[dataset.as_str(), ""], 0.0);
            }
        }
        for (group, oldest) in groups {
            let (dataset, state) =
                (group.dataset.as_str(), group.missed_at.map_or(group.presence.as_str(), |_| "missed"));
            self.add(Gauge::Groups, &[dataset, state], 1.0);
            self.add(Gauge::UnreadRemoval, &[dataset, &group.group], now.since(oldest.unwrap_or(now)).as_secs_f64());
        }
    }

    fn measure_jobs(&self) {
        let Measured { assignment, tuning, metrics, .. } = &self.measured;
        self.add(Gauge::Slots, &[], assignment.slots().unwrap_or(tuning.slots).into());
        self.add(Gauge::SlotsOwned, &[], assignment.count_owned() as f64);
        let states = State::ALL.map(|state| (state, state.as_str().to_ascii_lowercase()));
        states.iter().for_each(|(_, label)| self.add(Gauge::Jobs, &[label], 0.0));
        let by_rule = Reason::ALL.into_iter().filter(|reason| *reason != Reason::Given).map(Reason::as_str);
        let by_row = LeftOut::ALL.map(LeftOut::as_str).into_iter().chain(Unknown::ALL.map(Unknown::as_str));
        let reasons: Vec<_> = by_rule.chain([TOO_MANY_LINKS]).chain(by_row).collect();
        for ((dataset, _), figures) in metrics.jobs.lock().iter() {
            let dataset = dataset.as_str();
            for (state, label) in &states {
                self.add(Gauge::Jobs, &[label], (*state == figures.state).into());
                self.add(Gauge::DatasetJobs, &[dataset, label], (*state == figures.state).into());
            }
            self.add(Gauge::Observations, &[dataset], figures.observations as f64);
            if figures.state == State::Cancelled {
                continue;
            }
            for reason in &reasons {
                self.add(
                    Gauge::LeftOut,
                    &[dataset, reason],
                    figures.left_out.get(*reason).copied().unwrap_or(0) as f64,
                );
            }
            for ((window, _), people) in EXPIRY_WINDOWS.iter().zip(figures.ending) {
                self.add(Gauge::Expiring, &[dataset, window], people as f64);
            }
        }
    }
}

impl Collector for Gauges {
    fn desc(&self) -> Vec<&Desc> {
        self.gauges.iter().flat_map(Collector::desc).collect()
    }

    fn collect(&self) -> Vec<MetricFamily> {
        let _alone = self.scraping.lock();
        self.gauges.iter().for_each(GaugeVec::reset);
        self.add(Gauge::Build, &[env!("CARGO_PKG_VERSION")], 1.0);
        if let Some(view) = self.measured.view.upgrade() {
            self.measure_view(&view);
            self.measure_jobs();
            self.measure_groups();
        }
        self.gauges.iter().flat_map(Collector::collect).collect()
    }
}
