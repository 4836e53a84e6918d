//! Runs one slot's jobs, and commits what they write.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::Timestamp;
use assent_view::Reader;

use super::{
    dataset::Report,
    opener::Opener,
    quarantine::Quarantine,
    roll::Roller,
    roster::Roster,
    tenure::{Interruption, Tenure},
    threshold::Threshold,
    transaction::{Outlet, Partition, Transaction},
};
use crate::{
    StreamError,
    job::{Job, Moment},
    publisher::{PublishError, TopicHandle},
    shared::{Inbox, Shared, now},
    watch::{Probe, Target},
};

/// How long other work may run before the worker looks for withdrawals again.
const SLICE: Duration = Duration::from_millis(1);
const LONGEST_SLICE: Duration = Duration::from_millis(20);
/// How long a transaction may stay open while no withdrawal waits for it.
const LONGEST_TRANSACTION: Duration = Duration::from_millis(250);
/// Each partition in a transaction costs the broker a request, a check and a marker. So while withdrawals come less
/// than a spell apart, additions wait a little for a transaction that writes to their partition anyway.
const REMOVAL_SPELL: Duration = Duration::from_millis(50);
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
    let outcome = tenure.hold(shared, &format!("slot.{}", tenure.slot), |mut publisher, admin| {
        let (opener, tuning) = (Opener::start(shared, tenure, admin.clone()), &shared.settings.tuning);
        let threshold = Threshold::after_fencing(&shared.watch.lock(), tuning.max_staleness, Instant::now());
        let mut worker = Worker {
            shared,
            inbox: &inbox,
            manifests: publisher.open(&shared.settings.connection.manifests_topic())?,
            transaction: Transaction::new(publisher, &shared.metrics),
            roster: Roster {
                shared,
                tenure,
                quarantine: &quarantine,
                opener,
                datasets: BTreeMap::new(),
                requests: Arc::default(),
            },
            roller: Roller::new(tuning),
            threshold,
            began: Instant::now(),
            last_removal: None,
            reached: VecDeque::new(),
            now: now(),
            ticks: (0, Instant::now()),
            turn: 0,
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
    manifests: TopicHandle,
    roster: Roster<'a>,
    roller: Roller,
    threshold: Threshold,
    began: Instant,
    last_removal: Option<Instant>,
    /// The latest targets that the view has reached, oldest first. The jobs know of all changes before them.
    reached: VecDeque<Arc<Target>>,
    now: Timestamp,
    ticks: (u64, Instant),
    /// The dataset whose turn for a slice is next.
    turn: usize,
}

impl Worker<'_> {
    fn serve(&mut self) -> Result<(), Interruption> {
        self.shared.prober.wake();
        while self.roster.tenure.signal.sleep(self.step()?) {}
        Ok(self.transaction.commit()?)
    }

    /// One round: news, removals, a slice of other work, manifests, commit. Gives how long the worker may sleep.
    fn step(&mut self) -> Result<Duration, Interruption> {
        // Before the news is taken, so that what comes meanwhile shares the transaction.
        self.transaction.publisher.await_markers();
        // The order matters: all that is read after the watch is at least as new as the target that it has reached.
        let watch = self.shared.watch.lock();
        let reached = watch.reached.clone().filter(|target| target.probe >= self.threshold.first_probe);
        let (may_begin, is_whole) = (self.threshold.is_passed(&watch, Instant::now()), self.threshold.is_whole(&watch));
        drop(watch);
        let mail = self.inbox.take();
        if !may_begin {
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
        if removed > 0 {
            self.last_removal = Some(Instant::now());
        }
        let longest_sleep = if self.is_removing() { REMOVAL_SPELL } else { TICK };
        let has_more = self.work(&mut view, SLICE, moment)?;
        self.shared.prober.wake_if(self.jobs().any(|job| job.awaits_probe() >= Some(moment.next_probe)));

        let has_manifests = self.write_manifests(moment)?;
        let is_overdue = self.transaction.publisher.open_for().is_some_and(|open| open >= LONGEST_TRANSACTION);
        if removed > 0 || has_manifests || !has_more || is_overdue {
            let began = Instant::now();
            self.transaction.commit()?;
            // Where withdrawals force one commit after another, a build still gets half of the time.
            if has_more {
                self.work(&mut view, began.elapsed().min(LONGEST_SLICE), moment)?;
            }
        }
        if self.roller.is_due() {
            self.roll()?;
        }
        let until = self.roster.datasets.values().filter_map(|dataset| dataset.plan.recipe()?.until);
        let due = self
            .jobs()
            .filter_map(Job::next_due)
            .chain(until)
            .min()
            .map_or(TICK, |due| due.since(now()))
            .min(longest_sleep);
        Ok(if has_more { Duration::ZERO } else { due.max(SLICE).min(TICK.saturating_sub(self.ticks.1.elapsed())) })
    }

    fn is_removing(&self) -> bool {
        self.last_removal.is_some_and(|last| last.elapsed() < REMOVAL_SPELL)
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.roster.datasets.values().filter_map(|dataset| dataset.job.as_ref())
    }

    /// Gives the jobs slices in turn, and says whether any has more to do.
    fn work(&mut self, view: &mut Reader<'_>, slice: Duration, moment: Moment) -> Result<bool, Interruption> {
        let is_removing = self.is_removing();
        let (began, datasets) = (Instant::now(), &mut self.roster.datasets);
        let mut idle = 0;
        while idle < datasets.len() {
            self.turn %= datasets.len();
            for dataset in datasets.values_mut().skip(self.turn) {
                self.turn += 1;
                idle += 1;
                let Some(job) = &mut dataset.job else { continue };
                let can_wait = |partition: &Partition| {
                    !self.transaction.has_written(partition) && partition.written_at.elapsed() < LONGEST_RIDE_WAIT
                };
                if is_removing
                    && job.has_only_a_few_fills(moment.now)
                    && dataset.partition.as_ref().is_some_and(can_wait)
                {
                    continue;
                }
                let mut outlet = Outlet { transaction: &mut self.transaction, partition: dataset.partition.as_mut() };
                if job.work(view, &mut outlet, moment)? {
                    idle = 0;
                    if began.elapsed() >= slice {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(datasets.values().any(|dataset| dataset.has_rows_waiting(self.roster.tenure.slot)))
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
                self.transaction.publisher.send(
                    (self.manifests, 0),
                    format!("{name}/{slot}").as_bytes(),
                    Some(&value),
                    &[],
                )?;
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
        self.roller.roll(&mut self.transaction.publisher, places)
    }
}
