//! One dataset in one slot: its request, its job, its source, and the manifest that sums them up.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::{DatasetName, Policies, Timestamp};
use assent_cube::{Cube, Manifest, State};
use assent_view::InputTopic;

use super::{
    config::SlotConfig,
    input::{Plan, Request, SourceNews, SourceTrouble},
    output::{EXPIRY_WINDOWS, Figures},
    transaction::Partition,
};
use crate::{
    Probe, Watermark,
    job::{Job, Moment},
};

/// How often a dataset whose topic is unfit looks at it again.
const RECHECK: Duration = Duration::from_secs(10);
const LONGEST_ERROR: usize = 4000;
const EXPIRY_COUNT_INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct Dataset {
    plan: Plan,
    pub until: Option<Timestamp>,
    /// Whether its read-back has been asked for.
    pub is_read_back_wanted: bool,
    /// `None` until the partition has been read back.
    pub job: Option<Job>,
    pub partition: Option<Partition>,
    /// Why it has not been, if it should have by now.
    pub obstacle: Option<String>,
    /// Why the topic cannot hold the dataset.
    pub refusal: Option<String>,
    pub manifest: Manifest,
    /// As of this round.
    pub source: SourceNews,
    trouble: Option<SourceTrouble>,
    /// Whether the job is emptying the partition, because the source does not fit the request.
    is_unfit: bool,
    /// When it was last found to hold what it should, or began.
    pub reconciled: Instant,
    /// Whether a reconciliation has failed, or has found a difference.
    pub is_in_doubt: bool,
    /// The state and error last written.
    written: Option<(State, Option<String>)>,
    is_changed: bool,
    ending: Option<([u64; 3], Instant)>,
}

impl Dataset {
    pub fn new(config: &SlotConfig, name: &DatasetName, request: &Request, moment: Moment, now: Instant) -> Self {
        let until = request.until.filter(|until| *until > moment.now);
        let plan = if until == request.until { request.plan.clone() } else { Plan::Cancel };
        let cube = if let Plan::Publish(cube) = &plan { Some(cube) } else { None };
        let manifest = Manifest {
            dataset: name.clone(),
            partition: config.slot.into(),
            partitions: config.slots.into(),
            state: State::Building,
            observations: 0,
            left_out: BTreeMap::new(),
            structure: cube.and_then(|cube| structure_of(cube)),
            format: request.format,
            policy: cube.map(|cube| cube.policy().to_string()),
            purpose: cube.map(|cube| cube.purpose().to_string()),
            policy_version: None,
            request_offset: request.offset,
            input_offsets: BTreeMap::new(),
            error: None,
            warning: None,
            fresh_as_of: None,
            instance: config.instance.clone(),
        };
        Self {
            plan,
            until,
            is_read_back_wanted: false,
            job: None,
            partition: None,
            obstacle: None,
            refusal: None,
            manifest,
            source: SourceNews::default(),
            trouble: None,
            is_unfit: false,
            reconciled: now,
            is_in_doubt: false,
            written: None,
            is_changed: true,
            ending: None,
        }
    }

    /// `None` where the dataset is to have no rows.
    pub fn cube(&self) -> Option<&Arc<Cube>> {
        if let Plan::Publish(cube) = &self.plan { Some(cube) } else { None }
    }

    pub fn must_start_over(&self, config: &SlotConfig, now: Instant) -> bool {
        let is_mended = self.is_unfit && self.source.has_more;
        self.job.is_some() && (is_mended || self.is_in_doubt || (self.is_old(config, now) && !self.is_live()))
    }

    pub fn wants_reconciliation(&self, config: &SlotConfig, now: Instant) -> bool {
        self.is_live() && !self.is_in_doubt && self.is_old(config, now)
    }

    /// Any other has no rows whose removal could wait for a read-back.
    fn is_live(&self) -> bool {
        self.cube().is_some() && self.refusal.is_none() && !self.is_unfit
    }

    fn is_old(&self, config: &SlotConfig, now: Instant) -> bool {
        let interval = if self.refusal.is_some() { RECHECK } else { config.reconcile_interval };
        now.saturating_duration_since(self.reconciled) >= interval
            && self.job.as_ref().is_some_and(|job| !job.is_building() && !job.is_sweeping_out())
    }

    /// Whether it is being read back, or is at removals that would have to begin anew after another read-back.
    pub fn may_owe_removals(&self) -> bool {
        self.job.as_ref().map_or(self.obstacle.is_none(), Job::is_sweeping_out)
    }

    pub fn wants_rows(&self) -> bool {
        self.job.as_ref().is_some_and(Job::wants_rows)
    }

    /// Cancels a dataset whose request has just run out, and says whether it did.
    pub fn runs_out(&mut self, moment: Moment) -> bool {
        let has_run_out = self.until.take_if(|until| *until <= moment.now).is_some();
        if has_run_out {
            (self.plan, self.source, self.trouble) = (Plan::Cancel, SourceNews::default(), None);
            self.job.iter_mut().for_each(|job| job.close(moment));
        }
        has_run_out
    }

    /// Passes on to the job what the clock, the policies and the source have brought.
    pub fn advance(&mut self, policies: &Arc<Policies>, moment: Moment) {
        let has_source = self.cube().is_some() && self.refusal.is_none();
        let Some(job) = &mut self.job else { return };
        if has_source {
            if let Some(delivery) = self.source.delivery.take() {
                job.deliver(delivery, moment);
            }
            let trouble = self.source.trouble.take();
            // A source that fitted once and no longer does may be in the middle of being replaced.
            if trouble.as_ref().is_some_and(|trouble| trouble.is_mismatch) && job.wants_rows() && !job.has_rows() {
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
        let trouble = self.trouble.as_ref().map(|trouble| trouble.cause.clone());
        let once_empty = |state| if job.is_empty() { state } else { State::Building };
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
    pub fn update_manifest(&mut self, config: &SlotConfig, report: &Standing<'_>, moment: Moment) -> bool {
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
            report.reached.iter().rfind(|watermark| outstanding.is_none_or(|done| watermark.probe() <= done))
        };
        let is_idle_by_design = matches!(state, State::Failed | State::Cancelled);
        let manifest = &mut self.manifest;
        let before = (manifest.observations, manifest.left_out.clone(), manifest.input_offsets.clone());
        if let Some(watermark) = newest_before(job.oldest_removal(moment.now)) {
            manifest.fresh_as_of = Some(watermark.start.at.wall);
        }
        if let Some(watermark) = newest_before(job.oldest_work(moment.now).filter(|_| !is_idle_by_design)) {
            let by_partition = |input| (0..).zip(watermark.end.of(input).iter().copied()).collect();
            let is_used =
                |input: &InputTopic| *input != InputTopic::Links || watermark.end.of(*input).iter().any(|end| *end > 0);
            let of_topic = |input| (config.input_topics[input as usize].clone(), by_partition(input));
            manifest.input_offsets = InputTopic::ALL.into_iter().filter(is_used).map(of_topic).collect();
        }
        (manifest.observations, manifest.left_out) = (job.observations(), job.left_out());
        let of_source = || Some(self.source.warning.as_ref()?.chars().take(LONGEST_ERROR).collect());
        (manifest.policy_version, manifest.warning) = (job.policy_version(), job.warning().or_else(of_source));
        (manifest.state, manifest.error) = (state, error);
        self.is_changed |=
            (before.0, &before.1, &before.2) != (manifest.observations, &manifest.left_out, &manifest.input_offsets);

        if self.ending.is_none_or(|(_, counted)| {
            is_news || report.now.saturating_duration_since(counted) >= EXPIRY_COUNT_INTERVAL
        }) {
            let ends = EXPIRY_WINDOWS.map(|(_, days)| moment.now.plus_days(days));
            self.ending = Some((job.ending_before(ends), report.now));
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

/// What the slot knows that bears on every manifest.
pub(super) struct Standing<'a> {
    pub now: Instant,
    /// Oldest first. The jobs have been told of all changes before them.
    pub reached: &'a VecDeque<Arc<Watermark>>,
    /// Why the view is not fresh, if it is not.
    pub staleness: Option<&'a str>,
    /// Whether to write manifests whose figures have changed, and whether to write all.
    pub is_tick: bool,
    pub is_heartbeat: bool,
}

fn structure_of(cube: &Cube) -> Option<serde_json::Value> {
    let mut structure = serde_json::to_value(cube.structure()).ok()?;
    structure.as_object_mut()?.insert("person_columns".to_owned(), cube.person_columns().into());
    structure["person_in_key"] = cube.person_in_key().into();
    if cube.has_opaque_keys() {
        structure["opaque_keys"] = true.into();
    }
    if !cube.conditions().is_plain() {
        structure["conditions"] = serde_json::to_value(cube.conditions()).ok()?;
    }
    if let Some(table) = cube.sink_table() {
        structure["table"] = serde_json::to_value(table).ok()?;
    }
    Some(structure)
}
