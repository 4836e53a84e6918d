//! This instance's hold on one slot.

use std::{
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use assent_view::ViewError;
use rdkafka::{
    Offset, TopicPartitionList,
    consumer::{CommitMode, Consumer},
};

use crate::{
    StreamError,
    complaint::Complaint,
    job::JobError,
    publisher::{PublishError, Publisher},
    sabotage,
    shared::Shared,
    signal::Signal,
    topics::{self, TopicAdmin},
};

const FIRST_RETRY: Duration = Duration::from_millis(50);
const LONGEST_RETRY: Duration = Duration::from_secs(1);

pub(super) struct Tenure {
    pub slot: u16,
    pub slots: u16,
    pub group: Weak<super::Group>,
    /// Stopped when the slot is lost or the service stops.
    pub signal: Signal,
}

/// Why a term of publishing ended early.
#[derive(Debug, thiserror::Error)]
pub(super) enum Interruption {
    #[error(transparent)]
    Publish(#[from] PublishError),
    #[error(transparent)]
    Kafka(#[from] StreamError),
    /// This one stops the service.
    #[error(transparent)]
    View(#[from] ViewError),
}

impl From<JobError<PublishError>> for Interruption {
    fn from(error: JobError<PublishError>) -> Self {
        match error {
            JobError::View(error) => error.into(),
            JobError::Sink(error) => error.into(),
        }
    }
}

impl Tenure {
    /// Calls `term` with a publisher that has fenced all before it. After any failure it begins again from there,
    /// since only reading back can tell what a failed transaction has left.
    pub fn hold(
        &self,
        shared: &Shared,
        role: &str,
        mut term: impl FnMut(Publisher, &Arc<TopicAdmin>) -> Result<(), Interruption>,
    ) -> Result<(), StreamError> {
        let (connection, tuning) = (&shared.settings.connection, &shared.settings.tuning);
        let admin = Arc::new(TopicAdmin::new(connection, tuning)?);
        let mut transactional_id = connection.prefixed(role);
        if sabotage::no_fencing() {
            transactional_id.push_str(&shared.instance);
        }
        let (mut complaint, mut retry) = (Complaint::default(), FIRST_RETRY);
        let mut unsuited = None::<String>;
        loop {
            let began = Instant::now();
            let mut attempt = || {
                admin.ensure(&topics::outputs(connection, tuning)[..2])?;
                // An instance that slept through the loss of its slot must not fence the new owner, and if it
                // slept just here and does, it must not publish.
                self.confirm(shared)?;
                let publisher = Publisher::fence(connection, &transactional_id, unsuited.as_deref())?;
                self.confirm(shared)?;
                term(publisher, &admin)
            };
            match attempt() {
                Ok(()) => return Ok(()),
                Err(Interruption::View(error)) => return Err(error.into()),
                Err(interruption) => {
                    if let Interruption::Publish(error) = &interruption {
                        shared.metrics.transaction_failed(matches!(error, PublishError::Fenced));
                    }
                    unsuited = match &interruption {
                        Interruption::Publish(PublishError::NeedsLibrdkafka(cause)) => Some(cause.clone()),
                        _ => None,
                    };
                    if !self.signal.is_stopped() {
                        complaint.warn(format_args!("{role}: {interruption}"));
                    }
                }
            }
            retry = if began.elapsed() > 10 * LONGEST_RETRY { FIRST_RETRY } else { (retry * 2).min(LONGEST_RETRY) };
            if !self.signal.pause(retry) {
                return Ok(());
            }
        }
    }

    /// The coordinator takes an offset only from a member of the group's present generation.
    fn confirm(&self, shared: &Shared) -> Result<(), StreamError> {
        if sabotage::no_fencing() {
            return Ok(());
        }
        let unsure =
            |cause: &dyn std::fmt::Display| StreamError::Unavailable(format!("the slot is not confirmed: {cause}"));
        let group = self.group.upgrade().ok_or_else(|| unsure(&"the service is stopping"))?;
        let (topic, partition) = (shared.settings.connection.slots_topic(), i32::from(self.slot));
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(&topic, partition, Offset::Offset(0)).map_err(|error| unsure(&error))?;
        group.commit(&list, CommitMode::Sync).map_err(|error| unsure(&error))?;
        let is_assigned =
            group.assignment().is_ok_and(|assignment| assignment.find_partition(&topic, partition).is_some());
        if is_assigned && !self.signal.is_stopped() { Ok(()) } else { Err(unsure(&"it has gone to another instance")) }
    }
}
