//! Which datasets a slot has, and when each starts over from a read-back.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use assent_core::DatasetName;

use super::{
    dataset::Dataset,
    opener::{Obstacle, Opened, Opener},
    orders::SETTLING_TIME,
    quarantine::Quarantine,
    tenure::{Interruption, Tenure},
    transaction::{Partition, Transaction},
};
use crate::{
    StreamError,
    job::{Job, Moment},
    shared::{Requests, Shared},
};

pub(super) struct Roster<'a> {
    pub shared: &'a Arc<Shared>,
    pub tenure: &'a Tenure,
    pub quarantine: &'a Quarantine,
    pub opener: Opener,
    pub datasets: BTreeMap<DatasetName, Dataset>,
    /// As last acted on.
    pub requests: Requests,
}

impl Roster<'_> {
    pub fn update(
        &mut self,
        requests: Requests,
        transaction: &mut Transaction<'_>,
        moment: Moment,
    ) -> Result<(), Interruption> {
        let mut due = self.not_as_written(transaction)?;
        let slot = self.tenure.slot;
        // A dataset removes nothing while it is read back, so those that can wait take turns.
        let is_waiting = |(name, dataset): (_, &Dataset)| match dataset.ticket {
            Some(_) => dataset.job.is_none() && dataset.obstacle.is_none(),
            None => self.quarantine.ban(name, Instant::now()).is_none(),
        };
        if !self.datasets.iter().any(is_waiting) {
            due.extend(
                self.datasets
                    .iter()
                    .find(|(_, dataset)| dataset.is_due(self.shared, slot))
                    .map(|(name, _)| name.clone()),
            );
        }
        if !Arc::ptr_eq(&self.requests, &requests) {
            let answered = |name| self.datasets.get(name).map(|dataset| dataset.manifest.request_offset);
            let new = requests.iter().filter(|(name, standing)| answered(*name) != Some(standing.offset));
            due.extend(new.map(|(name, _)| name.clone()));
        }
        if !due.is_empty() {
            transaction.commit()?;
        }
        for (name, standing) in due.iter().filter_map(|name| requests.get_key_value(name)) {
            let mut dataset = Dataset::new(self.shared, self.tenure, name, standing, moment);
            dataset.obstacle = self.quarantine.ban(name, Instant::now()).map(|cause| {
                format!("Kafka does not take this dataset's records ({cause}). Check its topic's ACLs and settings")
            });
            self.opener.forget(name);
            self.datasets.insert(name.clone(), dataset);
        }
        self.requests = requests;
        self.order_read_backs();

        let mut unfenced = Vec::new();
        for (name, (ticket, outcome)) in self.opener.take_opened() {
            if let Some(dataset) = self.datasets.get_mut(&name).filter(|dataset| dataset.ticket == Some(ticket)) {
                match outcome {
                    Ok(opened) => self.start_job(&name, opened, transaction, moment)?,
                    Err(Obstacle::Unfenced) => unfenced.push(name),
                    Err(obstacle) => {
                        dataset.obstacle = Some(obstacle.to_string());
                        unfenced.extend(obstacle.needs_fence().then_some(name));
                    }
                }
            }
        }
        let (suspects, others): (Vec<_>, Vec<_>) =
            unfenced.into_iter().partition(|name| self.quarantine.is_suspect(name, Instant::now()));
        self.fence(&others, false, transaction)?;
        suspects.chunks(1).try_for_each(|suspect| self.fence(suspect, true, transaction))
    }

    /// A dataset that was banned is likely to fail again, and then all are read back. So they remove first.
    fn order_read_backs(&mut self) {
        if self.datasets.values().all(|dataset| dataset.ticket.is_some()) {
            return;
        }
        let may_retry = !self.datasets.values().any(Dataset::may_owe_removals);
        for (name, dataset) in self.datasets.iter_mut().filter(|(_, dataset)| dataset.ticket.is_none()) {
            if dataset.obstacle.is_none() || (may_retry && self.quarantine.ban(name, Instant::now()).is_none()) {
                dataset.ticket = Some(self.opener.open(name, dataset.plan.recipe().is_some()));
            }
        }
    }

    /// From now on their partitions refuse the express tombstones of former owners.
    fn fence(
        &self,
        names: &[DatasetName],
        is_suspect: bool,
        transaction: &mut Transaction<'_>,
    ) -> Result<(), Interruption> {
        let mut places = Vec::new();
        for name in names {
            let topic = transaction.publisher.open(&self.shared.settings.connection.dataset_topic(name))?;
            places.push((topic, self.tenure.slot.into()));
        }
        if !places.is_empty() {
            transaction.abort_in(names, is_suspect, places)?;
        }
        names.iter().for_each(|name| self.opener.fenced(name));
        Ok(())
    }

    /// The datasets whose partitions hold more than was written to them, or show less.
    fn not_as_written(&mut self, transaction: &Transaction<'_>) -> Result<Vec<DatasetName>, StreamError> {
        let (mut names, slot) = (Vec::new(), self.tenure.slot);
        // The in-process broker writes no markers, so its offsets never add up.
        let has_markers = !self.shared.settings.connection.is_in_process();
        for (name, (ticket, seen)) in self.opener.take_audits() {
            let dataset = self.datasets.get_mut(&name).filter(|dataset| dataset.ticket == Some(ticket));
            let Some(partition) = dataset.and_then(|dataset| dataset.partition.as_mut()) else { continue };
            let Some(seen) = seen.filter(|seen| seen.topic_id == partition.topic_id) else {
                // The producer's sequence numbers are of the old topic, so it has to go too.
                return Err(StreamError::Unavailable(format!("the topic of dataset {name} was deleted")));
            };
            let (committed_end, since) = partition.committed_end;
            if seen.stable_end > partition.expected_end {
                tracing::warn!(
                    "dataset {name} partition {slot} is longer than expected: somebody else has written to it, \
                    or Kafka has repeated a marker; repairing it"
                );
                names.push(name);
            } else if seen.stable_end >= committed_end && !transaction.has_written(partition) {
                partition.committed_end = (partition.expected_end, Instant::now());
            } else if seen.stable_end < committed_end && seen.began >= since + SETTLING_TIME && has_markers {
                tracing::warn!(
                    "consumers cannot see all that was committed to dataset {name} partition {slot}; repairing it"
                );
                names.push(name);
            }
        }
        Ok(names)
    }

    fn start_job(
        &mut self,
        name: &DatasetName,
        opened: Opened,
        transaction: &mut Transaction<'_>,
        moment: Moment,
    ) -> Result<(), Interruption> {
        let Some(dataset) = self.datasets.get_mut(name) else { return Ok(()) };
        if let Some((topic_id, expected_end)) = opened.topic {
            let topic = transaction.publisher.open(&self.shared.settings.connection.dataset_topic(name))?;
            let counter = |kind| self.shared.metrics.records.with_label_values(&[name.as_str(), kind]);
            dataset.partition = Some(Partition {
                dataset: name.clone(),
                place: (topic, self.tenure.slot.into()),
                topic_id,
                expected_end,
                committed_end: (expected_end, Instant::now()),
                is_suspect: self.quarantine.is_suspect(name, Instant::now()),
                written_in: None,
                counters: ["observation", "tombstone"].map(counter),
            });
        }
        let cube = dataset.plan.recipe().filter(|_| opened.refusal.is_none()).map(|recipe| recipe.cube.clone());
        dataset.job = Some(Job::new(cube, opened.found, &self.shared.view, moment));
        (dataset.obstacle, dataset.refusal) = (None, opened.refusal);
        Ok(())
    }

    pub fn partitions(&mut self) -> impl Iterator<Item = &mut Partition> {
        self.datasets.values_mut().filter_map(|dataset| dataset.partition.as_mut())
    }

    /// Lets the datasets whose probation is over share transactions again.
    pub fn clear_suspects(&mut self) {
        let (quarantine, now) = (self.quarantine, Instant::now());
        for partition in self.partitions().filter(|partition| partition.is_suspect) {
            partition.is_suspect = quarantine.is_suspect(&partition.dataset, now);
        }
    }
}
