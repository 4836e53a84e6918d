//! The service's Prometheus metrics. Labels hold fixed words and the names of datasets and sources, never a person.

mod gauges;

use std::collections::BTreeMap;

use assent_client::ConsumerGroup;
use assent_client::archive::Place;
use assent_core::{DatasetName, Status, Timestamp, Unmatched};
use assent_engine::{Delivered, FailureKind, Figures, Report};
use assent_source::import::Event;
use assent_view::InputTopic;
use parking_lot::Mutex;
use prometheus::{
    GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
    core::Collector,
};

pub(crate) use gauges::{Measured, register_gauges};

use crate::State;

const SECONDS: [f64; 15] = [0.002, 0.005, 0.01, 0.02, 0.035, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0, 120.0];

/// What became of an input record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Applied,
    UnknownPolicy,
    UnknownVersion,
    UnknownPurpose,
    Repeated,
    Resolution,
    Unreadable,
    Placeholder,
}

const OUTCOMES: [&str; 8] = [
    "applied",
    "unknown_policy",
    "unknown_version",
    "unknown_purpose",
    "repeated",
    "resolution",
    "unreadable",
    "placeholder",
];

/// The counts of one batch, so that a record costs no atomic operation.
#[derive(Default)]
pub(crate) struct Tally {
    pub events: [[u64; OUTCOMES.len()]; InputTopic::ALL.len()],
    pub statuses: [u64; Status::ALL.len()],
    pub letters: [u64; InputTopic::ALL.len()],
}

/// As the owner of slot 0 last found them. Other instances have none.
#[derive(Default)]
pub(crate) struct GroupFigures {
    pub datasets: Vec<DatasetName>,
    /// Each with when its oldest unread removal was written.
    pub groups: Vec<(ConsumerGroup, Option<Timestamp>)>,
}

pub(crate) struct Metrics {
    /// In the order of `Tally`'s fields.
    tallied: Vec<IntCounter>,
    transactions: IntCounterVec,
    express_tombstones: IntCounter,
    transaction_seconds: Histogram,
    removal_seconds: Histogram,
    jobs: Mutex<BTreeMap<(DatasetName, u16), Figures>>,
    pub groups: Mutex<GroupFigures>,
    records: IntCounterVec,
    pub source_errors: IntCounterVec,
    pub registry_errors: IntCounter,
    pub view_write_errors: IntCounter,
    pub letters_open: IntGauge,
    pub people_held: IntGauge,
    pub unmatched: IntGaugeVec,
    imported: IntCounterVec,
    pub erasure_overdue: GaugeVec,
    pub import_lag: GaugeVec,
    pub import_current: IntGaugeVec,
}

fn registered<C: Collector + Clone + 'static>(
    registry: &Registry,
    metric: prometheus::Result<C>,
) -> prometheus::Result<C> {
    let metric = metric?;
    registry.register(Box::new(metric.clone()))?;
    Ok(metric)
}

impl Metrics {
    pub fn new<'s>(registry: &Registry, sources: impl Iterator<Item = &'s String>) -> prometheus::Result<Self> {
        let counters =
            |name, help, labels: &[&str]| registered(registry, IntCounterVec::new(Opts::new(name, help), labels));
        let counter = |name, help| registered(registry, IntCounter::new(name, help));
        let gauge = |name, help| registered(registry, IntGauge::new(name, help));
        let histogram = |name, help| {
            registered(registry, Histogram::with_opts(HistogramOpts::new(name, help).buckets(SECONDS.into())))
        };

        let events =
            counters("assent_events_total", "Input records read, by what became of them.", &["input", "outcome"])?;
        let statuses = counters("assent_consents_total", "Consent events read, by status.", &["status"])?;
        let letters = counters("assent_dead_letters_total", "Input records that could not be read.", &["input"])?;
        let by_outcome =
            |input: InputTopic| OUTCOMES.map(|outcome| events.with_label_values(&[input.as_str(), outcome]));
        let tallied = (InputTopic::ALL.into_iter().flat_map(by_outcome))
            .chain(Status::ALL.map(|status| statuses.with_label_values(&[status.as_str().to_ascii_lowercase()])))
            .chain(InputTopic::ALL.map(|input| letters.with_label_values(&[input.as_str()])));
        let metrics = Self {
            tallied: tallied.collect(),
            transactions: counters(
                "assent_transactions_total",
                "Kafka transactions, by how they ended.",
                &["outcome"],
            )?,
            express_tombstones: counter(
                "assent_express_tombstones_total",
                "Tombstones that were written outside a transaction.",
            )?,
            transaction_seconds: histogram(
                "assent_transaction_duration_seconds",
                "From a transaction's first record to its commit.",
            )?,
            removal_seconds: histogram(
                "assent_removal_latency_seconds",
                "From a no reaching Kafka to its tombstones being there for consumers.",
            )?,
            jobs: Mutex::default(),
            groups: Mutex::default(),
            records: counters(
                "assent_dataset_records_total",
                "Records written to dataset topics.",
                &["dataset", "kind"],
            )?,
            source_errors: counters("assent_source_errors_total", "Failed attempts to read a source.", &["source"])?,
            registry_errors: counter("assent_registry_errors_total", "Failed calls to the Schema Registry.")?,
            view_write_errors: counter("assent_view_write_errors_total", "Failed attempts to write the view to disk.")?,
            letters_open: gauge("assent_dead_letters_open", "Dead letters that are neither corrected nor dismissed.")?,
            people_held: gauge("assent_people_held", "People whom an open dead letter names.")?,
            imported: counters(
                "assent_import_events_total",
                "Events that an import has written.",
                &["import", "kind"],
            )?,
            erasure_overdue: registered(
                registry,
                GaugeVec::new(
                    Opts::new("assent_erasure_overdue_seconds", "How far the slowest erasure is past its stated time."),
                    &["place"],
                ),
            )?,
            import_lag: registered(
                registry,
                GaugeVec::new(
                    Opts::new(
                        "assent_import_lag_seconds",
                        "Time since the log last had all that an import's source held.",
                    ),
                    &["import"],
                ),
            )?,
            import_current: registered(
                registry,
                IntGaugeVec::new(
                    Opts::new("assent_import_current", "1 while an import is neither down nor behind."),
                    &["import"],
                ),
            )?,
            unmatched: IntGaugeVec::new(
                Opts::new("assent_unmatched_noes", "Withdrawals and refusals that reach nobody, by cause."),
                &["cause"],
            )?,
        };
        registry.register(Box::new(metrics.unmatched.clone()))?;
        Unmatched::ALL.iter().for_each(|cause| metrics.unmatched.with_label_values(&[cause.as_str()]).set(0));
        Place::ALL.iter().for_each(|place| metrics.erasure_overdue.with_label_values(&[place.as_str()]).set(0.0));
        // A series that starts at zero lets rate() see its first increase.
        for outcome in ["committed", "failed", "fenced"] {
            metrics.transactions.with_label_values(&[outcome]);
        }
        for source in sources {
            metrics.source_errors.with_label_values(&[source]);
        }
        Ok(metrics)
    }

    pub fn count(&self, tally: &Tally) {
        let counts = tally.events.as_flattened().iter().chain(&tally.statuses).chain(&tally.letters);
        counts.zip(&self.tallied).filter(|(count, _)| **count > 0).for_each(|(count, counter)| counter.inc_by(*count));
    }

    pub fn count_imported(&self, import: &str, events: &[Event]) {
        let kind = |event: &Event| match event {
            Event::Link(_) => "link",
            Event::Unreadable { .. } => "unreadable",
            _ if event.is_yes() => "yes",
            _ => "no",
        };
        for own in ["yes", "no", "link", "unreadable"] {
            self.imported
                .with_label_values(&[import, own])
                .inc_by(events.iter().filter(|event| kind(event) == own).count() as u64);
        }
    }

    pub fn report(&self, slot: u16, report: Report, now: Timestamp) {
        match report {
            Report::Delivered(Delivered { records, noes, is_express }) => {
                noes.into_iter().for_each(|arrived| self.removal_seconds.observe(now.since(arrived).as_secs_f64()));
                for (dataset, counts) in records {
                    self.count_records(&dataset, counts);
                    self.express_tombstones.inc_by(if is_express { counts[1] } else { 0 });
                }
            }
            Report::Committed(took) => {
                self.transactions.with_label_values(&["committed"]).inc();
                self.transaction_seconds.observe(took.as_secs_f64());
            }
            Report::Failed(kind, _) => self.transaction_failed(kind),
            Report::Manifest(dataset, figures) => {
                self.count_records(&dataset, [0, 0]);
                self.jobs.lock().insert((dataset, slot), figures);
            }
        }
    }

    fn count_records(&self, dataset: &DatasetName, counts: [u64; 2]) {
        for (kind, count) in ["observation", "tombstone"].into_iter().zip(counts) {
            self.records.with_label_values(&[dataset.as_str(), kind]).inc_by(count);
        }
    }

    pub fn transaction_failed(&self, kind: FailureKind) {
        if kind != FailureKind::Unconfirmed {
            self.transactions.with_label_values(&[if kind == FailureKind::Fenced { "fenced" } else { "failed" }]).inc();
        }
    }

    pub fn is_building(&self) -> bool {
        self.jobs.lock().values().any(|figures| figures.state == State::Building)
    }

    pub fn forget_slot(&self, slot: u16) {
        self.jobs.lock().retain(|(_, own), _| *own != slot);
    }
}
