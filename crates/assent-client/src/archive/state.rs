//! Partition 0 of the archive: how far the inputs are archived, and how far the erasures have got.
//!
//! It is written in the same transactions as the records that it speaks of.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use assent_core::{ErasureSecret, Position, Timestamp};
use assent_kafka::{Edge, StreamError, Tuning};
use serde::{Deserialize, Serialize};

use super::{OnKafka, Partitions, Topic};
use crate::InputTopic;

const STATE: &str = "state";
const ROUND: &str = "round/";

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Archive {
    pub state: State,
    /// Oldest first.
    pub rounds: Vec<Round>,
    next: i64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct State {
    /// The id of the erasure secret. `None` until an instance has written to the archive.
    pub secret: Option<String>,
    /// How many partitions the consents have, and the links.
    pub width: i32,
    pub moved: BTreeMap<InputTopic, Vec<Moved>>,
    /// Each partition's records before this offset were held against the erasures that have this fingerprint.
    pub examined: (Vec<i64>, u64),
    /// When that was last found to be so.
    pub examined_at: Option<Timestamp>,
}

/// How far one partition of an input is archived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Moved {
    pub next: i64,
    /// The offset and the timestamp of the last record. It is not trimmed, so that a truncation shows.
    pub last: Option<(i64, Option<Timestamp>)>,
}

/// The erasures that were found together, on their way out of each place.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Round {
    pub number: usize,
    pub began: Timestamp,
    /// It has the erasures before these offsets of the consent topic that no earlier round has.
    pub consents: Vec<i64>,
    /// When the last of the records was replaced.
    pub replaced: Option<Timestamp>,
    /// For each partition of the archive, the last offset that compaction must remove.
    pub superseded: BTreeMap<i32, i64>,
    /// The offsets of the records that were appended to close the inputs' segments.
    pub rolled: Option<BTreeMap<InputTopic, Vec<i64>>>,
    pub done: BTreeMap<Place, Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Place {
    Inputs,
    Archive,
    DeadLetters,
    Views,
}

impl Place {
    pub const ALL: [Self; 4] = [Self::Inputs, Self::Archive, Self::DeadLetters, Self::Views];

    pub fn as_str(self) -> &'static str {
        ["inputs", "archive", "dead_letters", "views"][self as usize]
    }
}

impl Archive {
    /// One that is absent or new is empty.
    pub fn read(partitions: &mut dyn Partitions) -> Result<Self, StreamError> {
        let mut archive = Self::default();
        archive.refresh(partitions).map(|()| archive)
    }

    /// `None` where the log is not erasable. It refuses settings with which only part of the log could be read.
    pub fn checked(partitions: &mut OnKafka, tuning: &Tuning) -> Result<Option<Self>, StreamError> {
        match tuning.secret_of_log()? {
            Some(secret) => Self::read(partitions).and_then(|own| own.state.check_secret(&secret).map(|()| Some(own))),
            None if partitions.has_archive()? => Err(StreamError::Refused(format!(
                "the log is erasable, and its older records are in topic {}. Set [service] erasable_log = true and the \
                 `erasure_secret`",
                partitions.name(Topic::Archive)
            ))),
            None => Ok(None),
        }
    }

    /// Whether each input goes on where the archive ends.
    pub fn check_log_is_whole(mut self, partitions: &mut dyn Partitions) -> Result<(), StreamError> {
        for input in InputTopic::ALL {
            // The archive is ahead of any start that was seen before it is read, and behind any end that is seen after.
            let starts = partitions.spans(Topic::Input(input), Edge::End)?;
            self.refresh(partitions)?;
            let ends = partitions.spans(Topic::Input(input), Edge::End)?;
            for partition in 0..starts.len().max(self.state.moved.get(&input).map_or(0, Vec::len)) {
                let (start, end) =
                    (starts.get(partition).map_or(0, |own| own.start), ends.get(partition).map_or(0, |own| own.end));
                self.state.check_goes_on((input, partition as i32), start..end)?;
            }
        }
        Ok(())
    }

    /// Reads what is new. Compaction can remove a record whose successor is past the end, so it goes on to a quiet end.
    pub fn refresh(&mut self, partitions: &mut dyn Partitions) -> Result<(), StreamError> {
        let unreadable =
            |_| StreamError::Refused("the archive's state is of a later format: run a later Assent".into());
        loop {
            let span = partitions.span((Topic::Archive, 0), Edge::Stable)?;
            if span.end <= self.next {
                return Ok(());
            }
            partitions.read((Topic::Archive, 0), span.start.max(self.next)..span.end, &mut |record| {
                match (record.key.unwrap_or_default(), record.value) {
                    (key, Some(value)) if key == STATE.as_bytes() => {
                        self.state = serde_json::from_slice(value).map_err(unreadable)?;
                    }
                    (key, Some(value)) if key.starts_with(ROUND.as_bytes()) => {
                        let round: Round = serde_json::from_slice(value).map_err(unreadable)?;
                        match self.rounds.binary_search_by_key(&round.number, |own| own.number) {
                            Ok(place) => self.rounds[place] = round,
                            Err(place) => self.rounds.insert(place, round),
                        }
                    }
                    _ => {}
                }
                Ok(())
            })?;
            self.next = span.end;
        }
    }

    /// When the erasure at this position of the consent topic was seen to have left a place. A round before its own may
    /// have replaced some of the person's records.
    pub fn done_with(&self, erasure: Position, place: Place) -> Option<Timestamp> {
        let has =
            |round: &Round| round.consents.get(erasure.partition as usize).is_some_and(|end| erasure.offset < *end);
        let rounds = &self.rounds[..=self.rounds.iter().position(has)?];
        rounds.iter().try_fold(Timestamp::MIN, |latest, round| Some(latest.max(*round.done.get(&place)?)))
    }

    /// The stated time of an erasure, with an allowance for the brokers' own intervals.
    pub fn allowed(tuning: &Tuning) -> Duration {
        tuning.erasure_delay.saturating_add(tuning.max_compaction_lag.saturating_mul(3) / 2)
    }

    /// How far the slowest erasure is past its time in one place. `since` stands in for a first look at the archive.
    pub fn overdue(&self, place: Place, tuning: &Tuning, (since, now): (Timestamp, Timestamp)) -> Duration {
        let oldest = self.rounds.iter().find(|round| !round.done.contains_key(&place));
        let of_round = oldest.map(|round| now.since(round.began).saturating_sub(Self::allowed(tuning)));
        // An erasure that nobody has looked for is in no round.
        let looked = self.state.examined_at.unwrap_or(since);
        let unseen = now.since(looked).saturating_sub(tuning.erasure_delay.max(Duration::from_secs(10)));
        of_round.max(Some(unseen).filter(|_| place == Place::Archive)).unwrap_or_default()
    }
}

impl State {
    pub fn record(&self) -> (String, Vec<u8>) {
        (STATE.to_owned(), serde_json::to_vec(self).unwrap_or_default())
    }

    pub fn moved(&self, input: InputTopic, partition: i32) -> Moved {
        self.moved.get(&input).and_then(|all| all.get(partition as usize)).copied().unwrap_or_default()
    }

    /// The archive's partition for one of an input's.
    pub fn partition_of(&self, input: InputTopic, partition: i32) -> i32 {
        match input {
            InputTopic::Policies => 1,
            InputTopic::Requests => 2,
            InputTopic::Consents => 3 + partition % self.width.max(1),
            _ => 3 + self.width + partition % self.width.max(1),
        }
    }

    /// Those that hold consents or links.
    pub fn partitions_with_people(&self) -> Range<i32> {
        3..3 + 2 * self.width
    }

    /// `span` is what a partition of an input holds.
    pub fn check_goes_on(&self, (input, partition): (InputTopic, i32), span: Range<i64>) -> Result<(), StreamError> {
        let (Range { start, end }, moved) = (span, self.moved(input, partition).next);
        (start..=end).contains(&moved).then_some(()).ok_or_else(|| {
            let place =
                if moved < start { format!("starts at offset {start}") } else { format!("ends at offset {end}") };
            StreamError::Refused(format!(
                "the log has lost records: partition {partition} of the {} {place}, and the archive has it up to \
                 {moved}. One of them may have been a withdrawal. docs/erasure.md says how to go on",
                input.as_str()
            ))
        })
    }

    pub fn check_secret(&self, secret: &ErasureSecret) -> Result<(), StreamError> {
        match &self.secret {
            Some(id) if *id != secret.id() => Err(StreamError::Refused(
                "`erasure_secret` is not the one that this log was erased with, so an erased grant could come back. \
                 Set the right one. If it is lost, see docs/erasure.md"
                    .to_owned(),
            )),
            _ => Ok(()),
        }
    }
}

impl Round {
    pub fn record(&self) -> (String, Vec<u8>) {
        (format!("{ROUND}{}", self.number), serde_json::to_vec(self).unwrap_or_default())
    }

    pub fn completed(&self) -> Option<Timestamp> {
        self.done.values().max().copied().filter(|_| self.done.len() == Place::ALL.len())
    }
}
