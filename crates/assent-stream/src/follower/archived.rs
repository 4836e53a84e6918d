//! Reads from the archive what was trimmed from an input before the view had it.

use std::time::{Duration, Instant};

use assent_client::archive::{OnKafka, Partitions, Topic, read_archived};
use assent_kafka::{Edge, LogRecord};
use assent_view::InputTopic;

use super::{Follower, Outage};
use crate::StreamError;

const RECORDS_PER_BATCH: usize = 2048;

/// Whether an offset that the broker does not have may have been trimmed. If not, the log was truncated.
pub(super) fn may_be_trimmed(partitions: &mut OnKafka, (input, partition): (InputTopic, i32), offset: i64) -> bool {
    partitions.span((Topic::Input(input), partition), Edge::End).map_or(true, |span| offset < span.start)
}

impl Follower<'_> {
    /// Says whether the partition can now be followed in its input topic. If not, this is to be tried again.
    pub(super) fn read_archived(&mut self, input: InputTopic, partition: i32) -> Result<bool, StreamError> {
        let Some(mut partitions) = self.archive.take() else { return Ok(true) };
        let outcome = self.read_up_to_start(&mut partitions, input, partition);
        self.archive = Some(partitions);
        self.publish()?;
        match outcome {
            Err(StreamError::Unavailable(_)) if self.stop.is_stopped() => Ok(false),
            Err(StreamError::Unavailable(cause)) => {
                self.warning.warn(cause);
                Ok(false)
            }
            other => other.map(|()| true),
        }
    }

    fn read_up_to_start(
        &mut self,
        partitions: &mut OnKafka,
        input: InputTopic,
        partition: i32,
    ) -> Result<(), StreamError> {
        let (own, index) = ((input, partition), partition as usize);
        let start = partitions.span((Topic::Input(input), partition), Edge::End)?.start;
        if let Some(mark) = self.basis.last_records[input as usize].get_mut(index) {
            mark.take_if(|last| last.offset < start);
        }
        let next = self.positions.of(input)[index];
        if next < start || self.basis.in_archive.contains(&own) {
            self.basis.in_archive.insert(own);
            let mut count = 0;
            read_archived(partitions, own, next..start, &mut |record| {
                count += 1;
                self.fold_archived(input, record, count % RECORDS_PER_BATCH == 0)
            })?;
            self.positions.0[input as usize][index] = start.max(next);
            self.basis.in_archive.remove(&own);
            self.unsealed.get_or_insert_with(Instant::now);
        }
        Ok(())
    }

    fn fold_archived(&mut self, input: InputTopic, record: LogRecord<'_>, ends_batch: bool) -> Result<(), StreamError> {
        self.fold.record(input, record).map_err(|Outage(cause)| {
            self.listeners.metrics.registry_errors.inc();
            StreamError::Unavailable(format!("the archived {} wait at {}: {cause}", input.as_str(), record.position))
        })?;
        if !record.is_replacement {
            self.positions.0[input as usize][record.position.partition as usize] = record.position.offset + 1;
        }
        if ends_batch {
            self.unsealed.get_or_insert_with(Instant::now);
            self.publish()?;
            while self.is_seal_due() && !self.seal() && self.view.is_full() && self.stop.pause(Duration::from_millis(2))
            {
            }
            if self.stop.is_stopped() {
                return Err(StreamError::Unavailable("the service is stopping".to_owned()));
            }
        }
        Ok(())
    }
}
