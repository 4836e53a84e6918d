//! Keeps the dead letters topic equal to the view's open letters. The owner of slot 0 does it, so that a bad record
//! gets one letter however many instances read it and however often.

use std::{
    collections::BTreeSet,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use assent_client::archive::{OnKafka, Partitions, Topic, read_log};
use assent_engine::{Backoff, CatchUp, ReadBackError, SegmentRoll};
use assent_kafka::{
    Connection, Edge, Ending, LogRecord, PublishError, Publisher, Reader, Record, TopicAdmin, TopicHandle,
    wire::{self, dead_letter},
};
use assent_view::{InputTopic, Letter, View, ViewError};

use super::{
    driver::failure_kind,
    read_back::{PATIENCE, settled_range},
};
use crate::{
    StreamError, freshness::LogPosition, metrics::Metrics, ownership::Ownership, threads::refused,
    warning::RepeatedWarning,
};

const TICK: Duration = Duration::from_millis(200);
const CHECK_INTERVAL: Duration = Duration::from_secs(5);
const LETTERS_PER_ROUND: usize = 5000;
/// Bad records further apart than this are fetched separately.
const LONGEST_GAP: i64 = 20_000;
const LONGEST_VALUE: usize = 900_000;
const LONGEST_KEY: usize = 16_384;

pub(crate) struct DeadLetters {
    pub view: Arc<View>,
    pub log: LogPosition,
    /// It grows whenever the view's open letters may have changed.
    pub version: Arc<AtomicU64>,
    pub metrics: Arc<Metrics>,
}

/// Why a term has ended early.
#[derive(Debug, thiserror::Error)]
enum Interruption {
    #[error(transparent)]
    Publish(#[from] PublishError),
    #[error(transparent)]
    Kafka(#[from] StreamError),
    /// This one stops the service.
    #[error(transparent)]
    View(#[from] ViewError),
}

impl DeadLetters {
    /// After any failure it begins again from fencing, as a slot does.
    pub(super) fn run(&self, mut ownership: Ownership) -> Result<(), StreamError> {
        let admin = TopicAdmin::new(&ownership.settings.connection, &ownership.settings.tuning)?;
        let (mut warning, mut backoff) = (RepeatedWarning::default(), Backoff::default());
        loop {
            let began = Instant::now();
            let Err(interruption) = self.term(&mut ownership, &admin) else { return Ok(()) };
            match interruption {
                Interruption::View(error) => return Err(refused(error)),
                Interruption::Publish(PublishError::NeedsLibrdkafka(ref cause)) => ownership.fall_back(cause)?,
                Interruption::Publish(ref error) => self.metrics.transaction_failed(failure_kind(error)),
                Interruption::Kafka(_) => {}
            }
            if !ownership.signal.is_stopped() {
                warning.warn(format_args!("dead-letters: {interruption}"));
            }
            if !ownership.signal.pause(backoff.after_failure(began.elapsed())) {
                return Ok(());
            }
        }
    }

    fn term(&self, ownership: &mut Ownership, admin: &TopicAdmin) -> Result<(), Interruption> {
        ownership.ensure_topics(admin).and_then(|()| ownership.confirm())?;
        let mut publisher = ownership.fence("dead-letters")?;
        ownership.confirm()?;
        let (connection, tuning) = (&ownership.settings.connection, &ownership.settings.tuning);
        let mut catch_up = CatchUp::after_fencing(&self.log.freshness(), tuning.max_staleness, Instant::now());
        // A view that is still being built has letters open that are resolved further on.
        while !catch_up.is_over(&self.log.freshness(), Instant::now()) {
            if !ownership.signal.pause(TICK) {
                return Ok(());
            }
        }
        let name = connection.dead_letters_topic();
        let describe = || admin.inspector.describe(&[&name]);
        let described = describe()?;
        let mut topic = LetterTopic {
            connection,
            view: &self.view,
            topic: publisher.open(&name)?,
            publisher,
            posted: BTreeSet::new(),
        };
        topic.read_back(admin, &name)?;
        let (mut done, mut rest, mut checked) = (None, Duration::ZERO, Instant::now());
        let mut roll = SegmentRoll::new(tuning.max_compaction_lag, checked);
        while ownership.signal.pause(rest) {
            // Before anything is written, so that the last transaction has had a rest in which to get its marker.
            let must_roll = roll.is_due(Instant::now());
            if must_roll || checked.elapsed() >= CHECK_INTERVAL {
                let is_hidden = matches!(settled_range(admin, (&name, 0)), Err(ReadBackError::OpenTransaction(_)));
                if is_hidden || describe()? != described {
                    return Err(StreamError::Unavailable(format!("topic {name} is not as it was written")).into());
                }
                checked = Instant::now();
            }
            if must_roll {
                topic.append_aborted()?;
                roll.done(Instant::now());
            }
            let is_whole = catch_up.is_whole(&self.log.freshness());
            let (version, began) = (Some((self.version.load(Ordering::SeqCst), is_whole)), Instant::now());
            if done != version && topic.reconcile(is_whole)? {
                done = version;
            }
            rest = if done == version { TICK.max(began.elapsed() * 4) } else { Duration::ZERO };
        }
        Ok(())
    }
}

struct LetterTopic<'a> {
    connection: &'a Connection,
    view: &'a View,
    publisher: Publisher,
    topic: TopicHandle,
    /// The keys of the letters in the topic.
    posted: BTreeSet<Vec<u8>>,
}

impl LetterTopic<'_> {
    fn reader(&self) -> Result<Reader, StreamError> {
        Reader::new(self.connection, "dead-letters", Duration::from_millis(5))
    }

    /// Its marker also aborts an earlier transaction whose own marker the broker has lost.
    fn append_aborted(&mut self) -> Result<(), PublishError> {
        self.publisher.send((self.topic, 0), Record::tombstone(SegmentRoll::KEY))?;
        self.publisher.end(Ending::Abort)
    }

    fn read_back(&mut self, admin: &TopicAdmin, topic: &str) -> Result<(), Interruption> {
        let range = match settled_range(admin, (topic, 0)) {
            Ok(range) => range,
            Err(error) => {
                if let ReadBackError::OpenTransaction(_) = error {
                    self.append_aborted()?;
                }
                return Err(StreamError::Unavailable(error.to_string()).into());
            }
        };
        Ok(self.reader()?.read_range((topic, 0), range, PATIENCE, |message| {
            let key = message.key().unwrap_or_default();
            if message.value().is_some() {
                self.posted.insert(key.to_vec())
            } else {
                self.posted.remove(key)
            };
            Ok(())
        })?)
    }

    /// Says whether the topic is now complete. A view that is not whole cannot tell that a letter is closed.
    fn reconcile(&mut self, is_whole: bool) -> Result<bool, Interruption> {
        let (mut closed, mut missing) = (self.posted.clone(), Vec::new());
        self.view.letters(|letter| {
            if !closed.remove(self.key(&letter).as_bytes()) && missing.len() < LETTERS_PER_ROUND {
                missing.push(letter);
            }
        })?;
        for key in closed.iter().filter(|_| is_whole) {
            self.publisher.send((self.topic, 0), Record::tombstone(key))?;
            self.posted.remove(key);
        }
        self.publisher.commit()?;
        let is_near = |one: &Letter, next: &Letter| {
            (one.id.input, one.id.position.partition) == (next.id.input, next.id.position.partition)
                && next.id.position.offset - one.id.position.offset < LONGEST_GAP
        };
        if !missing.is_empty() {
            let mut partitions = OnKafka::new(self.connection, "dead-letters")?.with_patience(PATIENCE);
            missing.chunk_by(is_near).try_for_each(|letters| self.post_all(&mut partitions, letters))?;
        }
        Ok(missing.len() < LETTERS_PER_ROUND)
    }

    /// Fetches the originals of letters from one partition, and posts them.
    fn post_all(&mut self, partitions: &mut OnKafka, letters: &[Letter]) -> Result<(), Interruption> {
        let [first, last] = [&letters[0], &letters[letters.len() - 1]].map(|letter| letter.id.place());
        let (input, is_erasable) = (letters[0].id.topic(), self.view.is_erasable());
        let mut each = |record: LogRecord<'_>| {
            // Sparse letters can take longer to fetch than a transaction may last.
            if self.publisher.open_for().is_some_and(|open| open > PATIENCE) {
                self.publisher.commit().map_err(|error| StreamError::kafka("post dead letters", error))?;
            }
            match letters.binary_search_by_key(&record.position, |letter| letter.id.place()) {
                Ok(index) if record.header(wire::RESIDUE).is_none() => self.post(&letters[index], Some(record)),
                _ => Ok(()),
            }
        };
        if is_erasable {
            read_log(partitions, (input, first.partition), first.offset..last.offset + 1, &mut each)?;
        } else {
            let own = (Topic::Input(input), first.partition);
            let start = partitions.span(own, Edge::End)?.start.max(first.offset);
            partitions.read(own, start..last.offset + 1, &mut each)?;
        }
        // Only a lossy log has any of these, or an archive that had no room for the record.
        let lost: Vec<_> = letters.iter().filter(|letter| !self.posted.contains(self.key(letter).as_bytes())).collect();
        lost.into_iter().try_for_each(|letter| self.post(letter, None))?;
        Ok(self.publisher.commit()?)
    }

    fn post(&mut self, letter: &Letter, original: Option<LogRecord<'_>>) -> Result<(), StreamError> {
        let (key, value) = (original.and_then(|own| own.key), original.and_then(|own| own.value).unwrap_or_default());
        let is_cut =
            original.is_none() || value.len() > LONGEST_VALUE || key.is_some_and(|key| key.len() > LONGEST_KEY);
        let texts = [
            (dead_letter::TOPIC, self.origin(letter.id.topic())),
            (dead_letter::PARTITION, letter.id.place().partition.to_string()),
            (dead_letter::OFFSET, letter.id.position.offset.to_string()),
            (dead_letter::TIMESTAMP, letter.arrived.to_string()),
            (dead_letter::CAUSE, letter.cause.chars().take(2000).collect()),
            (dead_letter::HOLDS, (!letter.people.is_empty()).to_string()),
            (dead_letter::TRUNCATED, is_cut.to_string()),
        ];
        let mut headers: Vec<(&str, &[u8])> = texts.iter().map(|(name, text)| (*name, text.as_bytes())).collect();
        headers.extend(key.map(|key| (dead_letter::KEY, &key[..key.len().min(LONGEST_KEY)])));
        let schema =
            original.and_then(|message| message.header(wire::VALUE_SCHEMA)).filter(|schema| schema.len() <= 64);
        headers.extend(schema.map(|schema| (wire::VALUE_SCHEMA, schema)));
        let (own_key, value) = (self.key(letter).into_bytes(), &value[..value.len().min(LONGEST_VALUE)]);
        let sent = self.publisher.send((self.topic, 0), Record::new(&own_key, value, &headers));
        sent.map_err(|error| StreamError::kafka("post a dead letter", error))?;
        self.posted.insert(own_key);
        Ok(())
    }

    fn origin(&self, input: InputTopic) -> String {
        self.connection.prefixed(input.as_str())
    }

    fn key(&self, letter: &Letter) -> String {
        self.connection.prefixed(letter.id)
    }
}
