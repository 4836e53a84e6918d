//! Asking which datasets there are, and how each stands.

use std::time::{Duration, SystemTime};

use assent_codec::report::DatasetNeeds;
use assent_core::{Conditions, DatasetName, TableFormat};
use assent_cube::{Manifest, State};
use assent_kafka::{Appender, StreamError, WholeRecord};

use crate::{Client, DatasetSummary, TIMEOUT, catalogue::Catalogue, summary::Freshness};

/// Manifests are renewed every few seconds, and this machine's clock is not the service's.
const GRACE: Duration = Duration::from_secs(10);

impl Client {
    /// The latest manifest of each partition of each dataset, in that order.
    pub fn manifests(&self) -> Result<Vec<Manifest>, StreamError> {
        let mut manifests: Vec<_> = self.consult(|catalogue| catalogue.manifests().cloned().collect())?;
        manifests.sort_by(|one, other| (&one.dataset, one.partition).cmp(&(&other.dataset, other.partition)));
        Ok(manifests)
    }

    /// Every dataset that was ever requested, by name.
    pub fn datasets(&self) -> Result<Vec<DatasetSummary>, StreamError> {
        self.consult(|catalogue| catalogue.names().into_iter().map(|name| self.summarise(catalogue, name)).collect())
    }

    /// The live datasets that ask for more than one purpose.
    #[doc(hidden)]
    pub fn datasets_with_conditions(&self) -> Result<Vec<DatasetNeeds>, StreamError> {
        let needs = |dataset: DatasetSummary| {
            let conditions: Conditions = dataset.conditions().filter(|_| dataset.state != State::Cancelled)?;
            Some(DatasetNeeds::new(dataset.dataset.to_string(), dataset.policy?, conditions))
        };
        Ok(self.datasets()?.into_iter().filter_map(needs).collect())
    }

    /// `None` where it was never requested.
    pub fn dataset(&self, name: &DatasetName) -> Result<Option<DatasetSummary>, StreamError> {
        self.consult(|catalogue| catalogue.names().contains(name).then(|| self.summarise(catalogue, name)))
    }

    /// See [`DatasetSummary::objection_to_format`]. A requester need not be allowed to read the manifests.
    pub fn objection_to_format(
        &self,
        name: &DatasetName,
        format: Option<TableFormat>,
    ) -> Result<Option<String>, StreamError> {
        match self.dataset(name) {
            Err(StreamError::Refused(_)) => Ok(None),
            found => Ok(found?.and_then(|dataset| dataset.objection_to_format(format))),
        }
    }

    /// Deletes the manifests of partitions that are gone, now that there are fewer slots. Nobody would renew them.
    #[doc(hidden)]
    pub fn forget_partitions_beyond(&self, slots: u16) -> Result<(), StreamError> {
        let (appender, topic) = (Appender::new(&self.connection, false, TIMEOUT)?, self.connection.manifests_topic());
        self.manifests()?.into_iter().filter(|part| part.partition >= slots.into()).try_for_each(|part| {
            let key = Some(format!("{}/{}", part.dataset, part.partition).into_bytes());
            appender.send((&topic, 0), &WholeRecord { key, ..WholeRecord::default() })?.wait().map(drop)
        })
    }

    fn summarise(&self, catalogue: &Catalogue, name: &DatasetName) -> DatasetSummary {
        let manifests: Vec<_> = catalogue.manifests().filter(|part| part.dataset == *name).collect();
        let max_age = self.tuning.max_staleness.saturating_add(GRACE);
        let freshness = Freshness { now: SystemTime::now().into(), max_age };
        let requested = catalogue.request_offset(name);
        DatasetSummary::new((name.clone(), self.connection.dataset_topic(name)), &manifests, requested, freshness)
    }

    fn consult<T>(&self, answer: impl FnOnce(&Catalogue) -> T) -> Result<T, StreamError> {
        // In an outage each holder of the lock waits out a timeout, and those behind it must not add these up.
        let mut kept =
            self.catalogue.try_lock_for(TIMEOUT).ok_or_else(|| StreamError::kafka("reach Kafka", "no answer"))?;
        // After a failure it is not put back, so the next call starts afresh.
        let mut catalogue = match kept.take() {
            Some(catalogue) => catalogue,
            None => Catalogue::new(self.reader()?),
        };
        catalogue.catch_up(&self.connection, &self.inspector)?;
        Ok(answer(kept.insert(catalogue)))
    }
}
