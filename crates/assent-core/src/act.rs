//! One entry of a person's history.

use std::{fmt, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize, Serializer};

use crate::{DpvStatus, EventId, Name, Status, Timestamp};

/// What happened. Of two acts at one instant the later variant decides, so every no beats a yes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Kind {
    Given,
    /// An unreadable record named the person, and may have been a withdrawal.
    Held,
    Refused,
    Withdrawn,
    Erased,
}

/// A record's place in a topic, written `partition:offset`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Position {
    pub partition: i32,
    pub offset: i64,
}

/// Where and when an event reached the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Origin {
    #[serde(flatten)]
    pub position: Position,
    pub arrived: Timestamp,
}

/// An event without its subject. It borrows its text, from the event or from the view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Act<'a> {
    #[serde(rename = "status")]
    pub kind: Kind,
    #[serde(rename = "registered_on")]
    pub at: Timestamp,
    pub policy: Option<Name<'a>>,
    pub version: Option<Name<'a>>,
    pub purpose: Option<Name<'a>>,
    pub valid_until: Option<Timestamp>,
    #[serde(serialize_with = "producers_id")]
    pub event_id: Option<EventId<'a>>,
    pub given_by: Option<&'a str>,
    /// May end in a [`DpvStatus`].
    #[serde(serialize_with = "producers_source")]
    pub source: Option<&'a str>,
    #[serde(serialize_with = "origin_in_its_topic")]
    pub origin: Option<Origin>,
}

impl Position {
    /// This place in the links topic, told from those in the consent topic by a partition below zero.
    ///
    /// Holds, dead letters and `after` name records of both topics, and their types cannot grow.
    #[doc(hidden)]
    pub fn in_links(self) -> Self {
        Self { partition: self.partition.min(!self.partition), ..self }
    }

    /// The place as Kafka has it, if this is one [`in_links`](Self::in_links).
    #[doc(hidden)]
    pub fn of_link(self) -> Option<Self> {
        (self.partition < 0).then_some(Self { partition: !self.partition, ..self })
    }
}

impl<'a> Act<'a> {
    /// An act that covers every policy and purpose.
    pub fn blanket(kind: Kind, at: Timestamp, origin: Option<Origin>) -> Self {
        Self {
            kind,
            at,
            origin,
            policy: None,
            version: None,
            purpose: None,
            valid_until: None,
            event_id: None,
            given_by: None,
            source: None,
        }
    }

    /// The latest time at which it may have happened: the end of the day or minute that dates a no, or its arrival.
    #[inline]
    pub fn latest(&self) -> Timestamp {
        if self.kind == Kind::Given || self.at.period().is_zero() {
            return self.at;
        }
        let end = self.at.plus(self.at.period() - Duration::from_micros(1));
        // Record timestamps are cut to milliseconds.
        self.origin.map_or(end, |origin| origin.arrived.plus(Duration::from_micros(999)).min(end).max(self.at))
    }

    /// The id that a grant shares with its retries. One that has no id is known by its time.
    #[inline]
    pub fn retry_id(&self) -> Option<EventId<'a>> {
        (self.kind == Kind::Given).then(|| self.event_id.unwrap_or_else(|| EventId::of(self.at)))
    }

    /// The act as it counts under a name that may be someone else's: a yes does not, and an erasure only withdraws.
    pub fn under_another_name(&self) -> Option<Self> {
        match self.kind {
            Kind::Given => None,
            Kind::Erased => Some(Self::blanket(Kind::Withdrawn, self.at, self.origin)),
            _ => Some(Self { given_by: None, source: None, ..*self }),
        }
    }
}

fn origin_in_its_topic<S: Serializer>(origin: &Option<Origin>, serializer: S) -> Result<S::Ok, S::Error> {
    #[derive(Serialize)]
    struct InLinks {
        input: &'static str,
        #[serde(flatten)]
        origin: Origin,
    }
    match origin.and_then(|origin| Some(Origin { position: origin.position.of_link()?, ..origin })) {
        Some(origin) => InLinks { input: "links", origin }.serialize(serializer),
        None => origin.serialize(serializer),
    }
}

fn producers_id<S: Serializer>(id: &Option<EventId<'_>>, serializer: S) -> Result<S::Ok, S::Error> {
    id.filter(|id| id.is_from_producer()).serialize(serializer)
}

fn producers_source<S: Serializer>(source: &Option<&str>, serializer: S) -> Result<S::Ok, S::Error> {
    DpvStatus::split(*source).0.serialize(serializer)
}

impl From<Status> for Kind {
    fn from(status: Status) -> Self {
        match status {
            Status::Given => Self::Given,
            Status::Refused => Self::Refused,
            Status::Withdrawn => Self::Withdrawn,
            Status::Erased => Self::Erased,
        }
    }
}

impl Kind {
    /// Whether it counts for every policy and purpose, whichever it names.
    #[inline]
    pub fn is_blanket(self) -> bool {
        matches!(self, Self::Held | Self::Erased)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Given => "GIVEN",
            Self::Held => "HELD",
            Self::Refused => "REFUSED",
            Self::Withdrawn => "WITHDRAWN",
            Self::Erased => "ERASED",
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.of_link() {
            Some(position) => write!(formatter, "links/{position}"),
            None => write!(formatter, "{}:{}", self.partition, self.offset),
        }
    }
}

impl FromStr for Position {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let in_links = text.trim().strip_prefix("links/");
        let read = || {
            let (partition, offset) = in_links.unwrap_or(text).trim().split_once(':')?;
            Some(Self { partition: partition.parse().ok()?, offset: offset.parse().ok()? })
        };
        read()
            .filter(|at| at.partition >= 0 && at.offset >= 0)
            .map(|at| if in_links.is_some() { at.in_links() } else { at })
            .ok_or("write a position as PARTITION:OFFSET, like 2:157")
    }
}
