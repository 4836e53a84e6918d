//! Dead letters: what the view notes about records that could not be read. Their bytes stay in Kafka.

use std::{fmt, str::FromStr};

use assent_core::{Position, Timestamp};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::{
    Input, InputTopic, PersonKey, View, ViewError,
    pack::{Item, take_item},
    scan::Scan,
    shape::Shapes,
};

/// The place of the unreadable record, written `consents/0/12`. One in the links topic has the `input` of consents, and a
/// partition below zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct LetterId {
    pub input: Input,
    pub position: Position,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Letter {
    pub id: LetterId,
    pub arrived: Timestamp,
    /// It never holds personal data.
    pub cause: String,
    /// Those whom the record names, and who are held.
    pub people: Vec<PersonKey>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Stored {
    #[serde(flatten)]
    pub letter: Letter,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub shared: Vec<PersonKey>,
}

impl LetterId {
    pub fn new(topic: InputTopic, position: Position) -> Self {
        let of_link = Self { input: Input::Consents, position: position.in_links() };
        topic.input().map_or(of_link, |input| Self { input, position })
    }

    pub fn topic(self) -> InputTopic {
        self.position.of_link().map_or(self.input.into(), |_| InputTopic::Links)
    }

    /// In its [`topic`](Self::topic).
    pub fn place(self) -> Position {
        self.position.of_link().unwrap_or(self.position)
    }

    pub(crate) fn key(self) -> PersonKey {
        let partition = u64::from(self.position.partition.cast_unsigned() & 0x3fff_ffff);
        PersonKey(((self.input as u64) << 30) | partition, self.position.offset.cast_unsigned())
    }
}

impl FromStr for LetterId {
    type Err = &'static str;

    /// Also reads a dead letter's key, which has the whole topic name.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let (topic, place) = text.trim().split_once('/')?;
            let (partition, offset) = place.split_once('/')?;
            let topic = InputTopic::ALL.into_iter().find(|input| topic.rsplit('.').next() == Some(input.as_str()))?;
            let partition = partition.parse().ok().filter(|partition| *partition >= 0)?;
            Some(Self::new(topic, Position { partition, offset: offset.parse().ok()? }))
        };
        read().ok_or("write it as `assent dead-letters list` does, like consents/0/12")
    }
}

impl fmt::Display for LetterId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}/{}", self.topic().as_str(), self.place().partition, self.place().offset)
    }
}

/// Of the items filed under a letter's key: the letter's JSON, and whether it is resolved.
pub(crate) fn parts<'a>(mut items: &'a [u8], shapes: &'a Shapes) -> Result<(Option<&'a [u8]>, bool), ViewError> {
    let (mut letter, mut resolved) = (None, false);
    while !items.is_empty() {
        match take_item(&mut items, shapes) {
            Some(Item::Letter(json)) => letter = Some(json),
            Some(Item::Resolved) => resolved = true,
            _ => return Err(ViewError::unreadable_entry()),
        }
    }
    Ok((letter, resolved))
}

pub(crate) fn read(json: &[u8]) -> Result<Letter, ViewError> {
    serde_json::from_slice(json).map_err(|_| ViewError::unreadable_entry())
}

impl View {
    /// The dead letter with this id, open or not.
    pub fn letter(&self, id: LetterId) -> Result<Option<Letter>, ViewError> {
        self.reader().letter(id)
    }

    /// Every key under which the letter has a hold.
    pub fn held_by(&self, id: LetterId) -> Result<Vec<PersonKey>, ViewError> {
        let mut items = Vec::new();
        self.reader().gather(&[id.key()], &mut items)?;
        let Some(json) = parts(&items, &self.shapes)?.0 else { return Ok(Vec::new()) };
        let Stored { letter, shared } = serde_json::from_slice(json).map_err(|_| ViewError::unreadable_entry())?;
        Ok([letter.people, shared].concat())
    }

    /// Visits, in order, the letters that are neither resolved nor about somebody who has since been erased.
    pub fn letters(&self, mut each: impl FnMut(Letter)) -> Result<(), ViewError> {
        /// Longer histories are read only once, since a broken producer may name one person in every record.
        const SHORT_HISTORY: usize = 32;
        let (buffers, runs) = self.snapshot(|buffer| buffer.letters().into());
        let (mut scan, mut reader, mut known) = (Scan::new(&buffers, &runs)?, self.reader(), HashMap::new());
        while let Some((_, entry)) = scan.next()?.filter(|(key, _)| *key < PersonKey::FIRST_PERSON) {
            let (Some(json), false) = parts(entry.items, &self.shapes)? else { continue };
            let (letter, mut erased) = (read(json)?, None);
            for &key in &letter.people {
                let (until, acts) =
                    known.get(&key).map_or_else(|| reader.erased_until(key), |&until| Ok((until, 0)))?;
                if acts > SHORT_HISTORY {
                    known.insert(key, until);
                }
                erased = erased.max(until);
            }
            if erased < Some(letter.arrived) {
                each(letter);
            }
        }
        Ok(())
    }
}
