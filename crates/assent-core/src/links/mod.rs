//! Which events count for a name through its links. docs/links.md states it in words.
//!
//! [`Reach::find`] walks the links, and [`Reach::history`] makes one history for `Rule::decide` of the events under the
//! names that it has found. Nothing is ever merged where it is stored, so a void undoes a link wholly.

mod bounds;
mod history;
mod holders;
mod reach;

use std::time::Duration;

pub use self::{
    bounds::{Excess, TOO_MANY_LINKS},
    history::{LinkedHistory, Route},
    holders::{Holders, Holding},
    reach::{LinkStore, Reach},
};
use crate::{LinkAction, LinkEvent, Origin, Policies, Subject, Timestamp};

/// A keyed hash of a name. The rule needs no more, so an erasure can wipe the names and change no decision.
pub type NameKey = u128;

/// The source of the withdrawal that stands for an erasure under another name. No void takes it.
pub(crate) const LINKED_ERASURE: &str = "an erasure under a linked name";

/// The subject or the identifier of a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkEnd {
    pub key: NameKey,
    /// That of its [shared spelling](Subject::shared_spelling), or else its own. Links are filed under this one.
    pub shared: NameKey,
    /// `None` once it is erased.
    pub name: Option<Subject<'static>>,
    /// The keys of the [other spellings](LinkStore::other_spelling) of that name, which outlast it.
    pub also: Vec<NameKey>,
}

/// A link event as it is stored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub subject: LinkEnd,
    pub identifier: LinkEnd,
    pub action: LinkAction,
    pub verified: bool,
    pub registered_on: Timestamp,
    pub source: Option<String>,
    /// Its position is [`in_links`](crate::Position::in_links).
    pub origin: Option<Origin>,
}

/// The time of a question.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AsOf {
    pub time: Timestamp,
    /// See [`Rule::live`](crate::Rule::live).
    pub is_live: bool,
    /// Only the links that had arrived by then count.
    pub known_at: Option<Timestamp>,
}

impl AsOf {
    /// Every link event counts, whatever its date.
    pub const LATEST: Self = Self { time: Timestamp::MAX, is_live: true, known_at: None };

    pub fn live(time: Timestamp) -> Self {
        Self { time, ..Self::LATEST }
    }
}

impl LinkEnd {
    pub fn of(name: &Subject<'_>, key_of: impl Fn(&Subject<'_>) -> NameKey) -> Self {
        let key = key_of(name);
        let shared = name.shared_spelling().map_or(key, |shared| key_of(&shared));
        Self { name: Some(name.clone().into_owned()), ..Self::nameless(key, shared) }
    }

    pub fn nameless(key: NameKey, shared: NameKey) -> Self {
        Self { key, shared, name: None, also: Vec::new() }
    }

    /// Whether the two may be spellings of one name.
    fn is_like(&self, other: &Self) -> bool {
        self.shared == other.shared || self.also.contains(&other.key) || other.also.contains(&self.key)
    }
}

impl Link {
    pub fn of(event: &LinkEvent<'_>, origin: Option<Origin>, key_of: impl Fn(&Subject<'_>) -> NameKey) -> Self {
        Self {
            subject: LinkEnd::of(&event.subject, &key_of),
            identifier: LinkEnd::of(&event.identifier, &key_of),
            action: event.action,
            verified: event.verified,
            registered_on: event.registered_on,
            source: event.source.as_deref().map(str::to_owned),
            origin,
        }
    }

    /// Of the links that are filed under `shared`, those that count for a question, unless they are too many.
    pub fn counting(
        mut links: Vec<Self>,
        shared: NameKey,
        known_at: Option<Timestamp>,
        policies: &Policies,
    ) -> Result<Vec<Self>, Excess> {
        let mut voidings = policies.link_voidings(&links).into_iter();
        links.retain(|link| {
            voidings.next().flatten().is_none()
                && link.subject.key != link.identifier.key
                && known_at.is_none_or(|time| link.arrived() <= time)
        });
        Excess::among(&links, shared).map_or(Ok(links), Err)
    }

    /// Takes out the names that erasures cover, given when the subject and the identifier were last erased.
    pub fn forget_erased(&mut self, [subject, identifier]: [Option<Timestamp>; 2]) {
        // Systems end a person's links after they have erased them.
        let covers = |until: Timestamp| self.at() <= until || self.action == LinkAction::Unlink;
        let (has_subject, has_identifier) = (subject.is_some_and(covers), identifier.is_some_and(covers));
        self.subject.name.take_if(|_| has_subject);
        self.identifier.name.take_if(|_| has_subject || has_identifier);
    }

    pub(crate) fn arrived(&self) -> Timestamp {
        self.origin.map_or(self.registered_on, |origin| origin.arrived)
    }

    /// At most the record's timestamp, which is cut to milliseconds.
    fn at(&self) -> Timestamp {
        if self.registered_on.millis() <= self.arrived().millis() { self.registered_on } else { self.arrived() }
    }

    /// The last moment of the day or minute that dates it, also where that is after its arrival.
    fn end_of_period(&self) -> Timestamp {
        let end = self.registered_on.plus(self.registered_on.period().saturating_sub(Duration::from_micros(1)));
        Timestamp::from_micros(end.micros())
    }

    /// The latest time at which it may have happened, as for a no.
    fn latest(&self) -> Timestamp {
        let arrived = self.origin.map_or(Timestamp::MAX, |origin| origin.arrived.plus(Duration::from_micros(999)));
        self.end_of_period().min(arrived).max(self.at())
    }

    fn is_verified_link(&self) -> bool {
        self.action == LinkAction::Link && self.verified
    }
}
