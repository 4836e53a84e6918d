//! Keeps a dataset whose records Kafka refuses from failing its slot's every transaction.
//!
//! The datasets in a failed transaction become suspects, and each writes alone for a while. One that then fails alone
//! is left out for a time that doubles with each failure.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use assent_core::DatasetName;

const FIRST_BAN: Duration = Duration::from_secs(1);
const LONGEST_BAN: Duration = Duration::from_secs(30);
/// How long a dataset stays a suspect once it may write again.
const PROBATION: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Quarantine(BTreeMap<DatasetName, Case>);

struct Case {
    failed: Instant,
    ban: Duration,
    cause: String,
}

impl Quarantine {
    pub fn blame(&mut self, dataset: DatasetName, was_alone: bool, cause: &str, now: Instant) {
        let before = self.0.get(&dataset).filter(|_| was_alone).map(|case| case.ban);
        let ban = before.map_or(Duration::ZERO, |before| (before * 2).clamp(FIRST_BAN, LONGEST_BAN));
        self.0.insert(dataset, Case { failed: now, ban, cause: cause.to_owned() });
    }

    pub fn is_suspect(&self, dataset: &DatasetName, now: Instant) -> bool {
        self.0.get(dataset).is_some_and(|case| now < case.failed + case.ban + PROBATION)
    }

    /// Why the dataset is left out, if it is.
    pub fn ban(&self, dataset: &DatasetName, now: Instant) -> Option<&str> {
        self.0.get(dataset).filter(|case| now < case.failed + case.ban).map(|case| case.cause.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_dataset_that_fails_alone_is_left_out_and_for_longer_each_time() {
        let (mut quarantine, name, now) =
            (Quarantine::default(), "news".parse::<DatasetName>().unwrap(), crate::Now::for_tests().steady);
        quarantine.blame(name.clone(), false, "refused", now);
        assert!(quarantine.is_suspect(&name, now) && quarantine.ban(&name, now).is_none());
        for seconds in [1, 2, 4, 8, 16, 30, 30] {
            quarantine.blame(name.clone(), true, "refused", now);
            let end = now + Duration::from_secs(seconds);
            assert_eq!([end - FIRST_BAN, end].map(|at| quarantine.ban(&name, at)), [Some("refused"), None]);
        }
        assert!(!quarantine.is_suspect(&name, now + LONGEST_BAN + PROBATION));
    }
}
