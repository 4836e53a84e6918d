//! Runs one slot's jobs, and commits what they write.

use std::{
    collections::BTreeMap,
    num::NonZero,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::Timestamp;
use assent_view::ViewError;

use super::{
    dataset::Dataset,
    opener::Opener,
    pace::{FILL_SLICE, GATHERING, Pace, SLICE},
    quarantine::Quarantine,
    reporter::{Reporter, TICK},
    roll::Roller,
    roster::Roster,
    tenure::{Interruption, Tenure},
    threshold::Threshold,
    transaction::{Outlet, Transaction},
    turns::{Progress, Turns},
};
use crate::{
    StreamError,
    job::{Job, Moment, Work},
    publisher::PublishError,
    shared::{Inbox, Shared, now},
};

/// How long a transaction may stay open while no withdrawal waits for it.
const LONGEST_TRANSACTION: Duration = Duration::from_millis(250);

pub(super) fn run(shared: &Arc<Shared>, tenure: &Tenure) -> Result<(), StreamError> {
    let inbox = Arc::new(Inbox::new(tenure.signal.clone()));
    shared.inboxes.lock().push(inbox.clone());
    let mut quarantine = Quarantine::default();
    let outcome = tenure.hold(shared, &format!("slot.{}", tenure.slot), |mut publisher, admin| {
        let (opener, tuning) = (Opener::start(shared, tenure, admin.clone()), &shared.settings.tuning);
        let threshold = Threshold::after_fencing(&shared.watch.lock(), tuning.max_staleness, Instant::now());
        let mut worker = Worker {
            shared,
            inbox: &inbox,
            reporter: Reporter::new(publisher.open(&shared.settings.connection.manifests_topic())?),
            transaction: Transaction::new(publisher, &shared.metrics),
            roster: Roster {
                shared,
                tenure,
                quarantine: &quarantine,
                opener,
                datasets: BTreeMap::new(),
                requests: Arc::default(),
            },
            fills: Turns::new(Work::FewFills, &shared.view),
            removals: Turns::new(Work::Removals, &shared.view),
            builds: Turns::new(Work::Build, &shared.view),
            roller: Roller::new(tuning),
            threshold,
            pace: Pace::new(shared.started, tenure.slot, tenure.slots),
            cores: std::thread::available_parallelism().map_or(1, NonZero::get),
            now: now(),
        };
        let outcome = worker.serve();
        let writers = worker.transaction.take_writers();
        drop(worker);
        if let Err(Interruption::Publish(PublishError::Failed(cause))) = &outcome {
            writers.for_each(|writer| quarantine.blame(writer.dataset, writer.is_suspect, cause, Instant::now()));
        }
        outcome
    });
    shared.inboxes.lock().retain(|other| !Arc::ptr_eq(other, &inbox));
    shared.metrics.forget_slot(tenure.slot);
    outcome
}

struct Worker<'a> {
    shared: &'a Shared,
    inbox: &'a Inbox,
    transaction: Transaction<'a>,
    reporter: Reporter,
    roster: Roster<'a>,
    fills: Turns<'a>,
    removals: Turns<'a>,
    builds: Turns<'a>,
    roller: Roller,
    threshold: Threshold,
    pace: Pace,
    cores: usize,
    now: Timestamp,
}

impl Worker<'_> {
    fn serve(&mut self) -> Result<(), Interruption> {
        self.shared.prober.wake();
        while self.roster.tenure.signal.sleep(self.step()?) {}
        Ok(self.transaction.commit()?)
    }

    /// One round: news, withdrawals, additions, manifests, and a slice of long work. Gives how long it may sleep.
    fn step(&mut self) -> Result<Duration, Interruption> {
        if let Some(since) = self.inbox.has_mail_since().filter(|_| self.pace.is_in_rush(Instant::now())) {
            std::thread::sleep(GATHERING.saturating_sub(since.elapsed()));
        }
        let Some((has_removed, moment)) = self.serve_withdrawals()? else { return Ok(TICK) };

        let fill_rest = self.pace.fill_rest(Instant::now());
        let mut fills = Progress::None;
        if fill_rest.is_zero() {
            fills = self.fills.work(&mut self.roster.datasets, &mut self.transaction, FILL_SLICE, moment)?;
        } else {
            self.prepare_fills()?;
        }
        let has_manifests =
            self.reporter.write(&mut self.roster, &mut self.transaction, fill_rest.is_zero(), moment)?;
        let is_overdue = self.transaction.publisher.open_for().is_some_and(|open| open >= LONGEST_TRANSACTION);
        if fills == Progress::Finished || has_manifests || is_overdue {
            self.transaction.commit()?;
        }
        if fills == Progress::Finished {
            self.pace.filled(Instant::now());
        }

        let rest = self.work_long(has_removed, moment)?;
        self.shared.prober.wake_if(self.jobs().any(|job| job.awaits_probe() >= Some(moment.next_probe)));
        let has_rows_waiting = |dataset: &Dataset| dataset.has_rows_waiting(self.roster.tenure.slot);
        let has_more = fills == Progress::Unfinished || self.roster.datasets.values().any(has_rows_waiting);
        let rest = if has_more { Some(Duration::ZERO) } else { rest };
        if rest.is_none() {
            self.transaction.commit()?;
        }
        if self.roller.is_due() {
            self.roll()?;
        }
        // In a rush, the manifests wait for the additions' turn.
        let until_turn = if fill_rest.is_zero() { self.reporter.until_tick() } else { fill_rest };
        Ok(rest.unwrap_or(TICK).min(self.until_due()).min(until_turn))
    }

    /// Tells the jobs the news, and delivers the removals that it leads to at once. Says whether there were any.
    /// `None` until the worker may begin.
    fn serve_withdrawals(&mut self) -> Result<Option<(bool, Moment)>, Interruption> {
        // The order matters: all that is read after the watch is at least as new as the target that it has reached.
        let watch = self.shared.watch.lock();
        let reached = watch.reached.clone().filter(|target| target.probe >= self.threshold.first_probe);
        let (may_begin, is_whole) = (self.threshold.is_passed(&watch, Instant::now()), self.threshold.is_whole(&watch));
        drop(watch);
        let mail = self.inbox.take();
        if !may_begin {
            return Ok(None);
        }
        let (policies, requests) = (self.shared.view.policies(), self.shared.requests.lock().clone());
        self.now = self.now.max(now());
        let moment = Moment {
            now: self.now,
            noted: self.reporter.last_noted(),
            next_probe: self.shared.watch.lock().begun.next(),
            fresh: reached.as_ref().filter(|target| self.shared.is_fresh(target)).map(|target| target.probe),
            is_whole,
        };
        self.reporter.note(reached);
        self.roster.update(requests, &mut self.transaction, moment)?;

        let (mut view, mut removed) = (self.shared.view.reader(), 0);
        for dataset in self.roster.datasets.values_mut() {
            dataset.advance(self.roster.tenure.slot, &policies, moment);
            let Some(job) = &mut dataset.job else { continue };
            if mail.has_overflowed {
                job.mark_everyone(moment);
            }
            job.note(&mail.changes, moment);
            let mut outlet =
                Outlet { transaction: &mut self.transaction, partition: dataset.partition.as_mut(), is_urgent: true };
            removed += job.remove(&mut view, &mut outlet, moment)?;
        }
        if removed > 0 {
            let began = Instant::now();
            self.transaction.deliver_urgent()?;
            self.pace.served(began.elapsed(), Instant::now());
        }
        Ok(Some((removed > 0, moment)))
    }

    /// A slice of the removals that go by sweeps, and one of the builds. Gives how soon there may be more to do:
    /// work that is finished may have led to work of another kind.
    fn work_long(&mut self, has_just_served: bool, moment: Moment) -> Result<Option<Duration>, Interruption> {
        let (slice, datasets) = (self.pace.slice(Instant::now()), &mut self.roster.datasets);
        let removals = self.removals.work(datasets, &mut self.transaction, slice, moment)?;
        if removals == Progress::Finished {
            self.transaction.commit()?;
        }
        let began = Instant::now();
        let rest = self.pace.build_rest(has_just_served, began);
        let has_built =
            rest.is_zero() && self.builds.work(datasets, &mut self.transaction, slice, moment)? != Progress::None;
        if has_built {
            let slots = self.shared.owned.lock().len().max(1);
            self.pace.built(began.elapsed(), self.cores as f64 / slots as f64, Instant::now());
        }
        let has_worked = has_built || removals != Progress::None;
        Ok(if has_worked { Some(Duration::ZERO) } else { Some(rest).filter(|rest| !rest.is_zero()) })
    }

    /// Spreads the reading for the next additions over the rush, so that they hold up no withdrawal for long.
    fn prepare_fills(&mut self) -> Result<(), ViewError> {
        let (began, mut view) = (Instant::now(), self.shared.view.reader());
        for job in self.roster.datasets.values_mut().filter_map(|dataset| dataset.job.as_mut()) {
            while began.elapsed() < SLICE && job.prepare_fill(&mut view)? {}
        }
        Ok(())
    }

    /// When the clock next gives a job something to do.
    fn until_due(&self) -> Duration {
        let until = self.roster.datasets.values().filter_map(|dataset| dataset.plan.recipe()?.until);
        self.jobs().filter_map(Job::next_due).chain(until).min().map_or(TICK, |due| due.since(now()).max(SLICE))
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.roster.datasets.values().filter_map(|dataset| dataset.job.as_ref())
    }

    fn roll(&mut self) -> Result<(), PublishError> {
        self.transaction.commit()?;
        let places = self.roster.partitions().filter(|partition| !partition.is_suspect).map(|partition| {
            partition.expected_end += Roller::OFFSETS;
            partition.place
        });
        self.roller.roll(&mut self.transaction.publisher, places)
    }
}
