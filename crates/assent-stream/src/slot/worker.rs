//! Runs one slot's jobs, and commits what they write.

use std::{
    collections::{BTreeMap, VecDeque},
    num::NonZero,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::Timestamp;
use assent_view::Reader;

use super::{
    dataset::Report,
    opener::Opener,
    pace::{GATHERING, LONGEST_SLICE, Pace, RUSH, SLICE, SPELL},
    quarantine::Quarantine,
    roll::Roller,
    roster::Roster,
    tenure::{Interruption, Tenure},
    threshold::Threshold,
    transaction::{Outlet, Partition, Transaction},
};
use crate::{
    StreamError,
    job::{Job, Moment, Work},
    publisher::{Company, PublishError, Seat},
    shared::{Inbox, Shared, now},
    watch::{Probe, Target},
};

/// How long a transaction may stay open while no withdrawal waits for it.
const LONGEST_TRANSACTION: Duration = Duration::from_millis(250);
const LONGEST_RIDE_WAIT: Duration = Duration::from_millis(200);
const TICK: Duration = Duration::from_millis(500);
const TICKS_PER_HEARTBEAT: u64 = 4;
const TARGETS_KEPT: usize = 64;
const NOT_FRESH: &str = "the view cannot be shown to be fresh, so nothing is added. \
    Look for a backlog, an open transaction on the consent topic, or an outage in Assent's log";

pub(super) fn run(shared: &Arc<Shared>, tenure: &Tenure) -> Result<(), StreamError> {
    let inbox = Arc::new(Inbox::new(tenure.signal.clone()));
    shared.inboxes.lock().push(inbox.clone());
    let mut quarantine = Quarantine::default();
    let outcome = tenure.hold(shared, &format!("slot.{}", tenure.slot), |publisher, admin| {
        let seat = Seat::take(&shared.joint, publisher, tenure.slots)?;
        let (opener, tuning) = (Opener::start(shared, tenure, admin.clone()), &shared.settings.tuning);
        let threshold = Threshold::after_fencing(&shared.watch.lock(), tuning.max_staleness, Instant::now());
        let mut worker = Worker {
            shared,
            inbox: &inbox,
            transaction: Transaction::new(seat, &shared.metrics),
            roster: Roster {
                shared,
                tenure,
                quarantine: &quarantine,
                opener,
                datasets: BTreeMap::new(),
                requests: Arc::default(),
            },
            readers: Default::default(),
            roller: Roller::new(tuning),
            threshold,
            began: Instant::now(),
            pace: Pace::default(),
            cores: std::thread::available_parallelism().map_or(1, NonZero::get),
            reached: VecDeque::new(),
            now: now(),
            ticks: (0, Instant::now()),
            turns: [0; 3],
        };
        let outcome = worker.serve();
        let writers = std::mem::take(&mut worker.transaction.writers);
        drop(worker);
        if let Err(Interruption::Publish(PublishError::Failed(cause))) = &outcome {
            writers
                .into_iter()
                .for_each(|writer| quarantine.blame(writer.dataset, writer.is_suspect, cause, Instant::now()));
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
    roster: Roster<'a>,
    /// For each kind of work. One is kept while there is more to do, since it knows where in each run a sweep is.
    readers: [Option<Reader<'a>>; 3],
    roller: Roller,
    threshold: Threshold,
    began: Instant,
    pace: Pace,
    cores: usize,
    /// The latest targets that the view has reached, oldest first. The jobs know of all changes before them.
    reached: VecDeque<Arc<Target>>,
    now: Timestamp,
    ticks: (u64, Instant),
    /// For each kind of work, the dataset whose turn is next.
    turns: [usize; 3],
}

impl Worker<'_> {
    fn serve(&mut self) -> Result<(), Interruption> {
        self.shared.prober.wake();
        while self.roster.tenure.signal.sleep(self.step()?) {}
        Ok(self.transaction.commit()?)
    }

    /// One round: news, removals, a slice of other work, manifests, commit. Gives how long the worker may sleep.
    fn step(&mut self) -> Result<Duration, Interruption> {
        let is_in_rush = self.pace.is_in_rush(Instant::now()) || self.transaction.publisher.has_company_within(RUSH);
        if let Some(since) = self.inbox.has_mail_since().filter(|_| is_in_rush) {
            self.transaction.publisher.expect(true);
            std::thread::sleep(GATHERING.saturating_sub(since.elapsed()));
        }
        // The order matters: all that is read after the watch is at least as new as the target that it has reached.
        let watch = self.shared.watch.lock();
        let reached = watch.reached.clone().filter(|target| target.probe >= self.threshold.first_probe);
        let (may_begin, is_whole) = (self.threshold.is_passed(&watch, Instant::now()), self.threshold.is_whole(&watch));
        drop(watch);
        let mail = self.inbox.take();
        if !may_begin {
            self.transaction.publisher.expect(false);
            return Ok(TICK);
        }
        let (policies, requests) = (self.shared.view.policies(), self.shared.requests.lock().clone());
        self.now = self.now.max(now());
        let moment = Moment {
            now: self.now,
            noted: self.reached.back().map_or(Probe::MIN, |target| target.probe),
            next_probe: self.shared.watch.lock().begun.next(),
            fresh: reached.as_ref().filter(|target| self.shared.is_fresh(target)).map(|target| target.probe),
            is_whole,
        };
        self.reached.extend(reached.filter(|target| target.probe > moment.noted));
        self.reached.drain(..self.reached.len().saturating_sub(TARGETS_KEPT));
        self.roster.update(requests, &mut self.transaction, moment)?;

        let (mut view, mut removed) = (self.shared.view.reader(), 0);
        for dataset in self.roster.datasets.values_mut() {
            dataset.advance(self.roster.tenure.slot, &policies, moment);
            let Some(job) = &mut dataset.job else { continue };
            if mail.has_overflowed {
                job.mark_everyone(moment);
            }
            job.note(&mail.changes, moment);
            let mut outlet = Outlet { transaction: &mut self.transaction, partition: dataset.partition.as_mut() };
            removed += job.remove(&mut view, &mut outlet, moment)?;
        }
        if removed == 0 {
            self.transaction.publisher.expect(false);
        }
        let is_in_spell = removed > 0 || self.pace.is_in_spell(Instant::now());
        let mut has_more = self.work(Work::FewFills, SLICE, is_in_spell, moment)?;
        // A withdrawal waits for no long work: that follows its commit.
        let mut rest = if removed == 0 { self.work_long(SLICE, moment)? } else { None };
        self.shared.prober.wake_if(self.jobs().any(|job| job.awaits_probe() >= Some(moment.next_probe)));
        has_more |= self.roster.datasets.values().any(|dataset| dataset.has_rows_waiting(self.roster.tenure.slot));

        let has_manifests = self.write_manifests(moment)?;
        let is_overdue = self.transaction.publisher.open_for().is_some_and(|open| open >= LONGEST_TRANSACTION);
        if removed > 0 || has_manifests || is_overdue || (!has_more && rest.is_none()) {
            let began = Instant::now();
            self.transaction.commit_in(if is_in_rush { Company::Joint } else { Company::Alone })?;
            if removed > 0 {
                let (took, slots) = (began.elapsed(), self.shared.owned.lock().len().max(1));
                // The time of a shared transaction counts once, and not for each slot.
                let sharers = if self.transaction.publisher.has_company_within(RUSH) { slots } else { 1 };
                self.pace.served(took / sharers as u32, self.cores as f64 / slots as f64, Instant::now());
                rest = self.work_long(took.clamp(SLICE, LONGEST_SLICE), moment)?;
            }
        }
        if self.roller.is_due() {
            self.roll()?;
        }
        let until = self.roster.datasets.values().filter_map(|dataset| dataset.plan.recipe()?.until);
        let due = self.jobs().filter_map(Job::next_due).chain(until).min().map_or(TICK, |due| due.since(now()));
        let tick = if is_in_spell { SPELL } else { TICK };
        let idle = due.max(SLICE).min(tick).min(TICK.saturating_sub(self.ticks.1.elapsed()));
        Ok(if has_more { Duration::ZERO } else { rest.unwrap_or(idle).min(idle) })
    }

    /// A slice of the removals that go by sweeps, and one of the builds. Gives how soon there may be more to do.
    fn work_long(&mut self, slice: Duration, moment: Moment) -> Result<Option<Duration>, Interruption> {
        let has_removals = self.work(Work::Removals, slice, false, moment)?;
        let rest = match self.pace.take_slice(Instant::now()) {
            Ok(slice) => self.work(Work::Build, slice, false, moment)?.then_some(Duration::ZERO),
            Err(rest) => Some(rest),
        };
        Ok(if has_removals { Some(Duration::ZERO) } else { rest })
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.roster.datasets.values().filter_map(|dataset| dataset.job.as_ref())
    }

    /// Gives the jobs that have this kind of work slices in turn, and says whether any has more to do.
    fn work(&mut self, kind: Work, slice: Duration, may_ride: bool, moment: Moment) -> Result<bool, Interruption> {
        let (began, datasets, turn) = (Instant::now(), &mut self.roster.datasets, &mut self.turns[kind as usize]);
        let (mut reader, mut idle, mut has_worked) = (self.readers[kind as usize].take(), 0, false);
        while idle < datasets.len() {
            *turn %= datasets.len();
            for dataset in datasets.values_mut().skip(*turn) {
                *turn += 1;
                idle += 1;
                let Some(job) = dataset.job.as_mut().filter(|job| job.next_work(moment.now) == kind) else { continue };
                let can_wait = |partition: &Partition| {
                    !self.transaction.has_written(partition) && partition.written_at.elapsed() < LONGEST_RIDE_WAIT
                };
                if may_ride && dataset.partition.as_ref().is_some_and(can_wait) {
                    continue;
                }
                let mut outlet = Outlet { transaction: &mut self.transaction, partition: dataset.partition.as_mut() };
                if job.work(reader.get_or_insert_with(|| self.shared.view.reader()), &mut outlet, moment)? {
                    (idle, has_worked) = (0, true);
                    if began.elapsed() >= slice {
                        self.readers[kind as usize] = reader;
                        return Ok(true);
                    }
                }
            }
        }
        // Long work may have led to work of another kind.
        Ok(has_worked && kind != Work::FewFills)
    }

    fn write_manifests(&mut self, moment: Moment) -> Result<bool, PublishError> {
        let is_tick = self.ticks.1.elapsed() >= TICK;
        if is_tick {
            self.ticks = (self.ticks.0 + 1, Instant::now());
            self.roster.clear_suspects();
        }
        let has_waited = !moment.is_whole || self.began.elapsed() > self.shared.settings.tuning.max_staleness;
        let is_stale = moment.fresh.is_none() && has_waited;
        let is_heartbeat = is_tick && self.ticks.0.is_multiple_of(TICKS_PER_HEARTBEAT);
        let report = Report { reached: &self.reached, staleness: is_stale.then_some(NOT_FRESH), is_tick, is_heartbeat };
        let (slot, mut has_written) = (self.roster.tenure.slot, false);
        for (name, dataset) in &mut self.roster.datasets {
            if dataset.review_manifest(self.shared, &report, moment) {
                let value =
                    serde_json::to_vec(&dataset.manifest).map_err(|error| PublishError::Failed(error.to_string()))?;
                self.transaction.make_way(false)?;
                let seat = &mut self.transaction.publisher;
                seat.send(seat.manifests, format!("{name}/{slot}").as_bytes(), Some(&value), &[])?;
                self.shared.metrics.report(name, slot, dataset.manifest_written());
                has_written = true;
            }
        }
        Ok(has_written)
    }

    fn roll(&mut self) -> Result<(), PublishError> {
        self.transaction.commit()?;
        let places = self.roster.partitions().filter(|partition| !partition.is_suspect).map(|partition| {
            partition.expected_end += Roller::OFFSETS;
            partition.place
        });
        self.roller.roll(self.transaction.publisher.alone(), places)
    }
}
