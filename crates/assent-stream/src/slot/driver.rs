//! Drives one slot of the engine: brings it news, and carries out what it asks. Nothing is decided here.

use std::{
    collections::BTreeMap,
    num::NonZero,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::DatasetName;
use assent_engine::{
    Command, Commands, Destination, FailureKind, Input, News, Output, ProduceFailure, Produced, Report, Slot,
    SlotConfig,
};
use assent_kafka::{Ending, PublishError, Publisher, Record, TopicAdmin, TopicHandle};
use assent_view::View;

use super::HEADERS;
use super::read_back::{PartitionReader, Question};
use crate::{
    StreamError,
    assignment::Assignment,
    clock::now,
    feed::{Feed, Feeds},
    freshness::LogPosition,
    health::Health,
    inbox::{Inbox, Inboxes},
    inputs::Inputs,
    metrics::Metrics,
    ownership::Ownership,
    requests::{Planned, Requests},
    sabotage,
    threads::{Threads, refused},
    warning::RepeatedWarning,
};

/// Where the news comes from, for any slot.
pub(crate) struct Driver {
    pub instance: String,
    pub health: Health,
    pub started: Instant,
    pub view: Arc<View>,
    pub log: LogPosition,
    pub inboxes: Inboxes,
    pub requests: Requests,
    pub feeds: Arc<Feeds>,
    pub assignment: Assignment,
    pub metrics: Arc<Metrics>,
    pub threads: Threads,
}

/// What one slot's thread holds.
struct Running<'d> {
    driver: &'d Driver,
    ownership: Ownership,
    admin: Arc<TopicAdmin>,
    inbox: Arc<Inbox>,
    /// As last told to the slot.
    planned: Arc<Planned>,
    feeds: BTreeMap<DatasetName, Arc<Feed>>,
    /// Both last from one fencing to the next failure. The second reader is for routine read-backs.
    publisher: Option<Publisher>,
    readers: Option<[PartitionReader; 2]>,
    is_unable: bool,
    warning: RepeatedWarning,
}

impl Driver {
    pub(super) fn run(&self, ownership: Ownership) -> Result<(), StreamError> {
        let (settings, number) = (ownership.settings.clone(), ownership.slot);
        let (connection, tuning) = (&settings.connection, &settings.tuning);
        let config = SlotConfig {
            slot: number,
            slots: ownership.slots,
            instance: self.instance.clone(),
            started: self.started,
            cores: std::thread::available_parallelism().map_or(1, NonZero::get),
            input_topics: Inputs::names(connection),
            max_staleness: tuning.max_staleness,
            max_clock_skew: tuning.max_clock_skew,
            reconcile_interval: tuning.reconcile_interval,
            max_compaction_lag: tuning.max_compaction_lag,
            has_markers: connection.broker().has_markers,
            sabotage: sabotage::chosen(),
        };
        let mut running = Running {
            driver: self,
            admin: Arc::new(TopicAdmin::new(connection, tuning)?),
            inbox: self.inboxes.open(ownership.signal.clone()),
            ownership,
            planned: Arc::default(),
            feeds: BTreeMap::new(),
            publisher: None,
            readers: None,
            is_unable: false,
            warning: RepeatedWarning::default(),
        };
        let outcome = running.drive(&mut Slot::new(config, &self.view, now()));
        self.metrics.forget_slot(number);
        outcome
    }
}

impl Running<'_> {
    fn drive(&mut self, slot: &mut Slot<'_>) -> Result<(), StreamError> {
        loop {
            match slot.poll(now()).map_err(refused)? {
                Output::Produce(commands) => {
                    let outcome = self.produce(&commands);
                    slot.handle(Input::Produced(outcome), now()).map_err(refused)?;
                }
                Output::Wait(longest) => {
                    self.note_inability(slot.inability(Instant::now()));
                    let input = if self.wait(slot, longest) { Input::News(self.news(slot)) } else { Input::Stop };
                    for input in self.readers.iter().flatten().flat_map(PartitionReader::answers).chain([input]) {
                        slot.handle(input, now()).map_err(refused)?;
                    }
                }
                Output::ReadBack(request) => {
                    let recipe = self.planned.recipes.get(&request.dataset);
                    self.ask(Question::ReadBack(request, recipe.map(|recipe| recipe.cube.clone())));
                }
                Output::FindEnds(ticket, datasets) => self.ask(Question::Ends(ticket, datasets)),
                Output::Subscribe(name) => {
                    let feed = self
                        .planned
                        .recipes
                        .get(&name)
                        .map(|recipe| self.driver.feeds.subscribe(recipe, self.ownership.slot));
                    self.feeds.extend(feed.map(|feed| (name, feed)));
                }
                Output::Unsubscribe(name) => drop(self.feeds.remove(&name)),
                Output::Probe => self.driver.log.probe_wanted.wake(),
                Output::Report(report) => self.report(report)?,
                Output::Continue => {}
                Output::Stopped => return Ok(()),
            }
        }
    }

    fn note_inability(&mut self, cause: Option<&str>) {
        if (std::mem::replace(&mut self.is_unable, cause.is_some()) || self.is_unable)
            && !self.ownership.signal.is_stopped()
        {
            let inabilities = &mut self.driver.health.fitness().inabilities;
            inabilities.remove(&self.ownership.slot);
            inabilities.extend(cause.map(|cause| (self.ownership.slot, cause.to_owned())));
        }
    }

    fn ask(&self, question: Question) {
        if let Some([usual, routine]) = &self.readers {
            let is_routine = matches!(&question, Question::ReadBack(request, _) if request.is_routine);
            if is_routine { routine } else { usual }.ask(question);
        }
    }

    /// `false` once the slot is to stop.
    fn wait(&self, slot: &Slot<'_>, longest: Duration) -> bool {
        let goes_on = self.ownership.signal.sleep(longest);
        if let Some(since) = self.inbox.unread_since() {
            std::thread::sleep(slot.gathering_time(Instant::now()).saturating_sub(since.elapsed()));
        }
        goes_on
    }

    /// The order of the reads matters: see [`News`].
    fn news(&mut self, slot: &Slot<'_>) -> News {
        let Driver { log, view, requests, assignment, .. } = self.driver;
        let (freshness, unread, policies) = (log.freshness(), self.inbox.take(), view.policies());
        self.planned = requests.planned();
        let source = |(name, feed): (&DatasetName, &Arc<Feed>)| {
            (name.clone(), feed.news(self.ownership.slot, slot.wants_rows(name)))
        };
        News {
            freshness,
            changes: unread.changes,
            has_overflowed: unread.has_overflowed,
            policies,
            requests: self.planned.requests.clone(),
            next_probe: log.freshness().begun.next(),
            sources: self.feeds.iter().map(source).collect(),
            owned_slots: assignment.count_owned(),
            skew: self.driver.health.skew(),
        }
    }

    fn produce(&mut self, commands: &Commands) -> Result<Produced, ProduceFailure> {
        for (place, command) in commands.iter().enumerate() {
            self.run(command).map_err(|(kind, cause)| ProduceFailure { command: place, kind, cause })?;
        }
        Ok(Produced { offers_express: self.publisher.as_ref().is_some_and(Publisher::offers_express) })
    }

    #[inline]
    fn run(&mut self, command: Command<&[u8]>) -> Result<(), (FailureKind, String)> {
        let unconfirmed = |error: StreamError| (FailureKind::Unconfirmed, error.to_string());
        let partition = |to: Destination| (TopicHandle(to.topic), to.partition);
        let outcome = match (command, &mut self.publisher) {
            (Command::ConfirmOwnership, None) => {
                return self
                    .ownership
                    .ensure_topics(&self.admin)
                    .and_then(|()| self.ownership.confirm())
                    .map_err(unconfirmed);
            }
            (Command::ConfirmOwnership, Some(_)) => return self.ownership.confirm().map_err(unconfirmed),
            (Command::Fence, _) => self.ownership.fence(&format!("slot.{}", self.ownership.slot)).map(|publisher| {
                let Driver { view, threads, .. } = self.driver;
                let start = |_| PartitionReader::start(&self.ownership, self.admin.clone(), view.keyer(), threads);
                (self.publisher, self.readers) = (Some(publisher), Some(std::array::from_fn(start)));
            }),
            (_, None) => Err(PublishError::Failed("the slot has no producer".to_owned())),
            (Command::Open(dataset), Some(publisher)) => {
                let connection = &self.ownership.settings.connection;
                publisher
                    .open(&dataset.map_or_else(|| connection.manifests_topic(), |name| connection.dataset_topic(&name)))
                    .map(drop)
            }
            (Command::Send(to, record), Some(publisher)) => {
                let (mut headers, mut count) = ([("", &[][..]); HEADERS.len()], 0);
                for header in HEADERS.into_iter().zip(record.headers).filter_map(|(name, value)| Some((name, value?))) {
                    headers[count] = header;
                    count += 1;
                }
                let headers = &headers[..count];
                publisher.send(partition(to), Record { key: record.key, value: record.value, headers })
            }
            (Command::SendExpress(to, key), Some(publisher)) => publisher.send_express(partition(to), key),
            (Command::FlushExpress, Some(publisher)) => publisher.flush_express(),
            (Command::Commit, Some(publisher)) => publisher.end(Ending::Commit),
            (Command::Abort, Some(publisher)) => publisher.end(Ending::Abort),
        };
        outcome.map_err(|error| (failure_kind(&error), error.to_string()))
    }

    fn report(&mut self, report: Report) -> Result<(), StreamError> {
        if let Report::Failed(kind, cause) = &report {
            (self.publisher, self.readers) = (None, None);
            if *kind == FailureKind::Unsuited {
                self.ownership.fall_back(cause)?;
            }
            if !self.ownership.signal.is_stopped() {
                self.warning.warn(format_args!("slot.{}: {cause}", self.ownership.slot));
            }
        }
        self.driver.metrics.report(self.ownership.slot, report, self.driver.health.clock.now());
        Ok(())
    }
}

pub(super) fn failure_kind(error: &PublishError) -> FailureKind {
    match error {
        PublishError::Fenced => FailureKind::Fenced,
        PublishError::NeedsLibrdkafka(_) => FailureKind::Unsuited,
        PublishError::ExpressRefused(_) => FailureKind::ExpressRefused,
        PublishError::Failed(_) => FailureKind::Failed,
    }
}
