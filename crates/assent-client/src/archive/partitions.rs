//! The calls to Kafka that reading an erasable log needs. The simulation answers them from memory.

use std::{ops::Range, time::Duration};

use assent_kafka::{Connection, Edge, Inspector, LogRecord, Reader, StreamError};

use crate::{InputTopic, PATIENCE, TIMEOUT};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Input(InputTopic),
    Archive,
    DeadLetters,
}

pub type Each<'e> = &'e mut dyn FnMut(LogRecord<'_>) -> Result<(), StreamError>;

pub trait Partitions {
    /// Where each partition starts and ends. A topic that is absent has none.
    fn spans(&mut self, topic: Topic, end: Edge) -> Result<Vec<Range<i64>>, StreamError>;

    /// Visits the committed records in the range.
    fn read(&mut self, partition: (Topic, i32), range: Range<i64>, each: Each<'_>) -> Result<(), StreamError>;

    fn span(&mut self, (topic, partition): (Topic, i32), end: Edge) -> Result<Range<i64>, StreamError> {
        Ok(self.spans(topic, end)?.into_iter().nth(partition as usize).unwrap_or(0..0))
    }
}

pub struct OnKafka {
    connection: Connection,
    inspector: Inspector,
    reader: Reader,
    patience: Duration,
}

impl OnKafka {
    pub fn new(connection: &Connection, role: &str) -> Result<Self, StreamError> {
        let reader = Reader::new(connection, role, Duration::from_millis(5))?;
        Ok(Self {
            connection: connection.clone(),
            inspector: Inspector::new(connection, TIMEOUT)?,
            reader,
            patience: PATIENCE,
        })
    }

    /// How long a read may get nowhere.
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { patience, ..self }
    }

    pub fn name(&self, topic: Topic) -> String {
        match topic {
            Topic::Input(input) => self.connection.prefixed(input.as_str()),
            Topic::Archive => self.connection.prefixed("archive"),
            Topic::DeadLetters => self.connection.dead_letters_topic(),
        }
    }

    /// `false` also for a user who may not ask, as one who has never had an erasable log.
    pub fn has_archive(&self) -> Result<bool, StreamError> {
        match self.surely_has_archive() {
            Err(StreamError::Refused(_)) => Ok(false),
            found => found,
        }
    }

    pub fn surely_has_archive(&self) -> Result<bool, StreamError> {
        Ok(!self.inspector.describe(&[self.name(Topic::Archive)])?.is_empty())
    }
}

impl Partitions for OnKafka {
    fn spans(&mut self, topic: Topic, end: Edge) -> Result<Vec<Range<i64>>, StreamError> {
        let extent = match topic {
            Topic::Input(InputTopic::Links) => self.inspector.extent_if_any(&self.name(topic), end),
            _ => self.inspector.extent(&self.name(topic), end),
        };
        Ok(extent?.spans)
    }

    fn read(&mut self, (topic, partition): (Topic, i32), range: Range<i64>, each: Each<'_>) -> Result<(), StreamError> {
        let name = self.name(topic);
        self.reader.read_range((&name, partition), range, self.patience, |message| each(message.into()))
    }
}
