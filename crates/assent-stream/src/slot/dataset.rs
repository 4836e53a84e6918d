//! One dataset in one slot: its request, its job, its feed, and the manifest that sums them up.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::{DatasetName, Policies};
use assent_source::SourceError;
use assent_view::{Input, Standing};

use super::{orders::Ticket, tenure::Tenure, transaction::Partition};
use crate::{
    Manifest, State,
    feed::Feed,
    job::{Job, Moment},
    metrics::{EXPIRY_WINDOWS, Figures},
    plan::Plan,
    shared::Shared,
    watch::{Probe, Target},
};

/// How often a dataset whose topic is unfit looks at it again.
const RECHECK: Duration = Duration::from_secs(10);
const LONGEST_ERROR: usize = 4000;
const EXPIRY_COUNT_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Dataset {
    pub plan: Plan,
    /// Of its read-back, once that is ordered.
    pub ticket: Option<Ticket>,
    /// `None` until the partition has been read back.
    pub job: Option<Job>,
    pub partition: Option<Partition>,
    /// Why it has not been, if it should have by now.
    pub obstacle: Option<String>,
    /// Why the topic cannot hold the dataset.
    pub refusal: Option<String>,
    pub manifest: Manifest,
    feed: Option<Arc<Feed>>,
    trouble: Option<SourceError>,
    /// Whether the job is emptying the partition, because the source does not fit the request.
    is_unfit: bool,
    started: Instant,
    /// The state and error last written.
    written: Option<(State, Option<String>)>,
    is_changed: bool,
    ending: Option<([u64; 3], Instant)>,
}

impl Dataset {
    pub fn new(shared: &Arc<Shared>, tenure: &Tenure, name: &DatasetName, standing: &Standing, moment: Moment) -> Self {
        let plan = Plan::new(standing, &shared.settings, moment.now);
        let cube = plan.recipe().map(|recipe| &recipe.cube);
        let manifest = Manifest {
            dataset: name.clone(),
            partition: tenure.slot.into(),
            partitions: tenure.slots.into(),
            state: State::Building,
            observations: 0,
            left_out: BTreeMap::new(),
            structure: cube.and_then(|cube| crate::manifest::structure_of(cube)),
            format: standing.request.as_ref().map(|request| request.format).unwrap_or_default(),
            policy: cube.map(|cube| cube.policy().to_string()),
            purpose: cube.map(|cube| cube.purpose().to_string()),
            policy_version: None,
            request_offset: standing.offset,
            input_offsets: BTreeMap::new(),
            error: None,
            warning: None,
            fresh_as_of: None,
            instance: shared.instance.clone(),
        };
        Self {
            feed: plan.recipe().map(|recipe| shared.feeds.subscribe(shared, recipe, tenure.slot)),
            plan,
            ticket: None,
            job: None,
            partition: None,
            obstacle: None,
            refusal: None,
            manifest,
            trouble: None,
            is_unfit: false,
            started: Instant::now(),
            written: None,
            is_changed: true,
            ending: None,
        }
    }

    /// Whether it is time to read the partition back and start over.
    pub fn is_due(&self, shared: &Shared, slot: u16) -> bool {
        let interval = if self.refusal.is_some() { RECHECK } else { shared.settings.tuning.reconcile_interval };
        let is_mended = self.is_unfit && self.feed.as_ref().is_some_and(|feed| feed.has_delivery(slot));
        self.job.as_ref().is_some_and(|job| is_mended || (self.started.elapsed() >= interval && !job.is_building()))
    }

    /// Whether it is being read back, or is at removals that would have to begin anew after another read-back.
    pub fn may_owe_removals(&self) -> bool {
        self.job.as_ref().map_or(self.obstacle.is_none(), Job::is_sweeping_out)
    }

    pub fn has_rows_waiting(&self, slot: u16) -> bool {
        self.job.as_ref().is_some_and(Job::wants_rows) && self.feed.as_ref().is_some_and(|feed| feed.has_delivery(slot))
    }

    /// Passes on to the job what the clock, the policies and the source have brought.
    pub fn advance(&mut self, slot: u16, policies: &Arc<Policies>, moment: Moment) {
        let Some(job) = &mut self.job else { return };
        if self.plan.recipe().is_some_and(|recipe| recipe.until.is_some_and(|until| until <= moment.now)) {
            (self.plan, self.feed, self.trouble) = (Plan::Cancel, None, None);
            job.close(moment);
        }
        if let Some(feed) = self.feed.as_ref().filter(|_| self.refusal.is_none()) {
            if let Some(delivery) = job.wants_rows().then(|| feed.take(slot)).flatten() {
                job.deliver(delivery, moment);
            }
            let trouble = feed.trouble();
            // A source that fitted once and no longer does may be in the middle of being replaced.
            if matches!(trouble, Some(SourceError::Mismatch(_))) && job.wants_rows() && !job.has_rows() {
                self.is_unfit = true;
                job.close(moment);
            }
            if trouble.is_some() || !self.is_unfit {
                self.trouble = trouble;
            }
            job.pause(self.trouble.is_some());
        }
        job.advance(policies, moment);
    }

    /// The state, and the error that goes with it.
    fn state(&self, job: &Job, staleness: Option<&str>) -> (State, Option<String>) {
        let trouble = self.trouble.as_ref().map(SourceError::to_string);
        let once_empty = |state| if job.observations() > 0 { State::Building } else { state };
        match &self.plan {
            Plan::Cancel => (once_empty(State::Cancelled), None),
            Plan::Fail(cause) => (once_empty(State::Failed), Some(cause.clone())),
            Plan::Publish(_) if self.refusal.is_some() => (once_empty(State::Failed), self.refusal.clone()),
            Plan::Publish(_) if self.is_unfit => (once_empty(State::Failed), trouble),
            Plan::Publish(_) if staleness.is_some() || trouble.is_some() => {
                (State::Stale, staleness.map(str::to_owned).or(trouble))
            }
            Plan::Publish(_) if job.is_building() => (State::Building, None),
            Plan::Publish(_) => (State::Ready, None),
        }
    }

    /// Brings the manifest up to date where its state has changed, or else at a `tick`, and says whether to write it.
    pub fn review_manifest(&mut self, shared: &Shared, report: &Report<'_>, moment: Moment) -> bool {
        let (state, error) = match (&self.job, &self.obstacle) {
            (Some(job), _) => self.state(job, report.staleness),
            (None, Some(obstacle)) => (State::Stale, Some(obstacle.clone())),
            (None, None) => return false,
        };
        // Errors quote requests and sources, and a manifest that is too large would fail the slot's transaction.
        let error = error.map(|error| error.chars().take(LONGEST_ERROR).collect::<String>());
        let is_news = self.written.as_ref().is_none_or(|(was, cause)| (*was, cause) != (state, &error));
        // Whoever takes a cancelled dataset's last manifest as final must be right.
        if !is_news && (!report.is_tick || state == State::Cancelled) {
            return false;
        }
        let Some(job) = &self.job else {
            (self.manifest.state, self.manifest.error) = (state, error);
            return is_news;
        };
        let newest_before = |outstanding: Option<Probe>| {
            report.reached.iter().rfind(|target| outstanding.is_none_or(|done| target.probe <= done))
        };
        let is_idle_by_design = matches!(state, State::Failed | State::Cancelled);
        let manifest = &mut self.manifest;
        let before = (manifest.observations, manifest.left_out.clone(), manifest.input_offsets.clone());
        if let Some(target) = newest_before(job.oldest_removal(moment.now)) {
            manifest.fresh_as_of = Some(target.as_of);
        }
        if let Some(target) = newest_before(job.oldest_work(moment.now).filter(|_| !is_idle_by_design)) {
            let by_partition = |input| (0..).zip(target.end.of(input).iter().copied()).collect();
            let connection = &shared.settings.connection;
            let topics = [connection.consents_topic(), connection.policies_topic(), connection.requests_topic()];
            manifest.input_offsets = topics.into_iter().zip(Input::ALL.map(by_partition)).collect();
        }
        (manifest.observations, manifest.left_out) = (job.observations(), job.left_out());
        (manifest.policy_version, manifest.warning) = (job.policy_version(), job.warning());
        (manifest.state, manifest.error) = (state, error);
        self.is_changed |=
            (before.0, &before.1, &before.2) != (manifest.observations, &manifest.left_out, &manifest.input_offsets);

        if self.ending.is_none_or(|(_, counted)| is_news || counted.elapsed() >= EXPIRY_COUNT_INTERVAL) {
            let ends = EXPIRY_WINDOWS.map(|(_, days)| moment.now.plus_days(days));
            self.ending = Some((job.ending_before(ends), Instant::now()));
        }
        if is_news {
            self.log();
        }
        is_news || self.is_changed || report.is_heartbeat
    }

    fn log(&self) {
        let Manifest { dataset, partition, state, observations, error, warning, .. } = &self.manifest;
        match error {
            Some(error) => tracing::warn!("dataset {dataset} partition {partition} is {state}: {error}"),
            None if *state == State::Building => tracing::debug!("dataset {dataset} partition {partition} is {state}"),
            None => {
                tracing::info!("dataset {dataset} partition {partition} is {state} with {observations} observations")
            }
        }
        if let Some(warning) = warning.as_ref().filter(|_| *state == State::Ready) {
            tracing::warn!("dataset {dataset} partition {partition}: {warning}");
        }
    }

    /// Notes that the manifest is in the open transaction, and gives its figures for the metrics.
    pub fn manifest_written(&mut self) -> Figures {
        let Manifest { state, error, observations, left_out, .. } = &self.manifest;
        (self.written, self.is_changed) = (Some((*state, error.clone())), false);
        let ending = self.ending.map_or([0; 3], |(counts, _)| counts);
        Figures { state: *state, observations: *observations, left_out: left_out.clone(), ending }
    }
}

/// What the worker knows that bears on every manifest.
pub(super) struct Report<'a> {
    /// Oldest first. The jobs have been told of all changes before them.
    pub reached: &'a VecDeque<Arc<Target>>,
    /// Why the view is not fresh, if it is not.
    pub staleness: Option<&'a str>,
    /// Whether to write manifests whose figures have changed, and whether to write all.
    pub is_tick: bool,
    pub is_heartbeat: bool,
}
