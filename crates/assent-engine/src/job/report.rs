//! What a job can say about its partition.

use std::collections::BTreeMap;

use assent_core::{Reason, Timestamp, links::TOO_MANY_LINKS};
use assent_cube::LeftOut;

use super::{Job, Work, people::Shown, person_id::PersonId};
use crate::{rows::Unknown, watermark::Probe};

impl Job {
    /// As a consumer with `read_committed` counts them.
    pub fn observations(&self) -> u64 {
        self.people.counts.observations - self.people.counts.only_aborted
    }

    /// For every consumer.
    pub fn is_empty(&self) -> bool {
        self.people.counts.observations == 0
    }

    pub fn is_building(&self) -> bool {
        self.is_building
    }

    /// What [`work`](Self::work) would turn to, if there is any.
    pub fn next_work(&self, now: Timestamp) -> Work {
        if self.oldest_removal(now).is_some() {
            Work::Removals
        } else if self.additions.has_queue() && !self.additions.is_sweeping(Probe::MAX) && !self.intake.is_busy() {
            Work::FewAdditions
        } else {
            Work::Build
        }
    }

    pub fn is_sweeping_out(&self) -> bool {
        self.removals.is_sweeping(Probe::MAX)
    }

    pub fn has_rows(&self) -> bool {
        self.intake.is_complete
    }

    /// Rows that are out, by each reason that has any.
    pub fn left_out(&self) -> BTreeMap<String, u64> {
        if self.question.is_none() {
            return BTreeMap::new();
        }
        let mut counts = self.people.counts.left_out;
        let by_links: u64 = self.with_too_many_links.iter().map(|id| self.people.rows(*id).count as u64).sum();
        counts[Reason::Held as usize] -= by_links;
        let by_rule = Reason::ALL.iter().map(|reason| (reason.as_str(), counts[*reason as usize]));
        let by_rule = by_rule.chain([(TOO_MANY_LINKS, by_links)]);
        let by_cube = LeftOut::ALL.iter().map(|fault| (fault.as_str(), self.faults.count(*fault)));
        let by_source = Unknown::ALL.iter().map(|why| (why.as_str(), self.faults.unknown(*why)));
        let by_row = self.rulings.left_out.iter().map(|(why, rows)| (*why, *rows));
        let mut all = BTreeMap::new();
        for (reason, rows) in by_rule.chain(by_row).chain(by_cube).chain(by_source).filter(|(_, rows)| *rows > 0) {
            *all.entry(reason.to_owned()).or_default() += rows;
        }
        all
    }

    pub fn policy_version(&self) -> Option<String> {
        Some(self.question.as_ref()?.rules.first().version_in_force()?.revision.version.clone())
    }

    /// What is probably a mistake, though the job can go on.
    pub fn warning(&self) -> Option<String> {
        let (question, cube) = self.question.as_ref().zip(self.cube.as_ref())?;
        let closed = question
            .rules
            .all()
            .iter()
            .enumerate()
            .find_map(|(place, rule)| Some((place, rule.purpose(), rule.closed()?)));
        if let Some((place, purpose, reason)) = closed {
            let policy = cube.policy();
            let effect = if place < question.rules.of_rows().len() {
                "nobody can be in this dataset"
            } else {
                "a column is empty for everybody"
            };
            return Some(format!(
                "{effect}: {}. Compare ont:forPolicy ({policy}) and ont:forPurpose ({purpose}) \
                 with the policy revisions",
                reason.sentence()
            ));
        }
        if !self.with_too_many_links.is_empty() {
            return Some(
                "some people are left out because their links are past a bound: `assent links` lists them".to_owned(),
            );
        }
        if self.with_float_id.is_some() {
            return Some(
                "the source has ids such as 10.0, as a spreadsheet or a data frame saves numbers, and a yes under 10 does \
                 not count for them. Save the person's column as text or as whole numbers".to_owned(),
            );
        }
        let counts = &self.people.counts;
        let names_nobody = (!self.is_building
            && self.additions.oldest().is_none()
            && counts.with_rows > 0
            && counts.known == 0)
            .then(|| {
                "the source has rows, but no consent event names any of their people. Compare the events' `subject` \
             with the values, or the IRIs, of the DSD's person dimension"
                    .to_owned()
            });
        names_nobody.or_else(|| cube.warnings().first().cloned())
    }

    /// While any removal may be due: the latest probe for which none is.
    pub fn oldest_removal(&self, now: Timestamp) -> Option<Probe> {
        self.removals.oldest().into_iter().chain(self.next_timer().filter(|due| *due <= now).map(|_| Probe::MIN)).min()
    }

    /// The same for any work at all.
    pub fn oldest_work(&self, now: Timestamp) -> Option<Probe> {
        [self.oldest_removal(now), self.additions.oldest(), self.intake.since.map(|moment| moment.noted)]
            .into_iter()
            .flatten()
            .min()
    }

    /// For each of the times, how many people in the partition have a consent that ends before it.
    pub fn ending_before<const N: usize>(&self, times: [Timestamp; N]) -> [u64; N] {
        let mut counts = [0; N];
        for id in (0..self.people.places()).map(PersonId::at).filter(|id| self.people[*id].shown() != Shown::Nothing) {
            let end = self.people.timers.get(id);
            counts.iter_mut().zip(times).for_each(|(count, time)| *count += u64::from(end < time));
        }
        counts
    }
}
