//! Follows every partition of the inputs into the view.

mod archived;
mod fold;
mod replay;

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use assent_client::archive::OnKafka;
use assent_engine::Offsets;
use assent_kafka::{Fetched, Reader};
use assent_view::{Basis, InputTopic, Progress, View};

use self::archived::may_be_trimmed;
pub(crate) use self::fold::{Fold, Outage};
pub use self::replay::{replay, replay_links, replay_with};
use crate::{
    Settings, StreamError,
    freshness::LogPosition,
    inbox::Inboxes,
    inputs::Inputs,
    metrics::Metrics,
    purged::Purged,
    requests::Requests,
    setup::records_lost,
    signal::Signal,
    threads::{Threads, refused},
    truncation::mark,
    warning::RepeatedWarning,
};

const FETCH_WAIT: Duration = Duration::from_millis(100);
const POLL: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(1);
const SKIPPED_LINKS_INTERVAL: Duration = Duration::from_secs(60);
const LONGEST_UNSTORED: Duration = Duration::from_secs(30);
/// How long consents wait at the start for the policies, so that they are not counted as naming unknown ones.
const POLICIES_FIRST: Duration = Duration::from_secs(2);

/// Whom the follower tells what it has read.
pub(crate) struct Listeners {
    pub inboxes: Inboxes,
    pub requests: Requests,
    pub log: LogPosition,
    /// It grows whenever the view's open letters may have changed.
    pub letters_version: Arc<AtomicU64>,
    /// Wakes the thread that stores the view.
    pub storer: Signal,
    pub purged: Purged,
    pub metrics: Arc<Metrics>,
}

struct Follower<'s> {
    settings: &'s Settings,
    view: &'s View,
    listeners: &'s Listeners,
    stop: &'s Signal,
    inputs: &'s Inputs,
    fold: Fold<'s>,
    /// As last sealed.
    progress: Progress,
    positions: Offsets,
    basis: Basis,
    /// The partitions that are not being read, and when to try again. One that is stuck holds up no other.
    paused: BTreeMap<(InputTopic, i32), Retry>,
    /// For an erasable log.
    archive: Option<OnKafka>,
    /// Since when there are records that are not sealed.
    unsealed: Option<Instant>,
    /// Whether buffers have filled up with what was there at the start, and the rest of that is not sealed yet.
    is_catching_up: bool,
    warning: RepeatedWarning,
    /// When each of these was last logged.
    bad_records: Option<Instant>,
    skipped_links: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Retry {
    at: Instant,
    from_start: bool,
}

pub(crate) fn run(
    (settings, inputs): (&Settings, &Inputs),
    view: &View,
    progress: Progress,
    listeners: &Listeners,
    threads: &Threads,
) -> Result<(), StreamError> {
    let (mut fold, basis) = (Fold::new(view, settings.decoder().impatient()), view.basis());
    (fold.requests, fold.tables) = (progress.requests.clone(), basis.tables.clone());
    fold.news.requests_changed = true;
    let next =
        |input: InputTopic| input.progress(&progress, &basis).map(|stored| stored.next.clone()).unwrap_or_default();
    let mut follower = Follower {
        settings,
        view,
        listeners,
        stop: &threads.stop,
        inputs,
        fold,
        positions: Offsets(InputTopic::ALL.map(next)),
        basis,
        progress,
        paused: BTreeMap::new(),
        archive: view.is_erasable().then(|| OnKafka::new(&settings.connection, "follower")).transpose()?,
        unsealed: None,
        is_catching_up: false,
        warning: RepeatedWarning::default(),
        bad_records: None,
        skipped_links: None,
    };
    follower.publish()?;
    let outcome = follower.follow();
    if outcome.is_ok() && threads.failure().is_none() && follower.unsealed.is_some() {
        // The view is only a cache, so the stop does not wait long for a disk that is full.
        let began = Instant::now();
        while !follower.seal() && began.elapsed() < Duration::from_secs(3) {
            std::thread::sleep(Duration::from_millis(5));
        }
    }
    outcome
}

impl Follower<'_> {
    fn follow(&mut self) -> Result<(), StreamError> {
        let began = Instant::now();
        let mut reader = self.connect(began + POLICIES_FIRST)?;
        let mut policies_first = true;
        while !self.stop.is_stopped() {
            let latest = self.listeners.log.freshness().latest;
            if let Some(watermark) = latest {
                if watermark.end.of(InputTopic::Links).iter().any(|end| *end > 0) {
                    self.view.expect_links();
                }
                if self.add_partitions(&watermark.end) {
                    // A new client, since the old one might not look for new partitions for minutes.
                    reader = self.connect(Instant::now())?;
                }
                if policies_first && self.positions.behind(&watermark.stable, InputTopic::Policies) == 0 {
                    policies_first = false;
                    self.paused.values_mut().for_each(|retry| retry.at = began);
                }
            }
            self.resume(&mut reader)?;

            if self.is_seal_due() && !self.seal() && self.view.is_full() {
                self.stop.pause(Duration::from_millis(2));
                continue;
            }
            self.read(
                &mut reader,
                if policies_first { Duration::from_millis(5).max(began.elapsed().min(POLL)) } else { POLL },
            )?;
        }
        Ok(())
    }

    /// A reader that takes up each partition where the view is: the consents at `consents_at`, the others at once.
    fn connect(&mut self, consents_at: Instant) -> Result<Reader, StreamError> {
        for input in InputTopic::ALL {
            let at = if input == InputTopic::Consents { consents_at } else { Instant::now() };
            for partition in (0..).take(self.positions.of(input).len()) {
                self.paused.insert((input, partition), Retry { at, from_start: false });
            }
        }
        let mut reader = Reader::new(&self.settings.connection, "follower", FETCH_WAIT)?;
        for input in InputTopic::ALL.into_iter().filter(|input| !self.positions.of(*input).is_empty()) {
            reader.learn(self.inputs.name(input));
        }
        Ok(reader)
    }

    fn add_partitions(&mut self, ends: &Offsets) -> bool {
        let mut has_grown = false;
        for (input, positions) in InputTopic::ALL.into_iter().zip(&mut self.positions.0) {
            if ends.of(input).len() > positions.len() {
                positions.resize(ends.of(input).len(), 0);
                tracing::info!("topic {} now has {} partitions", self.inputs.name(input), positions.len());
                has_grown = true;
            }
        }
        has_grown
    }

    fn resume(&mut self, reader: &mut Reader) -> Result<(), StreamError> {
        let mut due = Vec::from_iter(self.paused.extract_if(.., |_, retry| retry.at <= Instant::now()));
        // The policies and the requests come first, and the links before the consents.
        due.sort_by_key(|((input, _), _)| *input == InputTopic::Consents);
        for ((input, partition), retry) in due {
            if !self.read_archived(input, partition)? {
                self.paused.insert((input, partition), Retry { at: Instant::now() + RETRY, ..retry });
                continue;
            }
            let next = &mut self.positions.0[input as usize][partition as usize];
            if retry.from_start {
                *next = 0;
            }
            // librdkafka notices a truncation by the leader epoch of the last record that it has fetched.
            let last = self.basis.last_records[input as usize].get(partition as usize).copied().flatten();
            let start =
                last.filter(|_| !self.settings.tuning.allow_lossy_log).map_or(*next, |last| last.offset.min(*next));
            reader.add(self.inputs.name(input), partition, Some(start).filter(|_| !retry.from_start))?;
        }
        Ok(())
    }

    fn read(&mut self, reader: &mut Reader, timeout: Duration) -> Result<(), StreamError> {
        let (mut stuck, mut has_moved) = (Vec::new(), false);
        for fetched in reader.poll(timeout) {
            let (topic, partition) = fetched.place();
            let input = InputTopic::ALL.into_iter().find(|&input| self.inputs.name(input).as_bytes() == topic);
            let next =
                input.and_then(|input| self.positions.0[input as usize].get_mut(usize::try_from(partition).ok()?));
            let (Some(input), Some(next)) = (input, next) else {
                if let Fetched::Error { message, .. } = fetched {
                    self.warning.warn(message);
                }
                continue;
            };
            if self.paused.contains_key(&(input, partition)) {
                continue;
            }
            let from_start = match fetched {
                Fetched::Message(message) if message.position().offset < *next => {
                    let last = self.basis.last_records[input as usize].get(partition as usize).copied().flatten();
                    if last.is_some_and(|last| last.offset <= message.position().offset && last != mark(message)) {
                        return Err(records_lost(&format!(
                            "{} partition {partition} was truncated",
                            self.inputs.name(input)
                        )));
                    }
                    continue;
                }
                Fetched::Message(message) => match self.fold.record(input, message.into()) {
                    Ok(()) => {
                        (*next, has_moved) = (message.position().offset + 1, true);
                        let marks = &mut self.basis.last_records[input as usize];
                        marks.resize(marks.len().max(partition as usize + 1), None);
                        marks[partition as usize] = Some(mark(message));
                        continue;
                    }
                    Err(Outage(cause)) => {
                        self.listeners.metrics.registry_errors.inc();
                        let (topic, offset) = (self.inputs.name(input), message.position().offset);
                        self.warning
                            .warn_of_each(format!("{topic} partition {partition} waits at offset {offset}: {cause}"));
                        false
                    }
                },
                Fetched::End { offset, .. } => {
                    has_moved |= offset > *next;
                    *next = offset.max(*next);
                    continue;
                }
                // librdkafka goes on past a batch that it cannot unpack, so every error means reading again.
                Fetched::Error { ref message, .. } => {
                    let last = self.basis.last_records[input as usize].get(partition as usize).copied().flatten();
                    let oldest_needed = last.map_or(*next, |last| last.offset.min(*next));
                    let is_lost = fetched.is_loss()
                        && !self
                            .archive
                            .as_mut()
                            .is_some_and(|own| may_be_trimmed(own, (input, partition), oldest_needed));
                    if is_lost && (!self.settings.tuning.allow_lossy_log || self.view.is_erasable()) {
                        return Err(records_lost(message));
                    }
                    self.warning.warn(message);
                    is_lost
                }
            };
            self.paused.insert((input, partition), Retry { at: Instant::now() + RETRY, from_start });
            stuck.push((input, partition));
        }
        for (input, partition) in stuck {
            reader.remove(self.inputs.name(input), partition)?;
        }
        if has_moved {
            self.unsealed.get_or_insert_with(Instant::now);
            self.publish()?;
        }
        Ok(())
    }

    /// The view first, then the news, then the positions: whoever sees a position has the news that lies before it.
    fn publish(&mut self) -> Result<(), StreamError> {
        self.fold.apply().map_err(refused)?;
        let news = &mut self.fold.news;
        self.listeners.inboxes.post(&news.changes);
        news.changes.clear();
        self.listeners.metrics.count(&std::mem::take(&mut news.tally));
        if news.requests_changed {
            self.listeners.requests.set(self.fold.requests.clone(), self.fold.tables.clone());
        }
        if std::mem::take(&mut news.letters_changed) {
            self.listeners.letters_version.fetch_add(1, Ordering::SeqCst);
        }
        if let Some((id, cause)) = news.unreadable.take()
            && self.bad_records.is_none_or(|logged| logged.elapsed() >= RETRY)
        {
            let topic = self.inputs.name(id.topic());
            tracing::warn!("the record at {topic} {} cannot be read: {cause}. See `assent dead-letters`", id.place());
            self.bad_records = Some(Instant::now());
        }
        if !news.skipped_links.is_empty()
            && self.skipped_links.is_none_or(|logged| logged.elapsed() >= SKIPPED_LINKS_INTERVAL)
        {
            tracing::warn!("{}. `assent links` counts all of them", std::mem::take(&mut news.skipped_links));
            self.skipped_links = Some(Instant::now());
        }
        let has_reached = if self.basis.in_archive.is_empty() {
            self.listeners.log.advanced(&self.positions)
        } else {
            let mut positions = self.positions.clone();
            for &(input, partition) in &self.basis.in_archive {
                // It must not seem to be read to its end before its residues are.
                positions.0[input as usize][partition as usize] -= 1;
            }
            self.listeners.log.advanced(&positions)
        };
        if std::mem::take(&mut news.requests_changed) | std::mem::take(&mut news.policies_changed) | has_reached {
            self.listeners.inboxes.wake();
        }
        Ok(())
    }

    fn is_seal_due(&self) -> bool {
        let longest = LONGEST_UNSTORED.min(self.settings.tuning.erasure_delay / 4);
        // The datasets come next, and need the memory of the last buffer.
        let has_caught_up = self.is_catching_up && self.listeners.log.freshness().readable.is_some();
        self.view.is_full() || self.unsealed.is_some_and(|since| has_caught_up || since.elapsed() >= longest)
    }

    fn seal(&mut self) -> bool {
        let is_first_flood = self.view.is_full() && self.listeners.log.freshness().readable.is_none();
        for input in InputTopic::ALL {
            if let Some(read) = self.inputs.progress(input, self.positions.of(input)) {
                input.set_progress((&mut self.progress, &mut self.basis), read);
            }
        }
        self.progress.requests.clone_from(&self.fold.requests);
        self.basis.tables.clone_from(&self.fold.tables);
        self.view.set_basis(self.basis.clone());
        let as_of = self.listeners.log.fresh_as_of();
        let is_sealed = self.view.seal(&self.progress);
        if is_sealed {
            self.listeners.purged.sealed(as_of);
            (self.unsealed, self.is_catching_up) = (None, is_first_flood);
            self.listeners.storer.wake();
        }
        is_sealed
    }
}
