//! Keeps the dead letters topic equal to the view's open letters. The owner of slot 0 does it, so that a bad record
//! gets one letter however many instances read it and however often.

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::Ordering},
    time::{Duration, Instant},
};

use assent_view::{Input, Letter};

use super::{
    opener::{Obstacle, PATIENCE, settled_range},
    roll::{Roller, abort_in},
    tenure::{Interruption, Tenure},
    threshold::Threshold,
};
use crate::{
    StreamError,
    kafka::{Edge, Message, Reader},
    publisher::{Publisher, Record, TopicHandle},
    shared::Shared,
    topics::TopicAdmin,
    wire::{self, dead_letter},
};

const TICK: Duration = Duration::from_millis(200);
const AUDIT_INTERVAL: Duration = Duration::from_secs(5);
const LETTERS_PER_ROUND: usize = 5000;
/// Bad records further apart than this are fetched separately.
const LONGEST_GAP: i64 = 20_000;
const LONGEST_VALUE: usize = 900_000;
const LONGEST_KEY: usize = 16_384;

pub(super) fn run(shared: &Arc<Shared>, tenure: &Tenure) -> Result<(), StreamError> {
    let topic = shared.settings.connection.dead_letters_topic();
    tenure.hold(shared, "dead-letters", |mut publisher, admin| {
        let mut threshold =
            Threshold::after_fencing(&shared.watch.lock(), shared.settings.tuning.max_staleness, Instant::now());
        // A view that is still being built has letters open that are resolved further on.
        while !threshold.is_passed(&shared.watch.lock(), Instant::now()) {
            if !tenure.signal.pause(TICK) {
                return Ok(());
            }
        }
        let describe = || admin.inspector.describe(&[&topic]);
        let described = describe()?;
        let mut office = Office { shared, admin, topic: publisher.open(&topic)?, publisher, posted: BTreeSet::new() };
        office.read_back(&topic)?;
        let (mut done, mut rest, mut audited) = (None, Duration::ZERO, Instant::now());
        let mut roller = Roller::new(&shared.settings.tuning);
        while tenure.signal.pause(rest) {
            // Before anything is written, so that the last transaction has had a rest in which to get its marker.
            if roller.is_due() || audited.elapsed() >= AUDIT_INTERVAL {
                let is_hidden = matches!(settled_range(admin, (&topic, 0)), Err(Obstacle::OpenTransaction(..)));
                if is_hidden || describe()? != described {
                    return Err(StreamError::Unavailable(format!("topic {topic} is not as it was written")).into());
                }
                audited = Instant::now();
            }
            if roller.is_due() {
                roller.roll(&mut office.publisher, [(office.topic, 0)])?;
            }
            let is_whole = threshold.is_whole(&shared.watch.lock());
            let (version, began) = (Some((shared.letters_version.load(Ordering::SeqCst), is_whole)), Instant::now());
            if done != version && office.reconcile(is_whole)? {
                done = version;
            }
            rest = if done == version { TICK.max(began.elapsed() * 4) } else { Duration::ZERO };
        }
        Ok(())
    })
}

struct Office<'a> {
    shared: &'a Shared,
    admin: &'a TopicAdmin,
    publisher: Publisher,
    topic: TopicHandle,
    /// The keys of the letters in the topic.
    posted: BTreeSet<Vec<u8>>,
}

impl Office<'_> {
    fn reader(&self) -> Result<Reader, StreamError> {
        Reader::new(&self.shared.settings.connection, "dead-letters", Duration::from_millis(5))
    }

    fn read_back(&mut self, topic: &str) -> Result<(), Interruption> {
        let range = settled_range(self.admin, (topic, 0));
        if let Err(Obstacle::OpenTransaction(..)) = range {
            abort_in(&mut self.publisher, [(self.topic, 0)])?;
        }
        let (start, end) = range.map_err(|obstacle| StreamError::Unavailable(obstacle.to_string()))?;
        Ok(self.reader()?.read_range((topic, 0), start..end, PATIENCE, |message| {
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
        self.shared.view.letters(|letter| {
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
            let mut reader = self.reader()?;
            missing.chunk_by(is_near).try_for_each(|letters| self.post_all(&mut reader, letters))?;
        }
        Ok(missing.len() < LETTERS_PER_ROUND)
    }

    /// Fetches the originals of letters from one partition, and posts them.
    fn post_all(&mut self, reader: &mut Reader, letters: &[Letter]) -> Result<(), Interruption> {
        let [first, last] = [&letters[0], &letters[letters.len() - 1]].map(|letter| letter.id.position);
        let origin = self.origin(letters[0].id.input);
        let place = (origin.as_str(), first.partition);
        let start = self.admin.inspector.offsets(&[place], Edge::Start)?.pop().unwrap_or(0).max(first.offset);
        reader.read_range(place, start..last.offset + 1, PATIENCE, |message| {
            // Sparse letters can take longer to fetch than a transaction may last.
            if self.publisher.open_for().is_some_and(|open| open > PATIENCE) {
                self.publisher.commit().map_err(|error| StreamError::kafka("post dead letters", error))?;
            }
            match letters.binary_search_by_key(&message.position(), |letter| letter.id.position) {
                Ok(index) => self.post(&letters[index], Some(message)),
                Err(_) => Ok(()),
            }
        })?;
        // Only a lossy log has any of these.
        let lost: Vec<_> = letters.iter().filter(|letter| !self.posted.contains(self.key(letter).as_bytes())).collect();
        lost.into_iter().try_for_each(|letter| self.post(letter, None))?;
        Ok(self.publisher.commit()?)
    }

    fn post(&mut self, letter: &Letter, original: Option<Message<'_>>) -> Result<(), StreamError> {
        let (key, value) = (original.and_then(Message::key), original.and_then(Message::value).unwrap_or_default());
        let is_cut =
            original.is_none() || value.len() > LONGEST_VALUE || key.is_some_and(|key| key.len() > LONGEST_KEY);
        let texts = [
            (dead_letter::TOPIC, self.origin(letter.id.input)),
            (dead_letter::PARTITION, letter.id.position.partition.to_string()),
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

    fn origin(&self, input: Input) -> String {
        self.shared.settings.connection.prefixed(input.as_str())
    }

    fn key(&self, letter: &Letter) -> String {
        format!("{}/{}/{}", self.origin(letter.id.input), letter.id.position.partition, letter.id.position.offset)
    }
}
