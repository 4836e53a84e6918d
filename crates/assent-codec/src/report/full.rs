//! An explanation together with the person's links, and with what was voided, when and why.

use assent_core::{
    Act, Name, Policies, PolicyRevision, Reason, Timestamp,
    links::{Excess, Link, LinkedHistory},
};
use serde::Serialize;

use super::{
    Answer, Event, Explanation, Question,
    conditions::{DatasetNeeds, Standing},
    links::{ShownLink, ShownLinkEvent, Traced},
};

/// With no links and nothing voided, it serializes and displays as an [`Explanation`] does, which cannot grow.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FullExplanation<'a> {
    subject: &'a str,
    pub(super) spellings: Vec<&'a str>,
    pub(super) as_of: Timestamp,
    pub(super) known_at: Option<Timestamp>,
    pub(super) decisions: Vec<Traced<Answer<'a>>>,
    pub(super) history: Vec<Traced<Event<'a>>>,
    pub datasets: Option<Vec<String>>,
    /// Other people whose present rows publish the subject as an address.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub address_of: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) links: Vec<ShownLink>,
    /// If so, no link was followed and the person is held.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) past_bound: Option<Excess>,
    /// The yeses that count for nobody, since a second subject has linked the identifier.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) shared_yeses: Vec<Traced<Event<'a>>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) voided: Vec<Voided<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) dataset_conditions: Vec<Standing>,
}

#[derive(Clone, Debug, Serialize)]
pub(super) struct Voided<'a> {
    #[serde(flatten)]
    pub what: What<'a>,
    pub voided_at: Timestamp,
    pub reason: String,
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum What<'a> {
    Revision(PolicyRevision),
    Event(Box<Event<'a>>),
    Link(ShownLinkEvent),
}

impl<'a> FullExplanation<'a> {
    pub fn new(
        question: &Question<'a>,
        history: &LinkedHistory<'a>,
        voided_links: &[Link],
        policies: &Policies,
    ) -> Self {
        let event = |act: Act<'a>| Event { act, topic: question.topic_of(&act), unknown: None };
        let (acts, known) = question.known_with_voided(&history.acts, policies);
        let is_asked = |own: &str| question.policy.is_none_or(|asked| Name::new(asked) == Name::new(own));
        let revisions = known.voided_revisions().iter().filter(|old| is_asked(&old.version.revision.policy));
        let revisions = revisions.map(|old| Voided {
            what: What::Revision(old.version.revision.clone()),
            voided_at: old.voided,
            reason: old.reason.clone(),
        });
        let events = acts.iter().map(|act| What::Event(event(*act).into())).zip(known.voidings(&acts));
        let links = voided_links.iter().map(|link| What::Link(link.into())).zip(known.link_voidings(voided_links));
        let events = events.chain(links).filter_map(|(what, voiding)| {
            voiding.map(|voiding| Voided { what, voided_at: voiding.voided, reason: voiding.reason.to_owned() })
        });

        let mut full = Self::of(Explanation::new(question, &history.acts, policies), history);
        full.voided = revisions.chain(events).collect();
        let (shared_yeses, _) = question.known(&history.shared_yeses, policies);
        full.shared_yeses = shared_yeses.iter().map(|yes| Traced::new(event(*yes), Some(yes), history)).collect();
        for Traced { what: answer, .. } in
            full.decisions.iter_mut().filter(|answer| answer.what.reason == Reason::NoConsent)
        {
            if shared_yeses.iter().any(|yes| yes.purpose == Some(Name::new(&answer.purpose))) {
                answer.because =
                    "the yes was made under an identifier that a second subject has linked, so it counts for nobody";
            } else if full.history.is_empty() && !acts.is_empty() {
                answer.because = "all that is on record for this person was voided";
            } else if !full.links.is_empty() {
                answer.because = Reason::NoConsent.sentence();
            }
        }
        full
    }

    /// Adds what each of these datasets may show of the person.
    pub fn add_conditions(
        &mut self,
        datasets: &[DatasetNeeds],
        question: &Question<'a>,
        history: &LinkedHistory<'a>,
        policies: &Policies,
    ) {
        let (acts, known) = question.known(&history.acts, policies);
        self.dataset_conditions.extend(datasets.iter().map(|dataset| dataset.standing(question, &acts, &known)));
    }

    pub(super) fn of(explanation: Explanation<'a>, linked: &LinkedHistory<'a>) -> Self {
        let Explanation { subject, spellings, as_of, known_at, decisions, history, datasets } = explanation;
        let decided = |answer: Answer<'a>| {
            let by = answer.deciding_event.map(|event| event.act);
            Traced::new(answer, by.as_ref(), linked)
        };
        let mut links: Vec<ShownLink> = linked.reach.iter().flat_map(|reach| reach.links()).map(Into::into).collect();
        links.sort_by(|one, other| (one.since, &one.ends.identifier).cmp(&(other.since, &other.ends.identifier)));
        Self {
            subject,
            spellings,
            as_of,
            known_at,
            decisions: decisions.into_iter().map(decided).collect(),
            history: history.into_iter().map(|event| Traced::new(event, Some(&event.act), linked)).collect(),
            datasets,
            address_of: Vec::new(),
            links,
            past_bound: linked.reach.and_then(|reach| reach.excess),
            shared_yeses: Vec::new(),
            voided: Vec::new(),
            dataset_conditions: Vec::new(),
        }
    }
}
