//! Mistakes that were taken back, and which acts go with them. docs/undo.md states it in words.

mod links;
mod policies;
mod record;

use std::{borrow::Cow, collections::HashMap};

use serde::{Deserialize, Serialize};

pub use self::record::{EventVoid, OffsetRange, RevisionVoid, Void, VoidError};
use crate::{Act, EventId, Kind, Name, Timestamp, Version};

/// Each decision goes through all of them.
const MOST_VOIDS: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Voids {
    pub revisions: Vec<VoidedRevision>,
    /// Each with when it arrived.
    pub consents: Vec<(EventVoid, Timestamp)>,
    #[serde(default)]
    pub links: Vec<(EventVoid, Timestamp)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct VoidedRevision {
    pub version: Version,
    pub voided: Timestamp,
    pub reason: String,
    /// When it stopped being in force. That is before its start where it never was.
    pub(crate) until: Timestamp,
    /// The policy's name, and its versions' IRIs.
    pub(crate) policy_names: Vec<String>,
    /// When a revision of the same name arrived.
    pub(crate) replaced: Option<Timestamp>,
}

/// When and why an act was voided.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Voiding<'v> {
    pub voided: Timestamp,
    pub reason: &'v str,
}

impl VoidedRevision {
    pub(crate) fn is(&self, policy: &str, version: &str) -> bool {
        self.is_of(Name::new(policy)) && self.version.name() == Name::new(version)
    }

    fn is_of(&self, policy: Name<'_>) -> bool {
        self.policy_names.iter().any(|own| Name::new(own) == policy)
    }

    fn is_named_as_policy(&self, act: &Act<'_>) -> bool {
        act.policy.is_some_and(|policy| self.version.has_iri(policy))
    }

    /// An act that was made after the replacement arrived means that one.
    fn is_named_by(&self, act: &Act<'_>) -> bool {
        let names_it = act.version.map_or_else(|| self.is_named_as_policy(act), |named| named == self.version.name());
        names_it
            && act.policy.is_none_or(|policy| self.is_of(policy))
            && self.replaced.is_none_or(|time| act.at <= time)
    }

    /// A yes that names no version is to the one in force, unless it was in the log before that one was.
    fn has_yes(&self, act: &Act<'_>) -> bool {
        let was_in_force = || {
            act.policy.is_some_and(|policy| self.is_of(policy))
                && (self.version.revision.effective_from..=self.until).contains(&act.at)
                && act.origin.is_none_or(|origin| Some(origin.arrived) >= self.version.arrived)
        };
        act.kind == Kind::Given && (self.is_named_by(act) || (act.version.is_none() && was_in_force()))
    }

    /// Takes the names that only this revision defined out of a no, so that it counts for the versions that are left.
    fn carry_over<'a>(&self, mut no: Act<'a>) -> Act<'a> {
        let was_in_force = self.version.revision.effective_from <= self.voided;
        let is_refusal_of_coming = no.kind == Kind::Refused && !was_in_force;
        if was_in_force && self.is_named_by(&no) {
            no.version = None;
        }
        if self.is_named_as_policy(&no) && !is_refusal_of_coming && self.replaced.is_none_or(|time| no.at <= time) {
            no.policy = None;
        }
        no
    }
}

impl Voids {
    pub fn is_empty(&self) -> bool {
        self.revisions.is_empty() && self.consents.is_empty() && self.links.is_empty()
    }

    pub fn check(&self, void: &Void) -> Result<(), VoidError> {
        let has_room = self.revisions.len() + self.consents.len() + self.links.len() < MOST_VOIDS;
        has_room.then_some(()).ok_or(VoidError::Invalid("the log holds 1,000 voids, which is the most"))?;
        void.check()
    }

    fn choosing(&self, act: &Act<'_>) -> Option<Voiding<'_>> {
        let chosen = self.consents.iter().find(|(void, voided)| void.chooses(act, *voided));
        chosen.map(|(void, voided)| Voiding { voided: *voided, reason: &void.reason }).or_else(|| {
            let revision = self.revisions.iter().find(|revision| revision.has_yes(act))?;
            Some(Voiding { voided: revision.voided, reason: &revision.reason })
        })
    }

    /// For each act. A repeat that arrived after a voided act goes with it.
    pub fn of_each(&self, history: &[Act<'_>]) -> Vec<Option<Voiding<'_>>> {
        let mut found: Vec<_> = history.iter().map(|act| self.choosing(act)).collect();
        let mut first = HashMap::new();
        for (act, voiding) in history.iter().zip(&found).filter_map(|(act, voiding)| Some((act, (*voiding)?))) {
            if let Some(key) = repeat_key(act) {
                let earliest = first.entry(key).or_insert((arrived(act), voiding));
                *earliest = if arrived(act) < earliest.0 { (arrived(act), voiding) } else { *earliest };
            }
        }
        for (act, voiding) in history.iter().zip(&mut found).filter(|_| !first.is_empty()) {
            let original = repeat_key(act).and_then(|key| first.get(&key)).filter(|(time, _)| *time <= arrived(act));
            *voiding = voiding.or(original.map(|(_, voiding)| *voiding));
        }
        found
    }

    #[inline]
    pub fn standing<'h, 'a>(&self, history: &'h [Act<'a>]) -> Cow<'h, [Act<'a>]> {
        if self.is_empty() { Cow::Borrowed(history) } else { Cow::Owned(self.without_voided(history)) }
    }

    fn without_voided<'a>(&self, history: &[Act<'a>]) -> Vec<Act<'a>> {
        let kept = history.iter().zip(self.of_each(history)).filter(|(_, voiding)| voiding.is_none());
        let carry_over = |act: Act<'a>| match act.kind {
            Kind::Given => act,
            _ => self.revisions.iter().fold(act, |no, revision| revision.carry_over(no)),
        };
        kept.map(|(act, _)| carry_over(*act)).collect()
    }
}

fn arrived(act: &Act<'_>) -> Timestamp {
    act.origin.map_or(act.at, |origin| origin.arrived)
}

type RepeatKey<'a> = (Kind, EventId<'a>, [Option<Name<'a>>; 3], Option<&'a str>);

/// What an act shares with its repeats. A no that is dated by the day and has no id may as well be a second one.
fn repeat_key<'a>(act: &Act<'a>) -> Option<RepeatKey<'a>> {
    let by_time = || (act.kind == Kind::Given || act.at.period().is_zero()).then(|| EventId::of(act.at));
    // Another form may report the same moment, and be right.
    let source = act.source.filter(|_| act.event_id.is_none() || act.kind != Kind::Given);
    Some((act.kind, act.event_id.or_else(by_time)?, [act.policy, act.version, act.purpose], source))
}
