//! Turns a job's output into records of the open transaction.

use assent_core::Timestamp;
use prometheus::IntCounter;

use crate::{
    job::{Output, Sink},
    kafka::{PublishError, Publisher, TopicHandle, TopicId},
    sabotage, wire,
};

/// A slot's partition of one dataset topic.
pub(super) struct Partition {
    pub place: (TopicHandle, i32),
    pub topic_id: TopicId,
    /// Where the partition ends if nobody else writes to it, once the open transaction is committed.
    pub expected_end: i64,
    /// What the open transaction holds, and the counters for when it is committed.
    pub observations: (u64, IntCounter),
    pub tombstones: (u64, IntCounter),
}

impl Partition {
    pub fn committed(&mut self) {
        for (count, counter) in [&mut self.observations, &mut self.tombstones] {
            counter.inc_by(std::mem::take(count));
        }
    }
}

pub(super) struct Outlet<'a> {
    pub publisher: &'a mut Publisher,
    /// `None` where there is no topic, and so nothing to take back and no leave to add.
    pub partition: Option<&'a mut Partition>,
    /// When each no that the open transaction answers had reached the log.
    pub served: &'a mut Vec<Timestamp>,
}

impl Sink for Outlet<'_> {
    type Error = PublishError;

    #[inline]
    fn write(&mut self, output: Output<'_>) -> Result<(), PublishError> {
        let partition =
            self.partition.as_mut().ok_or_else(|| PublishError::Failed("the dataset has no topic".to_owned()))?;
        let marker = i64::from(partition.observations.0 + partition.tombstones.0 == 0);
        match output {
            Output::Observation { key, value, person } => {
                let term = (wire::SUBJECT, person.term.as_str().as_bytes());
                match &person.bare {
                    Some(bare) => {
                        let headers = [term, (wire::BARE_SUBJECT, bare.as_str().as_bytes())];
                        self.publisher.send(partition.place, key, Some(value), &headers)?;
                    }
                    None => self.publisher.send(partition.place, key, Some(value), &[term])?,
                }
                partition.observations.0 += 1;
            }
            Output::Tombstone { .. } if sabotage::no_removals() => return Ok(()),
            Output::Tombstone { key } => {
                self.publisher.send(partition.place, key, None, &[])?;
                partition.tombstones.0 += 1;
            }
        }
        partition.expected_end += 1 + marker;
        Ok(())
    }

    fn withdrawal_served(&mut self, arrived: Timestamp) {
        self.served.push(arrived);
    }
}
