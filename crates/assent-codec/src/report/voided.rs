//! An explanation together with what was voided, when and why.

use assent_core::{Act, Name, Policies, PolicyRevision, Reason, Timestamp};
use serde::Serialize;

use super::{Event, Explanation, Question};

/// With nothing voided, it serializes and displays as its `explanation` does.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct WithVoided<'a> {
    #[serde(flatten)]
    pub explanation: Explanation<'a>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) voided: Vec<Voided<'a>>,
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
}

impl<'a> WithVoided<'a> {
    pub fn new(question: &Question<'a>, history: &[Act<'a>], policies: &Policies) -> Self {
        let (acts, known) = question.known_with_voided(history, policies);
        let is_asked = |own: &str| question.policy.is_none_or(|asked| Name::new(asked) == Name::new(own));
        let revisions = known.voided_revisions().iter().filter(|old| is_asked(&old.version.revision.policy));
        let revisions = revisions.map(|old| Voided {
            what: What::Revision(old.version.revision.clone()),
            voided_at: old.voided,
            reason: old.reason.clone(),
        });
        let events = acts.iter().zip(known.voidings(&acts)).filter_map(|(&act, voiding)| {
            let what = What::Event(Box::new(Event { act, topic: question.topic, unknown: None }));
            voiding.map(|voiding| Voided { what, voided_at: voiding.voided, reason: voiding.reason.to_owned() })
        });
        let (mut explanation, voided) =
            (Explanation::new(question, history, policies), revisions.chain(events).collect());
        if explanation.history.is_empty() && !acts.is_empty() {
            let unanswered = explanation.decisions.iter_mut().filter(|answer| answer.reason == Reason::NoConsent);
            unanswered.for_each(|answer| answer.because = "all that is on record for this person was voided");
        }
        Self { explanation, voided }
    }
}
