//! Who should be asked again.

use std::{borrow::Cow, collections::HashMap};

use assent_core::{Act, Kind, Name, Policies, Reason, Rule, Timestamp};
use serde::Serialize;

use super::Question;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wanted {
    /// Those who agreed to an earlier version, and have yet to answer the one in force.
    Reconsent,
    /// Those whose consent holds, but ends within so many days, by its own end or by a revision.
    Ending { days: u32 },
}

/// One question, ready to put for many people.
pub struct Search<'p> {
    policies: &'p Policies,
    wanted: Wanted,
    rules: Vec<(String, Rule)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding<'s> {
    pub policy: &'s str,
    /// The version in force.
    pub version: &'s str,
    pub purpose: &'s str,
    /// Why the answer is no, or will be.
    pub reason: Reason,
    /// When the person last agreed.
    pub given_on: Timestamp,
    pub ends: Option<Timestamp>,
}

impl<'p> Search<'p> {
    /// The question's spellings play no part.
    pub fn new(question: &Question<'_>, policies: &'p Policies, wanted: Wanted) -> Self {
        let mut rules = question.rules(&[], policies);
        rules.retain(|(_, rule)| rule.closed().is_none());
        Self { policies, wanted, rules }
    }

    /// Whether no policy in force matches the question.
    pub fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// What to ask of the person with this history.
    pub fn findings<'s>(&'s self, history: &[Act<'_>]) -> Vec<Finding<'s>> {
        let history = &*self.policies.standing(history);
        let finding = |(policy, rule): &'s (String, Rule)| {
            let (reason, given_on, ends) = match self.wanted {
                Wanted::Reconsent => self.unanswered(rule, history).map(|(reason, given_on)| (reason, given_on, None)),
                Wanted::Ending { days } => ending(rule, history, rule.time().plus_days(days)),
            }?;
            let version = &rule.version_in_force()?.revision.version;
            Some(Finding { policy, version, purpose: rule.purpose().as_str(), reason, given_on, ends })
        };
        self.rules.iter().filter_map(finding).collect()
    }

    fn unanswered(&self, rule: &Rule, history: &[Act<'_>]) -> Option<(Reason, Timestamp)> {
        // Only a yes since the person's last no is a reason to ask.
        let is_its_policy = |policy: Name<'_>| self.policies.versions(policy) == Some(rule.versions());
        let mut noes = HashMap::new();
        for no in history.iter().filter(|act| act.kind != Kind::Given && act.at <= rule.time()) {
            let named = no.policy.is_none_or(is_its_policy).then_some(no.purpose);
            for purpose in named.into_iter().chain(rule.concerns(no).then_some(Some(rule.purpose()))) {
                noes.entry(purpose).and_modify(|at| *at = no.latest().max(*at)).or_insert(no.latest());
            }
        }
        let outvoted = |act: &Act<'_>| {
            [None, act.purpose, Some(rule.purpose())]
                .iter()
                .any(|purpose| noes.get(purpose).is_some_and(|&no| no >= act.at))
        };
        let is_standing =
            |act: &&Act<'_>| act.kind == Kind::Given && act.policy.is_some_and(is_its_policy) && !outvoted(act);
        let standing: Vec<_> = history.iter().filter(is_standing).copied().collect();
        let decision = rule.decide(&standing);
        match decision.reason {
            Reason::NeedsReconsent => Some((decision.reason, decision.by?.at)),
            Reason::NoConsent => agreed_before_purpose_was_added(rule, &standing).map(|at| (decision.reason, at)),
            _ => None,
        }
    }
}

fn agreed_before_purpose_was_added(rule: &Rule, yeses: &[Act<'_>]) -> Option<Timestamp> {
    let latest = yeses.iter().filter(|act| act.at <= rule.time()).max_by_key(|act| act.at)?;
    let mut begun = rule.versions().iter().filter(|version| version.revision.effective_from <= rule.time());
    let version = match latest.version {
        Some(name) => begun.find(|version| version.name() == name),
        None => begun.rfind(|version| version.revision.effective_from <= latest.at),
    }?;
    (!version.revision.includes(rule.purpose())).then_some(latest.at)
}

/// Follows the clock from one moment at which the answer may change to the next, up to `horizon`.
fn ending(rule: &Rule, history: &[Act<'_>], horizon: Timestamp) -> Option<(Reason, Timestamp, Option<Timestamp>)> {
    let mut decision = Some(rule.decide(history)).filter(|decision| decision.allowed())?;
    let given_on = decision.by?.at;
    let mut later = Cow::Borrowed(rule);
    while decision.allowed() {
        let next = decision.review_at.into_iter().chain(later.next_change()).min().filter(|&next| next <= horizon)?;
        later.to_mut().set_time(next);
        decision = later.decide(history);
    }
    Some((decision.reason, given_on, Some(later.time())))
}
