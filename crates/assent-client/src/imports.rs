//! How each import stands, as the instance that runs it has written to the imports topic.

use std::{collections::BTreeMap, time::Duration};

use assent_core::Timestamp;
use assent_kafka::{Connection, Edge, Inspector, Reader, StreamError, TopicId};
use serde::{Deserialize, Serialize};

use crate::TIMEOUT;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct ImportStatus {
    /// The log has all that the source held at this time of the brokers.
    pub complete_as_of: Option<Timestamp>,
    /// After this, the import counts as behind.
    pub good_until: Timestamp,
    pub trouble: Option<String>,
    pub rows: usize,
    /// Of the settings, and the id of the topic that its events went to. With others, the source is read anew.
    pub fingerprint: String,
    pub log_id: String,
    /// For a file or a table: when its last whole reading ended.
    pub last_read: Option<Timestamp>,
    /// For a topic: its id, the next offsets to read, and where it ended when the import began.
    pub topic_id: String,
    pub next: Vec<i64>,
    pub first_ends: Vec<i64>,
}

/// Follows the statuses. Asking again reads only what is new.
pub struct ImportStatuses {
    topic: String,
    inspector: Inspector,
    reader: Reader,
    read: (Option<TopicId>, i64),
    pub latest: BTreeMap<String, ImportStatus>,
}

impl ImportStatus {
    /// Why the log may lack some of the source's noes, if it may.
    pub fn lack(&self, now: Timestamp) -> Option<String> {
        match (&self.trouble, self.complete_as_of) {
            (Some(trouble), _) => Some(trouble.clone()),
            (None, None) => Some("it has not been read to its end yet".to_owned()),
            (None, Some(time)) => (now > self.good_until).then(|| format!("it has not been read since {time}")),
        }
    }
}

impl ImportStatuses {
    pub const PARTITION: i32 = 0;

    pub fn new(connection: &Connection) -> Result<Self, StreamError> {
        let (inspector, reader) =
            (Inspector::new(connection, TIMEOUT)?, Reader::new(connection, "imports", Duration::from_millis(5))?);
        Ok(Self { topic: connection.prefixed("imports"), inspector, reader, read: (None, 0), latest: BTreeMap::new() })
    }

    /// Reads up to this edge: `End` waits for the transactions that are open.
    pub fn refresh(&mut self, edge: Edge) -> Result<(), StreamError> {
        let extent = self.inspector.extent(&self.topic, edge)?;
        if extent.info.map(|info| info.id) != self.read.0 {
            (self.read, self.latest) = ((extent.info.map(|info| info.id), 0), BTreeMap::new());
        }
        let Some(span) = extent.spans.first() else { return Ok(()) };
        self.reader.read_range(
            (&self.topic, Self::PARTITION),
            span.start.max(self.read.1)..span.end,
            3 * TIMEOUT,
            |message| {
                let name = String::from_utf8_lossy(message.key().unwrap_or_default()).into_owned();
                match message.value().and_then(|value| serde_json::from_slice(value).ok()) {
                    Some(status) => self.latest.insert(name, status),
                    None => self.latest.remove(&name),
                };
                Ok(())
            },
        )?;
        self.read.1 = span.end.max(self.read.1);
        Ok(())
    }
}
