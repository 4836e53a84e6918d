//! A person's copy of what Assent holds about them. It shows nothing that may be somebody else's.

mod page;

use assent_core::{Act, DpvStatus, Kind, Policies, Reason, Timestamp, links::LinkedHistory};
use serde::{Serialize, Serializer};
use serde_json::Value;

use super::{Controller, Question, links::ShownLink, receipt_with_links};

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct PersonCopy {
    subject: String,
    created: Timestamp,
    #[serde(skip)]
    controller: Controller,
    /// Whether anything at all is on record.
    pub known: bool,
    choices: Vec<Choice>,
    /// Oldest first.
    events: Vec<CopiedEvent>,
    links: Vec<ShownLink>,
    datasets: Vec<CopiedDataset>,
    receipt: Value,
}

#[derive(Debug, Serialize)]
struct Choice {
    policy: String,
    purpose: String,
    allowed: bool,
    reason: Reason,
    ends: Option<Timestamp>,
}

#[derive(Debug, Serialize)]
struct CopiedEvent {
    status: Kind,
    registered_on: Timestamp,
    /// The linked name that it was made under, if it was.
    under: Option<String>,
    policy: Option<String>,
    version: Option<String>,
    purpose: Option<String>,
    valid_until: Option<Timestamp>,
    event_id: Option<String>,
    given_by: Option<String>,
    source: Option<String>,
    /// It was taken back as a mistake, and does not count.
    voided: bool,
}

#[derive(Debug, Serialize)]
pub struct CopiedDataset {
    dataset: String,
    purposes: Vec<String>,
    rows: Vec<Fields>,
}

/// Names and values, in the dataset's order.
#[derive(Debug)]
struct Fields(Vec<(String, String)>);

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl CopiedDataset {
    /// `None` where there are no rows.
    pub fn new(dataset: String, purposes: Vec<String>, rows: Vec<Vec<(String, String)>>) -> Option<Self> {
        (!rows.is_empty()).then(|| Self { dataset, purposes, rows: rows.into_iter().map(Fields).collect() })
    }
}

impl PersonCopy {
    pub fn new(
        question: &Question<'_>,
        history: &LinkedHistory<'_>,
        policies: &Policies,
        controller: &Controller,
        datasets: Vec<CopiedDataset>,
    ) -> Self {
        let (acts, _) = question.known_with_voided(&history.acts, policies);
        let event = |(act, voided): (&Act<'_>, bool)| {
            let [policy, version, purpose] = [act.policy, act.version, act.purpose].map(|name| Some(name?.to_string()));
            let route = history.route(act);
            route.is_none_or(|route| route.is_theirs).then(|| CopiedEvent {
                status: act.kind,
                registered_on: act.at,
                under: route.filter(|route| route.links().len() > 0).and_then(|route| Some(route.under?.to_string())),
                policy,
                version,
                purpose,
                valid_until: act.valid_until,
                event_id: act.event_id.filter(|id| id.is_from_producer()).map(|id| id.to_string()),
                given_by: act.given_by.map(str::to_owned),
                source: DpvStatus::split(act.source).0.map(str::to_owned),
                voided,
            })
        };
        let voided = policies.voidings(&acts).into_iter().map(|voiding| voiding.is_some());
        let events: Vec<_> = acts.iter().zip(voided).filter_map(event).collect();
        let choices = question.rules(&acts, policies).into_iter().map(|(policy, rule)| {
            let (decision, purpose) = (rule.decide(&acts), rule.purpose().to_string());
            Choice { policy, purpose, allowed: decision.allowed(), reason: decision.reason, ends: decision.ends }
        });
        let links: Vec<_> = history.reach.into_iter().flat_map(|reach| reach.own_links()).map(Into::into).collect();
        Self {
            subject: question.spellings.first().map(ToString::to_string).unwrap_or_default(),
            created: question.now,
            controller: controller.clone(),
            known: !(events.is_empty() && links.is_empty() && datasets.is_empty()),
            choices: choices.collect(),
            events,
            links,
            datasets,
            receipt: receipt_with_links(question, history, policies, controller),
        }
    }
}
