//! Why a person may or may not be used.

use std::collections::HashSet;

use assent_core::{
    Act, Erasure, Kind, Name, Policies, Reason, Rule, Subject, Timestamp, UnknownName, Version,
    links::{AsOf, TOO_MANY_LINKS},
};
use serde::Serialize;

/// What is asked about a person.
#[derive(Clone, Copy, Debug)]
pub struct Question<'q> {
    /// The person, under each spelling whose events are in the history.
    pub spellings: &'q [Subject<'q>],
    pub now: Timestamp,
    /// What was valid then. By default `known_at`, or else the present.
    pub as_of: Option<Timestamp>,
    /// Judge only by what had arrived by then. An event from a file counts as having arrived when it was registered.
    pub known_at: Option<Timestamp>,
    /// By default, every policy.
    pub policy: Option<&'q str>,
    /// By default, every purpose that is in force or that the person has answered.
    pub purpose: Option<&'q str>,
    /// The topic that the history was read from, if any.
    pub topic: Option<&'q str>,
}

/// It serializes for programs, and displays for people.
#[derive(Clone, Debug, Serialize)]
pub struct Explanation<'a> {
    pub subject: &'a str,
    pub spellings: Vec<&'a str>,
    pub as_of: Timestamp,
    pub known_at: Option<Timestamp>,
    pub decisions: Vec<Answer<'a>>,
    /// Oldest first.
    pub history: Vec<Event<'a>>,
    /// The live datasets that hold the person now, for the caller to fill in. `None` where that is not known.
    pub datasets: Option<Vec<String>>,
}

/// The decision for one policy and purpose.
#[derive(Clone, Debug, Serialize)]
pub struct Answer<'a> {
    pub policy: String,
    pub version_in_force: Option<String>,
    pub purpose: String,
    pub allowed: bool,
    pub reason: Reason,
    pub because: &'static str,
    pub ends: Option<Timestamp>,
    pub deciding_event: Option<Event<'a>>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Event<'a> {
    #[serde(flatten)]
    pub act: Act<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic: Option<&'a str>,
    /// The first of `policy`, `version` and `purpose` whose value no revision defines: often a typo.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unknown: Option<&'static str>,
}

impl<'q> Question<'q> {
    /// Everything about the person at present.
    pub fn new(spellings: &'q [Subject<'q>], now: Timestamp) -> Self {
        Self { spellings, now, as_of: None, known_at: None, policy: None, purpose: None, topic: None }
    }

    /// For following the person's links.
    #[doc(hidden)]
    pub fn links_as_of(&self) -> AsOf {
        AsOf { time: self.time(), is_live: self.as_of.is_none(), known_at: self.known_at }
    }

    /// That of a hold by an unreadable link is another.
    pub(super) fn topic_of(&self, act: &Act<'_>) -> Option<&'q str> {
        act.origin.filter(|origin| origin.position.of_link().is_none()).and(self.topic)
    }

    pub(super) fn time(&self) -> Timestamp {
        self.as_of.or(self.known_at).unwrap_or(self.now)
    }

    /// The acts and the revisions that the question may draw on.
    pub(super) fn known<'a>(&self, history: &[Act<'a>], policies: &Policies) -> (Vec<Act<'a>>, Policies) {
        let (acts, policies) = self.known_with_voided(history, policies);
        let kept = acts.iter().zip(policies.voidings(&acts)).filter(|(_, voiding)| voiding.is_none());
        (kept.map(|(act, _)| *act).collect(), policies)
    }

    pub(super) fn known_with_voided<'a>(&self, history: &[Act<'a>], policies: &Policies) -> (Vec<Act<'a>>, Policies) {
        let erasure = Erasure::of(history);
        let is_known = |act: &Act<'a>| {
            let arrived = act.origin.map_or(act.at, |origin| origin.arrived);
            self.known_at.is_none_or(|known_at| arrived <= known_at)
                && !erasure.as_ref().is_some_and(|erasure| erasure.covers(act))
        };
        let mut acts: Vec<_> =
            history.iter().filter(|act| act.kind == Kind::Erased || is_known(act)).copied().collect();
        acts.sort_by_key(|act| (act.at, act.kind, act.origin));
        (acts, self.known_at.map_or_else(|| policies.clone(), |time| policies.known_at(time)))
    }

    /// A rule for each policy and purpose in question, with the policy's name.
    pub(super) fn rules(&self, acts: &[Act<'_>], policies: &Policies) -> Vec<(String, Rule)> {
        let rule = |policy: &str, purpose: Name<'_>| {
            let rule = policies.rule(Name::new(policy), purpose, self.time());
            let name = rule.versions().first().map_or(policy, |first| &first.revision.policy).to_owned();
            (name, if self.as_of.is_none() { rule.live() } else { rule })
        };
        if let (Some(policy), Some(purpose)) = (self.policy, self.purpose) {
            return vec![rule(policy, Name::new(purpose))];
        }
        let asked = |versions: &&[Version]| {
            self.policy
                .is_none_or(|policy| policies.versions(Name::new(policy)).is_some_and(|named| named == *versions))
        };
        let answered: HashSet<_> = acts.iter().filter_map(|act| act.purpose).collect();
        let mut rules = Vec::new();
        for versions in policies.iter().filter(asked) {
            let in_force = versions.iter().rfind(|version| version.revision.effective_from <= self.time());
            let wanted = |purpose: &Name<'_>| match self.purpose {
                Some(asked) => *purpose == Name::new(asked),
                None => {
                    answered.contains(purpose) || in_force.is_some_and(|version| version.revision.includes(*purpose))
                }
            };
            let mut seen = HashSet::new();
            let purposes = versions.iter().flat_map(|version| &version.revision.purposes).map(|name| Name::new(name));
            let purposes = purposes.filter(wanted).filter(|purpose| seen.insert(*purpose));
            rules.extend(purposes.map(|purpose| rule(&versions[0].revision.policy, purpose)));
        }
        rules
    }
}

impl<'a> Explanation<'a> {
    /// `history` has the person's acts under all their spellings, in any order.
    pub fn new(question: &Question<'a>, history: &[Act<'a>], policies: &Policies) -> Self {
        let (acts, policies) = question.known(history, policies);
        let event = |act: Act<'a>| Event {
            act,
            topic: question.topic_of(&act),
            unknown: policies.unknown_name(&act).map(|name| match name {
                UnknownName::Policy => "policy",
                UnknownName::Version => "version",
                UnknownName::Purpose => "purpose",
            }),
        };
        let answer = |(policy, rule): (String, Rule)| {
            let decision = rule.decide(&acts);
            Answer {
                policy,
                version_in_force: rule.version_in_force().map(|version| version.revision.version.clone()),
                purpose: rule.purpose().to_string(),
                allowed: decision.allowed(),
                reason: decision.reason,
                because: because(decision.reason, &acts),
                ends: decision.ends,
                deciding_event: decision.by.map(event),
            }
        };
        Self {
            subject: question.spellings.first().map_or("", Subject::as_str),
            spellings: question.spellings.iter().map(Subject::as_str).collect(),
            as_of: question.time(),
            known_at: question.known_at,
            decisions: question.rules(&acts, &policies).into_iter().map(answer).collect(),
            history: acts.iter().copied().map(event).collect(),
            datasets: None,
        }
    }
}

/// The reason for people. A misspelt name must not pass for a person who has not answered yet.
pub fn because(reason: Reason, history: &[Act<'_>]) -> &'static str {
    match reason {
        Reason::NoConsent if history.is_empty() => {
            "no consent is on record for this purpose: Assent knows nobody by that name"
        }
        Reason::Held if history.iter().any(|act| act.kind == Kind::Held && act.source == Some(TOO_MANY_LINKS)) => {
            "this person's links are past a bound, so a no may lie beyond them: `assent links` lists the cause"
        }
        _ => reason.sentence(),
    }
}
