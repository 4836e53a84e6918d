//! The archiver's calls to a real cluster.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use assent_client::Instances;
use assent_core::Timestamp;
use assent_engine::SegmentRoll;
use assent_kafka::{
    Appender, Edge, Ending, PublishError, Publisher, Record, TopicAdmin, TopicHandle, WholeRecord, topics, wire,
};
use assent_view::InputTopic;

use super::term::{Cluster, PERSONAL};
use crate::{Settings, StreamError, signal::Signal};

const LONGEST_TRANSACTION: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(10);
const SEGMENT_AGE: &str = "segment.ms";

pub(super) struct KafkaCluster<'c> {
    settings: &'c Settings,
    admin: &'c TopicAdmin,
    signal: &'c Signal,
    publisher: Publisher,
    archive: (String, TopicHandle),
    instances: Instances,
    appender: Option<Appender>,
    /// The publisher's own error, which the next term may have to heed.
    pub failure: Option<PublishError>,
}

impl<'c> KafkaCluster<'c> {
    pub fn new(
        settings: &'c Settings,
        admin: &'c TopicAdmin,
        mut publisher: Publisher,
        signal: &'c Signal,
    ) -> Result<Self, PublishError> {
        let Settings { connection, tuning, .. } = settings;
        let name = topics::archive(connection, tuning).name;
        let (handle, instances) = (publisher.open(&name)?, Instances::new(connection, tuning)?);
        let mut cluster = Self {
            settings,
            admin,
            signal,
            publisher,
            archive: (name, handle),
            instances,
            appender: None,
            failure: None,
        };
        let wanted = (tuning.max_compaction_lag / 4).max(Duration::from_secs(1));
        for input in PERSONAL {
            if cluster.segment_age(input)? > wanted
                && let Err(error) = admin.set(&cluster.name(input), SEGMENT_AGE, &wanted.as_millis().to_string())
            {
                tracing::warn!("an erasure will take as long as the topic's own {SEGMENT_AGE}: {error}");
            }
        }
        Ok(cluster)
    }

    /// See [`SegmentRoll`].
    pub fn roll_archive(&mut self, partitions: Range<i32>) -> Result<(), StreamError> {
        partitions.into_iter().try_for_each(|partition| self.send(partition, SegmentRoll::KEY, None))?;
        self.end(Ending::Abort)
    }

    fn name(&self, input: InputTopic) -> String {
        self.settings.connection.prefixed(input.as_str())
    }

    fn failed(&mut self, error: PublishError) -> StreamError {
        StreamError::Unavailable(self.failure.insert(error).to_string())
    }

    /// The markers are written a moment after the answer.
    fn end(&mut self, ending: Ending) -> Result<(), StreamError> {
        if self.publisher.open_for().is_none() {
            return Ok(());
        }
        self.publisher.end(ending).map_err(|error| self.failed(error))?;
        let (began, spans) =
            (Instant::now(), |edge| self.admin.inspector.extent(&self.archive.0, edge).map(|own| own.spans));
        while spans(Edge::End)? != spans(Edge::Stable)? {
            if began.elapsed() > PATIENCE || !self.signal.pause(Duration::from_millis(5)) {
                return Err(StreamError::Unavailable("a transaction stays open".to_owned()));
            }
        }
        Ok(())
    }
}

impl Cluster for KafkaCluster<'_> {
    fn send(&mut self, partition: i32, key: &[u8], value: Option<&[u8]>) -> Result<(), StreamError> {
        self.publisher
            .send((self.archive.1, partition), Record { key, value, headers: &[] })
            .map_err(|error| self.failed(error))
    }

    fn is_commit_due(&mut self) -> Result<bool, StreamError> {
        if self.signal.is_stopped() {
            return Err(StreamError::Unavailable("the slot is being given up".to_owned()));
        }
        Ok(self.publisher.open_for().is_some_and(|open| open > LONGEST_TRANSACTION))
    }

    fn commit(&mut self) -> Result<(), StreamError> {
        self.end(Ending::Commit)
    }

    fn trim(&mut self, input: InputTopic, starts: &[i64]) -> Result<(), StreamError> {
        self.admin.trim(&self.name(input), starts)
    }

    fn segment_age(&mut self, input: InputTopic) -> Result<Duration, StreamError> {
        let name = self.name(input);
        if self.admin.inspector.extent_if_any(&name, Edge::End)?.info.is_none() {
            return Ok(Duration::ZERO);
        }
        let millis = self.admin.settings(&name)?.get(SEGMENT_AGE).and_then(|millis| millis.parse().ok());
        Ok(millis.map_or(Duration::from_secs(7 * 24 * 3600), Duration::from_millis))
    }

    /// It is outside any transaction, since an open one would hold up the withdrawals behind it.
    fn roll(&mut self, input: InputTopic, partition: i32) -> Result<i64, StreamError> {
        let name = self.name(input);
        let appender =
            self.appender.take().map_or_else(|| Appender::new(&self.settings.connection, false, PATIENCE), Ok)?;
        let record = WholeRecord { value: Some(wire::ROLL.to_vec()), ..WholeRecord::default() };
        Ok(self.appender.insert(appender).send((&name, partition), &record)?.wait()?.offset)
    }

    fn purged_as_of(&mut self) -> Result<Option<Timestamp>, StreamError> {
        self.instances.refresh()?;
        let running = self.instances.running(self.settings.connection.clock().now());
        Ok(running.map(|(_, heartbeat)| heartbeat.purged_as_of).min().flatten())
    }
}
