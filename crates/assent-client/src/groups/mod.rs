//! The consumer groups of the datasets: those that Kafka knows now, those that it once knew, and those that are expected.

mod memory;
mod unread;

use std::collections::BTreeMap;

use assent_core::{DatasetName, Timestamp};
use assent_kafka::{Appender, StreamError, TopicAdmin, WholeRecord, topics};
use serde::Serialize;

use self::memory::{Declared, Memory, Seen};
pub use self::{
    memory::{ConsumerGroup, Declaration, Presence},
    unread::UnreadRemovals,
};
use crate::{Client, TIMEOUT, followed::Followed};

const SEEN: &str = "seen";
const DECLARED: &str = "declared";
const LONGEST_NAME: usize = 255;

impl Client {
    /// All but those that are retired, by dataset and name. It also remembers the new ones, where it may.
    #[doc(hidden)]
    pub fn consumer_groups(&self) -> Result<Vec<ConsumerGroup>, StreamError> {
        let (now, mut groups) = (self.connection.clock().now(), Vec::new());
        let mut news = Vec::new();
        for ((dataset, name), memory) in self.memories()? {
            news.extend(memory.news(now).map(|seen| (key(SEEN, &dataset, &name), seen)));
            groups.extend(memory.standing(dataset, name, now));
        }
        if let Err(error) = self.remember(&news) {
            tracing::warn!("a consumer group that vanishes will not be missed, since it cannot be remembered: {error}");
        }
        Ok(groups)
    }

    #[doc(hidden)]
    pub fn declare_group(&self, dataset: &DatasetName, name: &str, what: Declaration) -> Result<(), StreamError> {
        let memory = self.memories()?.remove(&(dataset.clone(), name.to_owned()));
        if name.is_empty() || name.len() > LONGEST_NAME {
            return Err(StreamError::Refused(format!("a group's name must have 1 to {LONGEST_NAME} bytes")));
        } else if what == Declaration::Retired && memory.is_none() {
            return Err(StreamError::Refused(format!(
                "{dataset} has no consumer group of that name: `assent groups` lists them"
            )));
        }
        let offsets = memory.and_then(|memory| memory.present).unwrap_or_default();
        self.remember(&[(key(DECLARED, dataset, name), Declared { what, at: self.connection.clock().now(), offsets })])
    }

    /// Notes that a removal which the group had not read may be gone from the topic.
    #[doc(hidden)]
    pub fn note_missed_removal(&self, group: &ConsumerGroup, now: Timestamp) -> Result<(), StreamError> {
        let seen = Seen { at: now, missed_at: Some(now) };
        self.remember(&[(key(SEEN, &group.dataset, &group.group), seen)])
    }

    fn memories(&self) -> Result<BTreeMap<(DatasetName, String), Memory>, StreamError> {
        let (mut kept, topic) = (Followed::<_, Memory>::new(), topics::groups(&self.connection, &self.tuning).name);
        if !self.connection.broker().has_topic_admin {
            return Ok(kept.latest);
        }
        if self.has_topic(&topic)? {
            kept.catch_up(&self.inspector, &mut self.reader()?, &topic, |all, message| {
                let Some((kind, place)) = message.key().and_then(read_key) else { return };
                let (memory, value) = (all.entry(place).or_default(), message.value().unwrap_or_default());
                match kind {
                    SEEN => memory.seen = serde_json::from_slice(value).ok(),
                    _ => memory.declared = serde_json::from_slice(value).ok(),
                }
            })?;
        }
        let start = self.connection.prefixed("dataset.");
        for ((topic, name), offsets) in assent_kafka::Inspector::groups(&self.connection, crate::TIMEOUT)? {
            if let Some(dataset) = topic.strip_prefix(&start).and_then(|dataset| dataset.parse().ok()) {
                kept.latest.entry((dataset, name)).or_default().present = Some(offsets);
            }
        }
        Ok(kept.latest)
    }

    fn remember(&self, records: &[(String, impl Serialize)]) -> Result<(), StreamError> {
        if records.is_empty() {
            return Ok(());
        }
        let spec = topics::groups(&self.connection, &self.tuning);
        TopicAdmin::new(&self.connection, &self.tuning)?.ensure(std::slice::from_ref(&spec))?;
        let appender = Appender::new(&self.connection, false, TIMEOUT)?;
        appender.learn(&spec.name);
        records.iter().try_for_each(|(key, value)| {
            let (key, value) = (Some(key.clone().into_bytes()), serde_json::to_vec(value).ok());
            appender.send((&spec.name, 0), &WholeRecord { key, value, ..WholeRecord::default() })?.wait().map(drop)
        })
    }
}

/// What is seen and what is declared have a key each, so that neither can overwrite the other.
fn key(kind: &str, dataset: &DatasetName, group: &str) -> String {
    format!("{kind}/{dataset}/{group}")
}

fn read_key(key: &[u8]) -> Option<(&str, (DatasetName, String))> {
    let mut parts = str::from_utf8(key).ok()?.splitn(3, '/');
    let kind = parts.next().filter(|kind| [SEEN, DECLARED].contains(kind))?;
    Some((kind, (parts.next()?.parse().ok()?, parts.next()?.to_owned())))
}
