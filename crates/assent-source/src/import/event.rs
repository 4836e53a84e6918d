//! What an import writes to the log.

use assent_codec::encode;
use assent_core::{Act, ConsentEvent, EventId, Kind, LinkEvent, Name, Policies, Timestamp};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Consent(ConsentEvent<'static>),
    Link(LinkEvent<'static>),
    /// It is written as a record that no instance can read, and so becomes a dead letter that holds its person.
    Unreadable {
        subject: Option<String>,
        value: String,
        cause: String,
    },
}

/// A yes whose true time may be earlier than its row says, as where that is the time of the row's last change.
pub struct Grant<'g> {
    pub event: ConsentEvent<'static>,
    pub(super) doubt: Doubt,
    /// What the ids of its import's withdrawals for deleted rows start with.
    pub(super) deletion_ids: &'g str,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Doubt {
    /// It was surely given after this.
    pub after: Timestamp,
    /// Whether it is surely later than all that its import has withdrawn for deleted rows.
    pub follows_deletions: bool,
}

impl Event {
    /// The record's key and value.
    pub fn encoded(&self) -> (&str, Vec<u8>) {
        match self {
            Self::Consent(event) => (event.subject.as_str(), encode::consent_json(event)),
            Self::Link(event) => (event.subject.as_str(), encode::link_json(event)),
            Self::Unreadable { subject, value, .. } => (subject.as_deref().unwrap_or_default(), value.clone().into()),
        }
    }

    /// Whether it can bring a row in, and so must be written after those that cannot.
    pub fn is_yes(&self) -> bool {
        match self {
            Self::Consent(event) => Kind::from(event.status) == Kind::Given,
            Self::Link(event) => event.is_verified_link(),
            Self::Unreadable { .. } => false,
        }
    }
}

impl Grant<'_> {
    /// Dates it before each no in the person's `history` that it may not be later than. `None` where one is an erasure.
    pub fn dated(mut self, history: &[Act<'_>], policies: &Policies) -> Option<ConsentEvent<'static>> {
        let is_deletion =
            |no: &Act<'_>| matches!(no.event_id, Some(EventId::Text(id)) if id.starts_with(self.deletion_ids));
        let may_be_later = |no: &&Act<'_>| {
            no.kind != Kind::Given
                && no.latest() > self.doubt.after
                && !(self.doubt.follows_deletions && is_deletion(no))
        };
        let (yes, mut noes) = (self.event.act(None), Vec::from_iter(history.iter().filter(may_be_later)));
        if let (Some(policy), Some(purpose), false) = (yes.policy, yes.purpose, noes.is_empty()) {
            let rule = policies.rule(policy, purpose, yes.at);
            // The policy may not be known yet.
            let names = |own: Option<Name<'_>>, asked| own.is_none_or(|own| own == asked);
            noes.retain(|no| rule.concerns(no) || (names(no.policy, policy) && names(no.purpose, purpose)));
        }
        let before_noes = noes.iter().map(|no| Timestamp::from_micros(no.at.micros().saturating_sub(1))).min();
        self.event.registered_on = before_noes.map_or(yes.at, |time| time.min(yes.at));
        noes.iter().all(|no| no.kind != Kind::Erased).then_some(self.event)
    }
}
