//! The instances topic: the shared settings, each instance's heartbeat, and the mark of a restore that is under way.

use std::time::{Duration, Instant};

use assent_core::Timestamp;
use assent_kafka::{Appender, Connection, Inspector, Reader, StreamError, TopicAdmin, Tuning, WholeRecord, topics};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::{SharedSettings, followed::Followed};

const SETTINGS: &str = "settings";
const RESTORE: &str = "restore";
const INSTANCE: &str = "instance/";
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Heartbeat {
    pub slots: Vec<u16>,
    /// Whether its view is fresh, so that it could take slots over.
    pub is_fresh: bool,
    pub trouble: Option<String>,
    /// Its state folder has nothing that an erasure which arrived before then covers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub purged_as_of: Option<Timestamp>,
}

pub struct Instances {
    connection: Connection,
    topic: String,
    inspector: Inspector,
    reader: Reader,
    appender: Option<Appender>,
    /// Each key's value, with its timestamp.
    records: Followed<String, (Vec<u8>, Timestamp)>,
}

impl Heartbeat {
    pub const INTERVAL: Duration = Duration::from_secs(2);
    /// An instance whose last one is older no longer counts as running.
    pub const LIFETIME: Duration = Duration::from_secs(7);

    pub fn is_fit(&self) -> bool {
        self.is_fresh && self.trouble.is_none()
    }
}

impl Instances {
    /// It holds nothing until it is [refreshed](Self::refresh).
    pub fn new(connection: &Connection, tuning: &Tuning) -> Result<Self, StreamError> {
        Ok(Self {
            connection: connection.clone(),
            topic: topics::instances(connection, tuning).name,
            inspector: Inspector::new(connection, PATIENCE)?,
            reader: Reader::new(connection, "instances", Duration::from_millis(5))?,
            appender: None,
            records: Followed::new(),
        })
    }

    /// Reads what is new, and says whether the topic exists.
    pub fn refresh(&mut self) -> Result<bool, StreamError> {
        self.records.catch_up(&self.inspector, &mut self.reader, &self.topic, |latest, message| {
            let key = String::from_utf8_lossy(message.key().unwrap_or_default()).into_owned();
            match message.value() {
                Some(value) => latest.insert(key, (value.to_vec(), message.timestamp().unwrap_or_default())),
                None => latest.remove(&key),
            };
        })?;
        Ok(self.records.id.is_some())
    }

    /// Refreshes, and makes the topic if it is absent.
    pub fn ensure(&mut self, admin: &TopicAdmin, tuning: &Tuning) -> Result<(), StreamError> {
        if !self.refresh()? {
            self.appender = None;
            admin.ensure(&[topics::instances(&self.connection, tuning)])?;
        }
        Ok(())
    }

    pub fn settings(&self) -> Option<SharedSettings> {
        read(&self.records.latest.get(SETTINGS)?.0)
    }

    pub fn is_restoring(&self) -> bool {
        self.records.latest.contains_key(RESTORE)
    }

    /// Each instance's id, its last heartbeat, and when the brokers took that.
    pub fn heartbeats(&self) -> impl Iterator<Item = (&str, Heartbeat, Timestamp)> {
        let all = self.records.latest.iter();
        all.filter_map(|(key, (value, time))| Some((key.strip_prefix(INSTANCE)?, read(value)?, *time)))
    }

    /// Those that are running at this time of the brokers.
    pub fn running(&self, now: Timestamp) -> impl Iterator<Item = (&str, Heartbeat)> {
        self.heartbeats()
            .filter(move |(.., time)| now.since(*time) <= Heartbeat::LIFETIME)
            .map(|(id, beat, _)| (id, beat))
    }

    pub fn record_settings(&mut self, settings: &SharedSettings) -> Result<(), StreamError> {
        self.write(SETTINGS, Some(settings))
    }

    /// `None` says that the instance has gone.
    pub fn record_heartbeat(&mut self, instance: &str, heartbeat: Option<&Heartbeat>) -> Result<(), StreamError> {
        self.write(&format!("{INSTANCE}{instance}"), heartbeat)
    }

    pub(crate) fn record_restoring(&mut self, is_restoring: bool) -> Result<(), StreamError> {
        self.write(RESTORE, is_restoring.then_some(&true))
    }

    /// Each record also measures the brokers' clock for the connection.
    fn write(&mut self, key: &str, value: Option<&impl Serialize>) -> Result<(), StreamError> {
        let new = || Appender::new(&self.connection, false, PATIENCE).inspect(|appender| appender.learn(&self.topic));
        let appender = self.appender.take().map_or_else(new, Ok)?;
        let value = value.and_then(|value| serde_json::to_vec(value).ok());
        let (record, asked) = (WholeRecord { key: Some(key.into()), value, ..WholeRecord::default() }, Instant::now());
        if let Some(time) = appender.send((&self.topic, 0), &record)?.wait()?.arrived {
            self.connection.clock().measured(time, asked);
        }
        self.appender = Some(appender);
        Ok(())
    }
}

fn read<T: DeserializeOwned>(value: &[u8]) -> Option<T> {
    serde_json::from_slice(value).ok()
}
