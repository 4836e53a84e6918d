//! What an operator sends to take back a revision, or some consent or link events.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

use crate::{
    Act, DpvStatus, Kind, Name, Origin, Position, Timestamp,
    links::{LINKED_ERASURE, Link},
};

const LONGEST_TEXT: usize = 2048;
const MOST_RANGES: usize = 1000;

/// A record in the policies topic, to which no form may write.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "void", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Void {
    Policy(RevisionVoid),
    Consents(EventVoid),
    Links(EventVoid),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RevisionVoid {
    pub policy: String,
    pub version: String,
    /// With this, a repeat of the void leaves the version's replacement alone.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub revision_arrived: Option<Timestamp>,
    pub reason: String,
}

/// It chooses the events that meet all of its conditions.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct EventVoid {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// Both ends count.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arrived_from: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arrived_to: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub offsets: Vec<OffsetRange>,
    /// Whether it takes withdrawals and refusals too. A void of links takes every `LINK` and `UNLINK` that it chooses.
    #[serde(default)]
    pub include_noes: bool,
    pub reason: String,
}

/// Offsets of one partition, written `2:100-250`. Both ends count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
#[non_exhaustive]
pub struct OffsetRange {
    pub partition: i32,
    pub first: i64,
    pub last: i64,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum VoidError {
    #[error("{0}")]
    Invalid(&'static str),
    #[error("policy {policy:?} has no version {version:?}, or it is voided already: check the names")]
    UnknownVersion { policy: String, version: String },
}

impl Void {
    pub fn reason(&self) -> &str {
        match self {
            Self::Policy(RevisionVoid { reason, .. })
            | Self::Consents(EventVoid { reason, .. })
            | Self::Links(EventVoid { reason, .. }) => reason,
        }
    }

    pub(super) fn check(&self) -> Result<(), VoidError> {
        let require = |holds: bool, rule| holds.then_some(()).ok_or(VoidError::Invalid(rule));
        let is_text = |text: &str| !text.trim().is_empty() && text.len() <= LONGEST_TEXT;
        require(is_text(self.reason()), "a void needs a reason, of up to 2 KiB")?;
        let (Self::Consents(void) | Self::Links(void)) = self else { return Ok(()) };
        let EventVoid { source, arrived_from, arrived_to, offsets, .. } = void;
        require(source.as_deref().is_none_or(is_text), "the source must have from 1 to 2,048 bytes")?;
        require(offsets.len() <= MOST_RANGES, "a void may have up to 1,000 ranges of offsets")?;
        require(
            arrived_to.is_none() || arrived_from <= arrived_to,
            "the time of arrival must not end before it begins",
        )?;
        require(
            source.is_some() || arrived_from.is_some() || !offsets.is_empty(),
            "this would void every event: choose by a source, by the start of a time of arrival, or by offsets",
        )
    }
}

impl EventVoid {
    /// The last moment of a day or a minute, for `arrived_to`. An exact time stays as it is.
    pub fn end_of(time: Timestamp) -> Timestamp {
        Timestamp::from_micros(time.plus(time.period().saturating_sub(Duration::from_micros(1))).micros())
    }

    /// `voided` is when the void arrived. That ends it where it names no end, and for noes in any case.
    pub(super) fn chooses(&self, act: &Act<'_>, voided: Timestamp) -> bool {
        let Some(origin) = act.origin else { return false };
        let end = match act.kind {
            Kind::Given => self.arrived_to.unwrap_or(voided),
            Kind::Withdrawn | Kind::Refused if self.include_noes && act.source != Some(LINKED_ERASURE) => {
                self.arrived_to.unwrap_or(voided).min(voided)
            }
            _ => return false,
        };
        self.has(origin, DpvStatus::split(act.source).0, end)
    }

    pub(super) fn chooses_link(&self, link: &Link, voided: Timestamp) -> bool {
        let in_topic = link.origin.and_then(|origin| Some(Origin { position: origin.position.of_link()?, ..origin }));
        in_topic.is_some_and(|origin| self.has(origin, link.source.as_deref(), self.arrived_to.unwrap_or(voided)))
    }

    fn has(&self, origin: Origin, source: Option<&str>, end: Timestamp) -> bool {
        // Record timestamps are cut to milliseconds.
        origin.arrived <= end
            && self.arrived_from.is_none_or(|from| from.millis() <= origin.arrived.millis())
            && self.source.as_deref().is_none_or(|own| source.map(Name::new) == Some(Name::new(own)))
            && (self.offsets.is_empty() || self.offsets.iter().any(|range| range.contains(origin.position)))
    }
}

impl OffsetRange {
    pub fn new(partition: i32, first: i64, last: i64) -> Self {
        Self { partition, first, last }
    }

    fn contains(self, position: Position) -> bool {
        position.partition == self.partition && (self.first..=self.last).contains(&position.offset)
    }
}

impl FromStr for OffsetRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let (first, last) = text.split_once('-').map_or((text, None), |(first, last)| (first, Some(last)));
            let Position { partition, offset } = first.parse().ok().filter(|at: &Position| at.of_link().is_none())?;
            let last = last.map_or(Some(offset), |last| last.trim().parse().ok())?;
            (offset <= last).then_some(Self::new(partition, offset, last))
        };
        read().ok_or("write offsets as PARTITION:FIRST-LAST, like 2:100-250")
    }
}

impl fmt::Display for OffsetRange {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}-{}", self.partition, self.first, self.last)
    }
}

impl TryFrom<String> for OffsetRange {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<OffsetRange> for String {
    fn from(range: OffsetRange) -> Self {
        range.to_string()
    }
}
