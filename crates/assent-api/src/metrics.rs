//! The `assent_http_*` and `process_*` metrics. Every series exists from the start.

use std::time::Duration;

use assent_core::Reason;
use axum::http::StatusCode;
use prometheus::{Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry};

const STATUS_CLASSES: [&str; 4] = ["2xx", "3xx", "4xx", "5xx"];
const SECONDS: [f64; 11] = [0.0001, 0.000_25, 0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0];

pub(crate) struct Metrics {
    requests: IntCounterVec,
    durations: HistogramVec,
    checks: [(Reason, IntCounter); Reason::ALL.len()],
}

/// The series of one operation.
pub(crate) struct Meter {
    requests: [IntCounter; STATUS_CLASSES.len()],
    duration: Histogram,
}

impl Metrics {
    pub(crate) fn register(registry: &Registry) -> prometheus::Result<Self> {
        let counter = |name, help, labels| IntCounterVec::new(Opts::new(name, help), labels);
        let requests = counter("assent_http_requests_total", "HTTP requests answered.", &["operation", "status"])?;
        let checks = counter("assent_http_checks_total", "People checked over HTTP, by the answer.", &["reason"])?;
        let duration = HistogramOpts::new("assent_http_request_duration_seconds", "Time until an answer begins.");
        let durations = HistogramVec::new(duration.buckets(SECONDS.into()), &["operation"])?;
        registry.register(Box::new(requests.clone()))?;
        registry.register(Box::new(checks.clone()))?;
        registry.register(Box::new(durations.clone()))?;
        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        let checks = Reason::ALL.map(|reason| (reason, checks.with_label_values(&[reason.as_str()])));
        Ok(Self { requests, durations, checks })
    }

    pub(crate) fn meter(&self, operation: &str) -> Meter {
        Meter {
            requests: STATUS_CLASSES.map(|class| self.requests.with_label_values(&[operation, class])),
            duration: self.durations.with_label_values(&[operation]),
        }
    }

    pub(crate) fn count_check(&self, reason: Reason) {
        if let Some((_, counter)) = self.checks.iter().find(|(counted, _)| *counted == reason) {
            counter.inc();
        }
    }
}

impl Meter {
    pub(crate) fn note(&self, status: StatusCode, took: Duration) {
        self.requests[usize::from(status.as_u16() / 100).clamp(2, 5) - 2].inc();
        self.duration.observe(took.as_secs_f64());
    }
}
