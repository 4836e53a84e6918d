//! The routine comparison of each dataset with its partition. Its job goes on meanwhile, and starts over only if the two differ.

use std::collections::VecDeque;

use assent_core::DatasetName;

use super::Term;
use crate::{
    Now,
    job::{Comparison, Job, Moment},
    slot::{
        input::{ReadBack, ReadBackError, Ticket},
        output::{Output, ReadBackRequest},
    },
};

/// A read-back takes much memory, so a slot reconciles one dataset at a time.
pub(in crate::slot) enum Reconciling {
    Reading(Ticket, DatasetName),
    Comparing(DatasetName),
}

impl Term<'_> {
    /// Begins the next one that is due, and gives the question to ask once the commit has been run.
    pub(super) fn begin_reconciliation(&mut self, now: Now) -> Option<Output> {
        if self.reconciling.is_some() {
            return None;
        }
        let due =
            self.datasets.iter_mut().filter(|(_, dataset)| dataset.wants_reconciliation(&self.config, now.steady));
        let (name, dataset) = due.min_by_key(|(_, dataset)| dataset.reconciled)?;
        self.transaction.commit();
        dataset.job.as_mut()?.begin_reconciliation();
        let ticket = self.read_backs.new_ticket();
        self.reconciling = Some(Reconciling::Reading(ticket, name.clone()));
        let dataset = name.clone();
        Some(Output::ReadBack(ReadBackRequest {
            ticket,
            dataset,
            is_live: true,
            only_if_empty: false,
            is_routine: true,
        }))
    }

    pub(super) fn is_reconciling_under(&self, ticket: Ticket) -> bool {
        matches!(self.reconciling, Some(Reconciling::Reading(own, _)) if own == ticket)
    }

    pub(super) fn reconcile_with(&mut self, answer: Result<ReadBack, ReadBackError>) {
        let Some(Reconciling::Reading(_, name)) = self.reconciling.take() else { return };
        let Some(dataset) = self.datasets.get_mut(&name) else { return };
        // Else the dataset has started over since it was asked about.
        let Some(job) = dataset.job.as_mut().filter(|job| job.is_reconciling()) else { return };
        let topic_id = dataset.partition.as_ref().map(|partition| partition.topic_id);
        match answer {
            Ok(read) if read.refusal.is_none() && read.topic.map(|(id, _)| id) == topic_id => {
                job.compare_with(read.found);
                self.reconciling = Some(Reconciling::Comparing(name));
            }
            _ => dataset.is_in_doubt = true,
        }
    }

    /// Compares a little, and says whether there was anything to compare.
    pub(super) fn compare(&mut self, (moment, now): (Moment, Now), outputs: &mut VecDeque<Output>) -> bool {
        let Some(Reconciling::Comparing(name)) = &self.reconciling else { return false };
        let (dataset, slot) = (self.datasets.get_mut(name), self.config.slot);
        match dataset.and_then(|dataset| Some((dataset.job.as_mut().and_then(Job::compare)?, dataset))) {
            Some((Comparison::Unfinished, _)) => return true,
            Some((Comparison::Same, dataset)) => {
                tracing::info!("dataset {name} partition {slot} holds what was written to it");
                dataset.reconciled = now.steady;
                // The other side of the comparison: every row is read again, and everybody is decided again.
                dataset.job.iter_mut().for_each(|job| job.mark_everyone(moment));
                outputs.extend(dataset.cube().map(|_| Output::Subscribe(name.clone())));
            }
            Some((Comparison::Different, dataset)) => {
                tracing::warn!("dataset {name} partition {slot} does not hold what was written to it; repairing it");
                dataset.is_in_doubt = true;
            }
            None => {}
        }
        self.reconciling = None;
        true
    }
}
