//! Which datasets a slot has, and when each starts over from a read-back.

use std::{collections::VecDeque, sync::Arc};

use assent_core::DatasetName;

use super::Term;
use crate::slot::{
    dataset::Dataset,
    input::{Ends, ReadBack, ReadBackError, Requests, Ticket},
    output::Output,
    quarantine::Quarantine,
    read_backs::{Outcome, SETTLING_TIME},
    transaction::Partition,
};
use crate::{
    Now,
    job::{Job, Moment},
};

/// An answer from Kafka that waits for the next round.
pub enum Answer {
    ReadBack(Ticket, Result<ReadBack, ReadBackError>),
    Ends(Ticket, Option<Ends>),
}

impl Term<'_> {
    /// The error is why the whole slot must start over.
    pub(super) fn update_datasets(
        &mut self,
        requests: Requests,
        quarantine: &Quarantine,
        (moment, now): (Moment, Now),
        outputs: &mut VecDeque<Output>,
    ) -> Result<(), String> {
        let (mut due, mut read) = (Vec::new(), Vec::new());
        for answer in std::mem::take(&mut self.answers) {
            match answer {
                Answer::Ends(ticket, ends) => due.extend(self.not_as_written(ticket, ends, now)?),
                Answer::ReadBack(ticket, answer) if self.is_reconciling_under(ticket) => self.reconcile_with(answer),
                Answer::ReadBack(ticket, answer) => read.push((ticket, answer)),
            }
        }
        due.extend(self.due_to_start_over(quarantine, now));
        if !Arc::ptr_eq(&self.requests, &requests) {
            let answered = |name| self.datasets.get(name).map(|dataset| dataset.manifest.request_offset);
            let new = requests.iter().filter(|(name, request)| answered(*name) != Some(request.offset));
            due.extend(new.map(|(name, _)| name.clone()));
        }
        if !due.is_empty() {
            self.transaction.commit();
        }
        for (name, request) in due.iter().filter_map(|name| requests.get_key_value(name)) {
            let mut dataset = Dataset::new(&self.config, name, request, moment, now.steady);
            dataset.obstacle = quarantine.ban(name, now.steady).map(|cause| {
                format!("Kafka does not take this dataset's records ({cause}). Check its topic's ACLs and settings")
            });
            outputs.push_back(match dataset.cube() {
                Some(_) => Output::Subscribe(name.clone()),
                None => Output::Unsubscribe(name.clone()),
            });
            self.read_backs.forget(name);
            self.datasets.insert(name.clone(), dataset);
        }
        self.requests = requests;
        self.want_read_backs(quarantine, now);

        for (ticket, answer) in read {
            match self.read_backs.answered(ticket, answer, now.steady) {
                Some((name, Outcome::Read(read))) => self.start_job(&name, read, quarantine, (moment, now))?,
                Some((name, Outcome::Retry { needs_fence, obstacle })) => {
                    self.retry(name, needs_fence, obstacle, quarantine, now)
                }
                None => {}
            }
        }
        Ok(())
    }

    /// A dataset that starts over removes nothing until it is read back, so those that can wait take turns.
    fn due_to_start_over(&self, quarantine: &Quarantine, now: Now) -> Option<DatasetName> {
        let is_waiting = |(name, dataset): (_, &Dataset)| match dataset.is_read_back_wanted {
            true => dataset.job.is_none() && dataset.obstacle.is_none(),
            false => quarantine.ban(name, now.steady).is_none(),
        };
        let (name, _) = self.datasets.iter().find(|(_, dataset)| dataset.must_start_over(&self.config, now.steady))?;
        (!self.datasets.iter().any(is_waiting)).then(|| name.clone())
    }

    /// A dataset that was banned is likely to fail again, and then all are read back. So they remove first.
    fn want_read_backs(&mut self, quarantine: &Quarantine, now: Now) {
        if self.datasets.values().all(|dataset| dataset.is_read_back_wanted) {
            return;
        }
        let may_retry = !self.datasets.values().any(Dataset::may_owe_removals);
        for (name, dataset) in self.datasets.iter_mut().filter(|(_, dataset)| !dataset.is_read_back_wanted) {
            if dataset.obstacle.is_none() || (may_retry && quarantine.ban(name, now.steady).is_none()) {
                self.read_backs.want(name, dataset.cube().is_some(), now.steady);
                dataset.is_read_back_wanted = true;
            }
        }
    }

    fn retry(
        &mut self,
        name: DatasetName,
        needs_fence: bool,
        obstacle: Option<String>,
        quarantine: &Quarantine,
        now: Now,
    ) {
        if let Some((dataset, obstacle)) = self.datasets.get_mut(&name).zip(obstacle) {
            dataset.obstacle = Some(obstacle);
        }
        if needs_fence {
            // If the fence fails, so does the term, before the partition is read.
            self.read_backs.fenced(&name);
            let (destination, is_suspect) =
                (self.transaction.open_topic(Some(&name), self.config.slot), quarantine.is_suspect(&name, now.steady));
            self.transaction.abort_in(vec![(name, destination)], is_suspect);
        }
    }

    /// The datasets whose partitions hold more than was written to them, or show less.
    fn not_as_written(&mut self, ticket: Ticket, ends: Option<Ends>, now: Now) -> Result<Vec<DatasetName>, String> {
        let (asked_about, mut names, slot) =
            (self.read_backs.ends_found(ticket, now.steady), Vec::new(), self.config.slot);
        // Where Kafka does not answer, the producer finds that out by itself.
        let Some(Ends { asked, found }) = ends else { return Ok(names) };
        for name in asked_about {
            let Some(partition) = self.datasets.get_mut(&name).and_then(|dataset| dataset.partition.as_mut()) else {
                continue;
            };
            let Some(&(_, stable_end)) = found.get(&name).filter(|(id, _)| *id == partition.topic_id) else {
                // The producer's sequence numbers are of the old topic, so it has to go too.
                return Err(format!("the topic of dataset {name} was deleted"));
            };
            let (committed_end, since) = partition.committed_end;
            if stable_end > partition.expected_end {
                tracing::warn!(
                    "dataset {name} partition {slot} is longer than expected: somebody else has written to it, \
                    or Kafka has repeated a marker; repairing it"
                );
                names.push(name);
            } else if stable_end >= committed_end && !self.transaction.has_written(partition) {
                partition.committed_end = (partition.expected_end, now.steady);
            } else if stable_end < committed_end && asked >= since + SETTLING_TIME && self.config.has_markers {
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
        read: ReadBack,
        quarantine: &Quarantine,
        (moment, now): (Moment, Now),
    ) -> Result<(), String> {
        let Some(dataset) = self.datasets.get_mut(name) else { return Ok(()) };
        dataset.partition = read.topic.map(|(topic_id, expected_end)| Partition {
            dataset: name.clone(),
            destination: self.transaction.open_topic(Some(name), self.config.slot),
            topic_id,
            expected_end,
            committed_end: (expected_end, now.steady),
            is_suspect: quarantine.is_suspect(name, now.steady),
            written_in: None,
        });
        let cube = dataset.cube().filter(|_| read.refusal.is_none()).cloned();
        if cube.is_some() && dataset.partition.is_none() {
            return Err(format!("dataset {name} has no topic"));
        }
        dataset.job = Some(Job::new(cube, read.found, self.view, moment));
        (dataset.obstacle, dataset.refusal) = (None, read.refusal);
        Ok(())
    }
}
