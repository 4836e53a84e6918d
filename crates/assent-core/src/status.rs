//! The status of a consent event, and the words that other systems have for each.

use std::{fmt, str::FromStr};

use serde::Serialize;

use crate::{EventError, name::trim};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Status {
    Given,
    Refused,
    Withdrawn,
    Erased,
}

/// A status of the W3C Data Privacy Vocabulary that counts as a no, although the person neither withdrew nor refused.
///
/// An event carries it at the end of its `source`, after a control character, since `Status` cannot grow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DpvStatus {
    Requested,
    RequestDeferred,
    Unknown,
    Revoked,
    Expired,
    Invalidated,
}

const DPV_STATUSES: [(&str, Status); 4] = [
    ("ConsentGiven", Status::Given),
    ("RenewedConsentGiven", Status::Given),
    ("ConsentRefused", Status::Refused),
    ("ConsentWithdrawn", Status::Withdrawn),
];

/// Plain words for a no, without spaces and punctuation. There are none for a yes.
#[rustfmt::skip]
const WITHDRAWALS: [&str; 32] = [
    "withdraw", "withdrawal", "withdrew", "unsubscribe", "unsubscribed", "unsub", "revoke", "revocation", "optout",
    "optedout", "stop", "stopped", "cancel", "canceled", "cancelled", "decline", "declined", "deny", "denied", "reject",
    "rejected", "refuse", "objected", "objection", "retracted", "rescinded", "removed", "suppressed", "donotcontact",
    "notgiven", "no", "false",
];

const SEPARATOR: char = '\u{1f}';

impl Status {
    pub const ALL: [Self; 4] = [Self::Given, Self::Refused, Self::Withdrawn, Self::Erased];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Given => "GIVEN",
            Self::Refused => "REFUSED",
            Self::Withdrawn => "WITHDRAWN",
            Self::Erased => "ERASED",
        }
    }
}

impl DpvStatus {
    const ALL: [Self; 6] =
        [Self::Requested, Self::RequestDeferred, Self::Unknown, Self::Revoked, Self::Expired, Self::Invalidated];

    /// The term, without its namespace.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Requested => "ConsentRequested",
            Self::RequestDeferred => "ConsentRequestDeferred",
            Self::Unknown => "ConsentUnknown",
            Self::Revoked => "ConsentRevoked",
            Self::Expired => "ConsentExpired",
            Self::Invalidated => "ConsentInvalidated",
        }
    }

    /// How the rule counts it.
    pub fn status(self) -> Status {
        match self {
            Self::Requested | Self::RequestDeferred | Self::Unknown => Status::Refused,
            Self::Revoked | Self::Expired | Self::Invalidated => Status::Withdrawn,
        }
    }

    /// Reads the term, or the plain word for one that ends a consent: `revoked`, `expired`, `invalidated`.
    pub fn read(text: &str) -> Option<Self> {
        let term = without_namespace(text);
        Self::ALL.into_iter().find(|known| {
            let word = known.as_str().strip_prefix("Consent").filter(|_| known.status() == Status::Withdrawn);
            term.eq_ignore_ascii_case(known.as_str()) || word.is_some_and(|word| term.eq_ignore_ascii_case(word))
        })
    }

    /// The `source` of an event that has this status.
    pub fn added_to(self, source: Option<&str>) -> String {
        format!("{}{SEPARATOR}{}", Self::split(source).0.unwrap_or_default(), self.as_str())
    }

    /// The source as the producer wrote it, and the status that was added to it.
    pub fn split(source: Option<&str>) -> (Option<&str>, Option<Self>) {
        let parts = source.and_then(|source| source.rsplit_once(SEPARATOR));
        match parts.and_then(|(written, term)| Some((written, Self::read(term)?))) {
            Some((written, status)) => (Some(written).filter(|written| !written.is_empty()), Some(status)),
            None => (source, None),
        }
    }
}

fn without_namespace(text: &str) -> String {
    let lower = trim(text).to_ascii_lowercase();
    let term = ["dpv:", "https://w3id.org/dpv#"].iter().find_map(|prefix| lower.strip_prefix(prefix));
    term.unwrap_or(&lower).to_owned()
}

impl FromStr for Status {
    type Err = EventError;

    /// Reads our names, DPV's (bare, with `dpv:`, or as an IRI) and plain words for a no, in any case.
    fn from_str(text: &str) -> Result<Self, EventError> {
        let text = trim(text);
        if let Some(status) = Self::ALL.into_iter().find(|status| text.eq_ignore_ascii_case(status.as_str())) {
            return Ok(status);
        }
        let term = without_namespace(text);
        let in_dpv = DPV_STATUSES.iter().find(|(name, _)| term.eq_ignore_ascii_case(name)).map(|(_, status)| *status);
        let plain_word = || {
            let letters = term.replace([' ', '-', '_', '.'], "");
            let word = ["consent", "user"].iter().find_map(|start| letters.strip_prefix(start)).unwrap_or(&letters);
            match word.strip_suffix("all").unwrap_or(word) {
                "refused" => Some(Self::Refused),
                word => {
                    (["withdrawn", "revoked"].contains(&word) || WITHDRAWALS.contains(&word)).then_some(Self::Withdrawn)
                }
            }
        };
        in_dpv
            .or_else(|| DpvStatus::read(text).map(DpvStatus::status))
            .or_else(plain_word)
            .ok_or(EventError::UnknownStatus)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(self.as_str())
    }
}
