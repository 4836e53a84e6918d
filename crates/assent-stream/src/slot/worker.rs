//! Runs one slot's jobs, and commits what they write.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::{DatasetName, Timestamp};

use super::{
    dataset::{Dataset, Report},
    opener::{Opened, Opener},
    outlet::{Outlet, Partition},
    roll::Roller,
    tenure::{Interruption, Tenure},
};
use crate::{
    StreamError,
    job::{Job, Moment},
    kafka::{PublishError, Publisher, TopicHandle},
    shared::{Inbox, Requests, Shared, now},
    watch::{Mark, Probe},
};

/// How long other work may run before the worker looks for withdrawals again.
const SLICE: Duration = Duration::from_millis(1);
/// How long a transaction may stay open while no withdrawal waits for it.
const LONGEST_TRANSACTION: Duration = Duration::from_millis(250);
const TICK: Duration = Duration::from_millis(500);
const TICKS_PER_HEARTBEAT: u64 = 4;
const MARKS_KEPT: usize = 64;
const NOT_FRESH: &str = "the view cannot be shown to be fresh, so nothing is added. \
    Look for a backlog, an open transaction on the consent topic, or an outage in Assent's log";

pub(super) fn run(shared: &Arc<Shared>, tenure: &Tenure) -> Result<(), StreamError> {
    let inbox = Arc::new(Inbox::new(tenure.signal.clone()));
    shared.inboxes.lock().push(inbox.clone());
    let outcome = tenure.hold(shared, &format!("slot.{}", tenure.slot), |mut publisher, admin| {
        let first_probe = shared.watch.lock().begun.next();
        let mut worker = Worker {
            shared,
            tenure,
            inbox: &inbox,
            manifests: publisher.open(&shared.settings.connection.manifests_topic())?,
            publisher,
            roller: Roller::new(&shared.settings.tuning),
            opener: Opener::start(shared, tenure, admin.clone()),
            datasets: BTreeMap::new(),
            requests: None,
            first_probe,
            began: Instant::now(),
            marks: VecDeque::new(),
            served: Vec::new(),
            now: now(),
            ticks: (0, Instant::now()),
            turn: 0,
        };
        while tenure.signal.sleep(worker.step()?) {}
        worker.commit()
    });
    shared.inboxes.lock().retain(|other| !Arc::ptr_eq(other, &inbox));
    shared.metrics.forget_slot(tenure.slot);
    outcome
}

struct Worker<'a> {
    shared: &'a Arc<Shared>,
    tenure: &'a Tenure,
    inbox: &'a Inbox,
    publisher: Publisher,
    manifests: TopicHandle,
    opener: Opener,
    roller: Roller,
    datasets: BTreeMap<DatasetName, Dataset>,
    /// As last acted on; `None` until the worker has begun.
    requests: Option<Requests>,
    /// The first probe after the fencing. Earlier ones may be behind what the former owner has seen.
    first_probe: Probe,
    began: Instant,
    marks: VecDeque<Mark>,
    served: Vec<Timestamp>,
    now: Timestamp,
    ticks: (u64, Instant),
    /// The dataset whose turn for a slice is next.
    turn: usize,
}

impl Worker<'_> {
    /// One round: news, removals, a slice of other work, manifests, commit. Gives how long the worker may sleep.
    fn step(&mut self) -> Result<Duration, Interruption> {
        // The order matters: what is read after the watch is at least as new as its mark.
        let (mark, readable) = {
            let watch = self.shared.watch.lock();
            (watch.mark.clone().filter(|mark| mark.target.probe >= self.first_probe), watch.readable)
        };
        let mail = self.inbox.take();
        let (policies, requests) = (self.shared.view.policies(), self.shared.requests.lock().clone());
        self.now = self.now.max(now());
        let moment = Moment {
            now: self.now,
            next_probe: self.shared.watch.lock().begun.next(),
            fresh: mark.as_ref().filter(|mark| self.shared.is_fresh(mark)).map(|mark| mark.target.probe),
            is_whole: readable >= Some(self.first_probe),
        };
        if self.requests.is_none() && !moment.is_whole && !self.shared.is_follower_stuck(self.began) {
            // A view that is still being built would take back rows that it has yet to find the yes for.
            self.shared.prober.wake_if(moment.next_probe <= self.first_probe);
            return Ok(TICK);
        }
        self.keep(mark);
        self.take_requests(requests, moment)?;
        for (name, (ticket, opened)) in self.opener.take_opened() {
            if self.datasets.get(&name).is_some_and(|dataset| dataset.ticket == ticket) {
                self.start_job(&name, opened, moment)?;
            }
        }

        let mut view = self.shared.view.reader();
        let mut removed = 0;
        for dataset in self.datasets.values_mut() {
            dataset.advance(self.tenure.slot, &policies, moment);
            let Some(job) = &mut dataset.job else { continue };
            if mail.has_overflowed {
                job.mark_everyone(moment);
            }
            job.note(&mail.changes, moment);
            let partition = dataset.partition.as_mut();
            removed += job.remove(
                &mut view,
                &mut Outlet { publisher: &mut self.publisher, partition, served: &mut self.served },
                moment,
            )?;
        }
        let has_more = self.work(&mut view, moment)?;

        let has_manifests = self.write_manifests(moment)?;
        if removed > 0
            || has_manifests
            || !has_more
            || self.publisher.open_for().is_some_and(|open| open >= LONGEST_TRANSACTION)
        {
            self.commit()?;
        }
        if self.roller.is_due() {
            self.commit()?;
            let partitions = self.datasets.values_mut().filter_map(|dataset| dataset.partition.as_mut());
            self.roller.roll(
                &mut self.publisher,
                partitions.map(|partition| {
                    partition.expected_end += Roller::OFFSETS;
                    partition.place
                }),
            )?;
        }
        self.shared.prober.wake_if(self.jobs().any(|job| job.awaits_probe() >= Some(moment.next_probe)));
        let until = self.datasets.values().filter_map(|dataset| dataset.plan.recipe()?.until);
        let due = self.jobs().filter_map(Job::next_due).chain(until).min().map_or(TICK, |due| due.since(now()));
        Ok(if has_more { Duration::ZERO } else { due.max(SLICE).min(TICK.saturating_sub(self.ticks.1.elapsed())) })
    }

    fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.datasets.values().filter_map(|dataset| dataset.job.as_ref())
    }

    fn keep(&mut self, mark: Option<Mark>) {
        let is_new = |mark: &Mark| self.marks.back().is_none_or(|last| last.target.probe < mark.target.probe);
        if let Some(mark) = mark.filter(is_new) {
            self.marks.push_back(mark);
            self.marks.drain(..self.marks.len().saturating_sub(MARKS_KEPT));
        }
    }

    /// Starts over each dataset that has a new request, that somebody else has touched, or whose time has come.
    fn take_requests(&mut self, requests: Requests, moment: Moment) -> Result<(), Interruption> {
        let mut due = Vec::new();
        for (name, (ticket, seen)) in self.opener.take_audits() {
            let dataset = self.datasets.get(&name).filter(|dataset| dataset.ticket == ticket);
            let Some(partition) = dataset.and_then(|dataset| dataset.partition.as_ref()) else { continue };
            match seen {
                Some((id, end)) if id == partition.topic_id && end <= partition.expected_end => {}
                Some((id, _)) if id == partition.topic_id => {
                    tracing::warn!(
                        "somebody else has written to dataset {name} partition {}; repairing it",
                        self.tenure.slot
                    );
                    due.push(name);
                }
                // The producer's sequence numbers are of the old topic, so it has to go too.
                _ => return Err(StreamError::Unavailable(format!("the topic of dataset {name} was deleted")).into()),
            }
        }
        due.extend(
            self.datasets
                .iter()
                .filter(|(_, dataset)| dataset.is_due(self.shared, self.tenure.slot))
                .map(|(name, _)| name.clone()),
        );
        if self.requests.as_ref().is_none_or(|known| !Arc::ptr_eq(known, &requests)) {
            let answered = |name| self.datasets.get(name).map(|dataset| dataset.manifest.request_offset);
            due.extend(
                requests
                    .iter()
                    .filter(|(name, standing)| answered(*name) != Some(standing.offset))
                    .map(|(name, _)| name.clone()),
            );
        }
        if !due.is_empty() {
            self.commit()?;
        }
        for (name, standing) in due.iter().filter_map(|name| requests.get_key_value(name)) {
            let mut dataset = Dataset::new(self.shared, self.tenure, name, standing, moment);
            dataset.ticket = self.opener.open(name, dataset.plan.recipe().is_some());
            self.datasets.insert(name.clone(), dataset);
        }
        self.requests = Some(requests);
        Ok(())
    }

    fn start_job(&mut self, name: &DatasetName, opened: Opened, moment: Moment) -> Result<(), PublishError> {
        let Some(dataset) = self.datasets.get_mut(name) else { return Ok(()) };
        if let Some((topic_id, expected_end)) = opened.topic {
            let topic = self.publisher.open(&self.shared.settings.connection.dataset_topic(name))?;
            let counter = |kind: &str| (0, self.shared.metrics.records.with_label_values(&[name.as_str(), kind]));
            let (place, observations, tombstones) =
                ((topic, self.tenure.slot.into()), counter("observation"), counter("tombstone"));
            dataset.partition = Some(Partition { place, topic_id, expected_end, observations, tombstones });
        }
        let cube = dataset.plan.recipe().filter(|_| opened.refusal.is_none()).map(|recipe| recipe.cube.clone());
        dataset.job = Some(Job::new(cube, opened.found, &self.shared.view.policies(), moment));
        dataset.refusal = opened.refusal;
        Ok(())
    }

    /// Gives the jobs slices in turn, and says whether any has more to do.
    fn work(&mut self, view: &mut assent_view::Reader<'_>, moment: Moment) -> Result<bool, Interruption> {
        let (began, count) = (Instant::now(), self.datasets.len());
        let mut idle = 0;
        while idle < count {
            self.turn %= count;
            for dataset in self.datasets.values_mut().skip(self.turn) {
                self.turn += 1;
                idle += 1;
                let Some(job) = &mut dataset.job else { continue };
                let partition = dataset.partition.as_mut();
                if job.work(
                    view,
                    &mut Outlet { publisher: &mut self.publisher, partition, served: &mut self.served },
                    moment,
                )? {
                    idle = 0;
                    if began.elapsed() >= SLICE {
                        return Ok(true);
                    }
                }
            }
        }
        Ok(self.datasets.values().any(|dataset| dataset.has_rows_waiting(self.tenure.slot)))
    }

    fn write_manifests(&mut self, moment: Moment) -> Result<bool, PublishError> {
        let is_tick = self.ticks.1.elapsed() >= TICK;
        if is_tick {
            self.ticks = (self.ticks.0 + 1, Instant::now());
        }
        let is_stale = moment.fresh.is_none() && self.began.elapsed() > self.shared.settings.tuning.max_staleness;
        let is_heartbeat = is_tick && self.ticks.0.is_multiple_of(TICKS_PER_HEARTBEAT);
        let report = Report { marks: &self.marks, staleness: is_stale.then_some(NOT_FRESH), is_tick, is_heartbeat };
        let mut has_written = false;
        for (name, dataset) in &mut self.datasets {
            if dataset.review_manifest(self.shared, &report, moment) {
                let value =
                    serde_json::to_vec(&dataset.manifest).map_err(|error| PublishError::Failed(error.to_string()))?;
                let key = format!("{name}/{}", self.tenure.slot);
                self.publisher.send((self.manifests, 0), key.as_bytes(), Some(&value), &[])?;
                self.shared.metrics.report(name, self.tenure.slot, dataset.manifest_written());
                has_written = true;
            }
        }
        Ok(has_written)
    }

    fn commit(&mut self) -> Result<(), Interruption> {
        let Some(open_for) = self.publisher.open_for() else { return Ok(()) };
        let began = Instant::now();
        self.publisher.commit()?;
        self.shared.metrics.transaction_committed(open_for + began.elapsed(), self.served.drain(..), now());
        self.datasets.values_mut().filter_map(|dataset| dataset.partition.as_mut()).for_each(Partition::committed);
        Ok(())
    }
}
