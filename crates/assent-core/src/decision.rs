//! The rule's answer.

use serde::{Deserialize, Serialize};

use crate::{Act, Timestamp};

/// Why the answer is what it is. Only `Given` is a yes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    Given,
    UnknownPolicy,
    NoVersionInForce,
    PurposeNotInPolicy,
    NoConsent,
    NeedsReconsent,
    Refused,
    Withdrawn,
    Expired,
    Held,
    Erased,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision<'a> {
    pub reason: Reason,
    /// The deciding event. For `NeedsReconsent` it is the latest yes to a version that does not count.
    pub by: Option<Act<'a>>,
    /// When the deciding yes ends or ended.
    pub ends: Option<Timestamp>,
    /// When the clock alone may change the answer through this person's events. See also `Rule::next_change`.
    pub review_at: Option<Timestamp>,
}

impl Decision<'_> {
    pub fn allowed(&self) -> bool {
        self.reason == Reason::Given
    }

    /// Whether it would be the same with any more acts of `time` or earlier. A yes might be a retry of one of those.
    pub fn is_final_against(&self, time: Timestamp) -> bool {
        matches!(self.reason, Reason::Refused | Reason::Withdrawn) && self.by.is_some_and(|act| act.at > time)
    }
}

impl Reason {
    pub const ALL: [Self; 11] = [
        Self::Given,
        Self::UnknownPolicy,
        Self::NoVersionInForce,
        Self::PurposeNotInPolicy,
        Self::NoConsent,
        Self::NeedsReconsent,
        Self::Refused,
        Self::Withdrawn,
        Self::Expired,
        Self::Held,
        Self::Erased,
    ];

    /// The name for programs, as in JSON and metric labels.
    pub fn as_str(self) -> &'static str {
        self.words().0
    }

    /// The reason for people.
    pub fn sentence(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Given => ("given", "consent was given and holds"),
            Self::UnknownPolicy => ("unknown_policy", "no revision of this policy is known"),
            Self::NoVersionInForce => ("no_version_in_force", "no version of the policy is in force yet"),
            Self::PurposeNotInPolicy => ("purpose_not_in_policy", "the version in force does not include the purpose"),
            Self::NoConsent => ("no_consent", "no consent is on record for this purpose"),
            Self::NeedsReconsent => ("needs_reconsent", "consent was given to a version other than the one in force"),
            Self::Refused => ("refused", "consent was refused"),
            Self::Withdrawn => ("withdrawn", "consent was withdrawn"),
            Self::Expired => ("expired", "consent has expired"),
            Self::Held => ("held", "an unreadable event names this person and may have been a withdrawal"),
            Self::Erased => ("erased", "this person's events were erased"),
        }
    }
}
