//! Keeps what an import knows in the imports topic, under a transactional id that fences its former owner.
//!
//! The events are in no transaction: an open one would hide other producers' withdrawals. So a no is written before its
//! row is stored, and a yes after. After a crash in between either is written again with the same id, which changes nothing.

use std::time::Duration;

use assent_client::{ImportStatus, ImportStatuses};
use assent_kafka::{Connection, Edge, Inspector, PublishError, Publisher, Reader, Record, TopicHandle};
use assent_source::import::{Imported, RowId};

use crate::StreamError;

const ROWS_PARTITION: i32 = 1;
const ROWS_PER_TRANSACTION: usize = 20_000;
/// Longer than a crashed instance's transaction stays open.
const PATIENCE: Duration = Duration::from_secs(30);

pub(super) struct Store<'s> {
    name: &'s str,
    publisher: Publisher,
    topic: TopicHandle,
}

impl<'s> Store<'s> {
    /// Gives the import's status as it was last stored, and puts its rows into `imported`.
    pub fn open(
        (connection, inspector): (&Connection, &Inspector),
        name: &'s str,
        mut publisher: Publisher,
        imported: &mut Imported<'_>,
    ) -> Result<(Self, ImportStatus), PublishError> {
        let (topic, mut statuses) = (connection.prefixed("imports"), ImportStatuses::new(connection)?);
        statuses.refresh(Edge::End)?;
        let span = inspector.extent(&topic, Edge::End)?.spans.into_iter().nth(ROWS_PARTITION as usize);
        let span = span.ok_or_else(|| PublishError::Failed(format!("topic {topic} needs two partitions: add one")))?;
        Reader::new(connection, "imports", Duration::from_millis(5))?.read_range(
            (&topic, ROWS_PARTITION),
            span,
            PATIENCE,
            |message| {
                let key = str::from_utf8(message.key().unwrap_or_default()).ok().and_then(|key| key.split_once('/'));
                let Some(id) =
                    key.filter(|(own, _)| *own == name).and_then(|(_, id)| RowId::from_str_radix(id, 16).ok())
                else {
                    return Ok(());
                };
                let damaged = || {
                    StreamError::Refused(format!(
                        "the record at {topic} {} is not Assent's: write a tombstone for its key",
                        message.position()
                    ))
                };
                imported.load(id, message.value()).then_some(()).ok_or_else(damaged)
            },
        )?;
        Ok((Self { name, topic: publisher.open(&topic)?, publisher }, statuses.latest.remove(name).unwrap_or_default()))
    }

    /// The status goes last, so that it never speaks of more than is stored.
    pub fn write(&mut self, imported: &mut Imported<'_>, status: &ImportStatus) -> Result<(), PublishError> {
        loop {
            let changes = imported.take_changes(ROWS_PER_TRANSACTION);
            for (id, value) in &changes {
                let key = format!("{}/{id:032x}", self.name);
                self.publisher.send(
                    (self.topic, ROWS_PARTITION),
                    Record { key: key.as_bytes(), value: value.as_deref(), headers: &[] },
                )?;
            }
            if changes.len() < ROWS_PER_TRANSACTION {
                break;
            }
            self.publisher.commit()?;
        }
        let value = serde_json::to_vec(status).unwrap_or_default();
        self.publisher.send((self.topic, ImportStatuses::PARTITION), Record::new(self.name.as_bytes(), &value, &[]))?;
        self.publisher.commit()
    }
}
