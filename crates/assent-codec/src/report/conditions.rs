//! How one person stands with a dataset that has several purposes, column purposes or a time of collection.

use assent_core::{Act, Conditions, Name, Policies, Reason, Rule, Timestamp};
use serde::Serialize;

use super::Question;

/// So many changes of one person's answer are followed, from the first on.
const MOST_CHANGES: usize = 1000;

#[derive(Clone, Debug)]
pub struct DatasetNeeds {
    dataset: String,
    policy: String,
    conditions: Conditions,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Standing {
    pub dataset: String,
    pub collected_at: Option<String>,
    pub needs: Vec<Need>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Need {
    /// `None` for what the whole row needs.
    pub column: Option<String>,
    pub purpose: String,
    pub allowed: bool,
    pub reason: Reason,
    /// With a time of collection: when consent held.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub periods: Option<Vec<Span>>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Span {
    pub from: Timestamp,
    pub until: Option<Timestamp>,
}

impl DatasetNeeds {
    pub fn new(dataset: String, policy: String, conditions: Conditions) -> Self {
        Self { dataset, policy, conditions }
    }

    pub(super) fn standing(&self, question: &Question<'_>, acts: &[Act<'_>], policies: &Policies) -> Standing {
        let Conditions { purposes, column_purposes, collected_at, .. } = &self.conditions;
        let as_of = question.as_of.or(question.known_at);
        let need = |(column, purpose): (Option<&String>, &String)| {
            let rule = policies.rule(Name::new(&self.policy), Name::new(purpose), as_of.unwrap_or(question.now));
            let rule = if as_of.is_some() { rule } else { rule.live() };
            let (decision, periods) = (rule.decide(acts), collected_at.as_ref().map(|_| periods(&rule, acts)));
            Need {
                column: column.cloned(),
                purpose: purpose.clone(),
                allowed: decision.allowed(),
                reason: decision.reason,
                periods,
            }
        };
        let of_columns =
            column_purposes.iter().flat_map(|(column, own)| own.iter().map(move |own| (Some(column), own)));
        let needs = purposes.iter().map(|purpose| (None, purpose)).chain(of_columns).map(need).collect();
        Standing { dataset: self.dataset.clone(), collected_at: collected_at.clone(), needs }
    }
}

fn periods(rule: &Rule, acts: &[Act<'_>]) -> Vec<Span> {
    let mut all: Vec<Span> = Vec::new();
    for (from, decision) in
        rule.decisions_from(acts, Timestamp::MIN).take(MOST_CHANGES).filter(|(_, own)| own.allowed())
    {
        match all.last_mut().filter(|last| last.until == Some(from)) {
            Some(last) => last.until = decision.review_at,
            None => all.push(Span { from, until: decision.review_at }),
        }
    }
    all
}
