//! One round of a slot's work: first the withdrawals, then a few additions, the manifests, and a slice of long work.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_view::ViewError;

use super::{Term, tombstones};
use crate::slot::{
    config::Sabotage,
    dataset::Dataset,
    input::News,
    manifests::TICK,
    output::Output,
    pace::{ADDITION_SLICE, SLICE},
    quarantine::Quarantine,
    transaction::{PartitionWriter, Tombstones},
};
use crate::{
    CatchUp, Now, Offsets, Skew,
    job::{Job, Moment},
};

const LACKS_IMPORT: &str = "an import is down or behind, so nothing is added: `assent doctor` says which, and why";
/// How long a transaction may stay open while no withdrawal waits for it.
const LONGEST_TRANSACTION: Duration = Duration::from_millis(250);
/// How many people are read ahead for between two looks at the time.
const PREFETCHED: usize = 16;
/// The offsets that an aborted tombstone takes: its own and its marker's.
const ROLL_OFFSETS: i64 = 2;

#[derive(Clone, Copy)]
pub(super) struct Round {
    moment: Moment,
    stage: Stage,
    /// When the stage began, and whether it has done any work.
    began: Instant,
    has_worked: bool,
    has_removed: bool,
    /// In a burst of withdrawals, how long additions have to wait for their turn.
    addition_rest: Duration,
    /// How soon there may be more to do. Work that is finished may have led to work of another kind.
    more_in: Option<Duration>,
    owned_slots: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Withdrawals,
    Additions,
    Manifests { has_finished_adding: bool },
    Sweeps,
    Builds,
    Commit,
    Rest,
}

/// Why a term cannot go on.
pub enum Failure {
    StartOver(String),
    View(ViewError),
}

impl From<ViewError> for Failure {
    fn from(error: ViewError) -> Self {
        Self::View(error)
    }
}

impl Term<'_> {
    /// Tells the jobs the news, and writes the removals that it leads to.
    pub fn begin_round(
        &mut self,
        mut news: News,
        quarantine: &Quarantine,
        now: Now,
        outputs: &mut VecDeque<Output>,
    ) -> Result<(), Failure> {
        if self.config.sabotage == Some(Sabotage::ClockCheck) {
            news.skew = Skew::default();
        }
        // The jobs have ended consents by a clock that was ahead, and cannot go back.
        if self.time.since(news.skew.later(now.wall)) > 2 * self.config.max_clock_skew {
            return Err(Failure::StartOver("this instance's clock was set back".to_owned()));
        }
        let is_first = self.catch_up.is_none();
        let Some((moment, read)) = self.moment(&news, now) else {
            outputs.extend(is_first.then_some(Output::Probe));
            outputs.push_back(Output::Wait(TICK));
            return Ok(());
        };
        for (name, source) in news.sources {
            self.datasets.entry(name).and_modify(|dataset| dataset.source = source);
        }
        self.update_datasets(news.requests, quarantine, (moment, now), outputs).map_err(Failure::StartOver)?;

        let (mut view, mut removed) = (self.view.reader(), 0);
        for (name, dataset) in &mut self.datasets {
            outputs.extend(dataset.runs_out(moment).then(|| Output::Unsubscribe(name.clone())));
            dataset.advance(&news.policies, moment);
            let Some(job) = &mut dataset.job else { continue };
            if news.has_overflowed {
                job.mark_everyone(moment);
            }
            job.set_read_before_probe(read.clone());
            job.note(&news.changes, moment);
            let (transaction, partition) = (&mut self.transaction, dataset.partition.as_mut());
            let mut writer =
                PartitionWriter { transaction, partition, tombstones: tombstones(&self.config, Tombstones::Urgent) };
            removed += job.remove(&mut view, &mut writer, moment)?;
        }
        if removed > 0 {
            self.transaction.deliver_urgent();
        }
        self.round = Some(Round {
            moment,
            stage: Stage::Withdrawals,
            began: now.steady,
            has_worked: false,
            has_removed: removed > 0,
            addition_rest: Duration::ZERO,
            more_in: None,
            owned_slots: news.owned_slots.max(1),
        });
        Ok(())
    }

    /// With how far the view had read when the fresh probe began. `None` until the view has caught up.
    fn moment(&mut self, news: &News, now: Now) -> Option<(Moment, Option<Arc<Offsets>>)> {
        let (view, max_staleness) = (&news.freshness, self.config.max_staleness);
        let catch_up = self.catch_up.get_or_insert_with(|| CatchUp::after_fencing(view, max_staleness, now.steady));
        if !catch_up.is_over(view, now.steady) {
            return None;
        }
        let reached = view.reached.clone().filter(|watermark| watermark.probe() >= catch_up.first_probe);
        let lacks_import = view.latest.as_ref().is_some_and(|watermark| watermark.start.lacks_import);
        let trouble = news.skew.trouble(self.config.max_clock_skew).or(lacks_import.then_some(LACKS_IMPORT));
        let fresh =
            reached.as_ref().filter(|watermark| trouble.is_none() && watermark.is_fresh(max_staleness, now.steady));
        self.time = self.time.max(news.skew.later(now.wall));
        let moment = Moment {
            now: self.time,
            noted: self.manifests.last_noted(),
            next_probe: news.next_probe,
            fresh: fresh.map(|watermark| watermark.probe()),
            is_whole: catch_up.is_whole(view),
            trouble,
        };
        let read = fresh.map(|watermark| watermark.start.read.clone());
        self.manifests.note(reached);
        Some((moment, read.filter(|_| self.config.sabotage != Some(Sabotage::WholeTransactions))))
    }

    /// Takes the round one step on. Says whether that step did work, after which the time is out of date.
    pub fn go_on(
        &mut self,
        quarantine: &Quarantine,
        now: Now,
        outputs: &mut VecDeque<Output>,
    ) -> Result<bool, ViewError> {
        let Some(mut round) = self.round.take() else {
            outputs.push_back(Output::Wait(Duration::ZERO));
            return Ok(false);
        };
        let (moment, spent) = (round.moment, now.since(round.began));
        let has_time = |slice| !round.has_worked || spent < slice;
        let next = match round.stage {
            Stage::Withdrawals => {
                if round.has_removed {
                    self.pace.served(spent, now.steady);
                }
                round.addition_rest = self.pace.addition_rest(now.steady);
                Some(Stage::Additions)
            }
            // Reading ahead spreads the next additions' cost over the burst, so that they hold up no withdrawal for long.
            Stage::Additions if !round.addition_rest.is_zero() => {
                (!(has_time(SLICE) && self.prefetch()?)).then_some(Stage::Manifests { has_finished_adding: false })
            }
            Stage::Additions if !has_time(ADDITION_SLICE) => {
                round.more_in = Some(Duration::ZERO);
                Some(Stage::Manifests { has_finished_adding: false })
            }
            Stage::Additions => (!self.additions.work(&mut self.datasets, &mut self.transaction, moment)?)
                .then_some(Stage::Manifests { has_finished_adding: round.has_worked }),
            Stage::Manifests { has_finished_adding } => {
                let has_manifests = self.write_manifests(&round, quarantine, now, outputs);
                if has_finished_adding || has_manifests || self.transaction.open_for() >= Some(LONGEST_TRANSACTION) {
                    self.transaction.commit();
                }
                if has_finished_adding {
                    self.pace.added(now.steady);
                }
                Some(Stage::Sweeps)
            }
            Stage::Sweeps if !has_time(self.pace.slice(now.steady)) => Some(Stage::Builds),
            Stage::Sweeps => (!self.removals.work(&mut self.datasets, &mut self.transaction, moment)?).then(|| {
                if round.has_worked {
                    self.transaction.commit();
                }
                Stage::Builds
            }),
            Stage::Builds => (!self.build(&mut round, now, outputs)?).then_some(Stage::Commit),
            Stage::Commit => {
                self.finish(&mut round, now, outputs);
                Some(Stage::Rest)
            }
            Stage::Rest => {
                // Only now is all committed that a read-back must find.
                outputs.extend(self.read_backs.ask(now.steady));
                outputs.push_back(Output::Wait(self.rest(&round, now)));
                return Ok(false);
            }
        };
        if next.is_none() && matches!(round.stage, Stage::Sweeps | Stage::Builds) {
            round.more_in = Some(Duration::ZERO);
        }
        self.round = Some(match next {
            Some(stage) => Round { stage, began: now.steady, has_worked: false, ..round },
            None => Round { has_worked: true, ..round },
        });
        Ok(next.is_none())
    }

    fn prefetch(&mut self) -> Result<bool, ViewError> {
        let (mut view, mut count) = (self.view.reader(), 0);
        for job in self.datasets.values_mut().filter_map(|dataset| dataset.job.as_mut()) {
            while count < PREFETCHED && job.prefetch(&mut view)? {
                count += 1;
            }
        }
        Ok(count == PREFETCHED)
    }

    /// In a burst the manifests' tick waits for the additions' turn, so that the two share a transaction.
    fn write_manifests(
        &mut self,
        round: &Round,
        quarantine: &Quarantine,
        now: Now,
        outputs: &mut VecDeque<Output>,
    ) -> bool {
        let is_tick = round.addition_rest.is_zero() && self.manifests.until_tick(now.steady).is_zero();
        let partitions = self.datasets.values_mut().filter_map(|dataset| dataset.partition.as_mut());
        for partition in partitions.filter(|partition| is_tick && partition.is_suspect) {
            partition.is_suspect = quarantine.is_suspect(&partition.dataset, now.steady);
        }
        self.manifests.write(
            (&self.config, &mut self.datasets),
            is_tick,
            (round.moment, now.steady),
            &mut self.transaction,
            outputs,
        )
    }

    /// Does a little of a build if it is its turn, and says whether it did.
    fn build(&mut self, round: &mut Round, now: Now, outputs: &mut VecDeque<Output>) -> Result<bool, ViewError> {
        let (rest, spent) = (self.pace.build_rest(round.has_removed, now.steady), now.since(round.began));
        if !round.has_worked && !rest.is_zero() {
            round.more_in = round.more_in.or(Some(rest));
            return Ok(false);
        }
        let has_time = !round.has_worked || spent < self.pace.slice(now.steady);
        let has_built = has_time
            && (self.builds.work(&mut self.datasets, &mut self.transaction, round.moment)?
                || self.compare((round.moment, now), outputs));
        if round.has_worked && !has_built {
            self.pace.built(spent, self.config.cores as f64 / round.owned_slots as f64, now.steady);
        }
        Ok(has_built)
    }

    fn finish(&mut self, round: &mut Round, now: Now, outputs: &mut VecDeque<Output>) {
        if self.jobs().any(|job| job.awaits_probe() >= Some(round.moment.next_probe)) {
            outputs.push_back(Output::Probe);
        }
        if self.datasets.values().any(|dataset: &Dataset| dataset.source.has_more && dataset.wants_rows()) {
            round.more_in = Some(Duration::ZERO);
        }
        if round.more_in.is_none() {
            self.transaction.commit();
        }
        outputs.extend(self.begin_reconciliation(now));
        if self.roll.is_due(now.steady) {
            self.roll.done(now.steady);
            let partitions = self.datasets.values_mut().filter_map(|dataset| dataset.partition.as_mut());
            let rolled = partitions.filter(|partition| !partition.is_suspect).map(|partition| {
                partition.expected_end += ROLL_OFFSETS;
                (partition.dataset.clone(), partition.destination)
            });
            self.transaction.abort_in(rolled.collect(), false);
        }
    }

    /// How long the slot may sleep.
    fn rest(&self, round: &Round, now: Now) -> Duration {
        let ends = self.datasets.values().filter_map(|dataset| dataset.until);
        let timer = self
            .jobs()
            .filter_map(Job::next_due)
            .chain(ends)
            .min()
            .map(|due| due.since(self.time.max(now.wall)).max(SLICE));
        let question = self.read_backs.next_due().map(|due| due.saturating_duration_since(now.steady));
        let turn =
            if round.addition_rest.is_zero() { self.manifests.until_tick(now.steady) } else { round.addition_rest };
        [round.more_in, timer, question].into_iter().flatten().fold(turn.min(TICK), Duration::min)
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.datasets.values().filter_map(|dataset| dataset.job.as_ref())
    }
}
