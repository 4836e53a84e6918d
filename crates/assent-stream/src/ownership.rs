//! This instance's hold on one slot: the calls to Kafka that confirm it, and that fence the former owner.

use std::sync::{Arc, Weak};

use assent_engine::Sabotage;
use assent_kafka::{Group, PublishError, Publisher, PublisherChoice, TopicAdmin, topics};

use crate::{Settings, StreamError, sabotage, signal::Signal};

pub(crate) struct Ownership {
    pub settings: Arc<Settings>,
    pub slot: u16,
    pub slots: u16,
    /// Stopped when the slot is lost or the service stops.
    pub signal: Signal,
    group: Weak<Group>,
    /// Under sabotage, what keeps this instance from fencing any other.
    own_suffix: Option<String>,
    /// Why the last producer showed that librdkafka is needed, if it did.
    unsuited: Option<String>,
}

impl Ownership {
    pub fn new(settings: Arc<Settings>, instance: &str, (slot, slots): (u16, u16), group: Weak<Group>) -> Self {
        let own_suffix = (sabotage::chosen() == Some(Sabotage::Fencing)).then(|| instance.to_owned());
        Self { settings, slot, slots, signal: Signal::default(), group, own_suffix, unsuited: None }
    }

    pub fn confirm(&self) -> Result<(), StreamError> {
        let group = self.group.upgrade().filter(|_| !self.signal.is_stopped());
        let is_lost = || StreamError::Unavailable("the slot is not confirmed: it is being given up".to_owned());
        if self.own_suffix.is_some() { Ok(()) } else { group.ok_or_else(is_lost)?.confirm(self.slot) }
    }

    /// Makes the manifests and dead letters topics again, should they have been deleted.
    pub fn ensure_topics(&self, admin: &TopicAdmin) -> Result<(), StreamError> {
        admin.ensure(&topics::outputs(&self.settings.connection, &self.settings.tuning)[..2]).map(drop)
    }

    /// Takes the transactional id of this `role`.
    pub fn fence(&mut self, role: &str) -> Result<Publisher, PublishError> {
        let Settings { connection, tuning, .. } = &*self.settings;
        let id = connection.prefixed(role) + self.own_suffix.as_deref().unwrap_or_default();
        Publisher::fence(connection, &id, tuning.publisher, self.unsuited.take().as_deref())
    }

    /// Has the next producer be librdkafka. That is an error where the settings forbid it.
    pub fn fall_back(&mut self, cause: &str) -> Result<(), StreamError> {
        self.unsuited = Some(cause.to_owned());
        if self.settings.tuning.publisher == PublisherChoice::Direct {
            return Err(StreamError::Refused(format!(
                "the direct publisher cannot be used: {cause}. Set [service] publisher to \"auto\" or \"librdkafka\""
            )));
        }
        Ok(())
    }
}
