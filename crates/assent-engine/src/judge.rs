//! Which of a person's rows may be published. Live datasets and `assent build` both ask here.

use assent_core::{Act, Decision, Position, Reason, Row, Rule, Subject, Timestamp, links::Reach};
use assent_cube::Cube;

/// One person's events, wherever they are kept.
pub trait Evidence {
    type Error;

    /// Where the person's links lead, if they have any.
    fn reach(&self) -> Option<&Reach>;

    /// Visits those that bear on the question, also through links, and says whether the person has any events at all.
    fn with_acts<R>(&mut self, visit: impl FnOnce(&[Act<'_>], bool) -> R) -> Result<R, Self::Error>;

    /// Visits those that are quickest to get, with a time that no other is later than.
    fn with_recent_acts<R>(
        &mut self,
        _: impl FnOnce(&[Act<'_>], Timestamp) -> Option<R>,
    ) -> Result<Option<R>, Self::Error> {
        Ok(None)
    }

    /// Visits the person's events together with the noes under another name, if there are any such noes.
    fn with_noes_under<R>(
        &mut self,
        name: &Subject<'_>,
        visit: impl FnOnce(&[Act<'_>]) -> R,
    ) -> Result<Option<R>, Self::Error>;
}

pub struct Judge<'j> {
    pub(crate) cube: &'j Cube,
    pub(crate) rule: &'j Rule,
}

/// The rule's answer for a person.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Answer {
    pub reason: Reason,
    /// Where the deciding event is in the log.
    pub by: Option<Position>,
    /// When the clock alone may change the answer.
    pub due: Option<Timestamp>,
    /// Whether the person has any event.
    pub is_known: bool,
    /// Whether they are held because their links are past a bound.
    pub has_too_many_links: bool,
}

impl Answer {
    #[inline]
    fn new(decision: &Decision<'_>, is_known: bool) -> Self {
        let by = decision.by.as_ref().and_then(|act| act.origin).map(|origin| origin.position);
        Self { reason: decision.reason, by, due: decision.review_at, is_known, has_too_many_links: false }
    }
}

impl<'j> Judge<'j> {
    pub fn new(cube: &'j Cube, rule: &'j Rule) -> Self {
        Self { cube, rule }
    }

    #[inline]
    pub fn person<E: Evidence>(&self, evidence: &mut E) -> Result<Answer, E::Error> {
        let mut answer = evidence.with_acts(|acts, is_known| Answer::new(&self.rule.decide(acts), is_known))?;
        if let Some(reach) = evidence.reach() {
            answer.due = answer.due.into_iter().chain(reach.due).min();
            answer.has_too_many_links = reach.excess.is_some() && answer.reason == Reason::Held;
        }
        Ok(answer)
    }

    /// The same just after a no, which is mostly the person's latest event and then needs no other.
    pub fn person_after_no<E: Evidence>(&self, evidence: &mut E) -> Result<Answer, E::Error> {
        let by_recent_acts = |acts: &[Act<'_>], latest_other| {
            let decision = self.rule.decide(acts);
            (decision.is_final_against(latest_other) && !self.rule.has_voids()).then(|| Answer::new(&decision, true))
        };
        let recent = if evidence.reach().is_none() { evidence.with_recent_acts(by_recent_acts)? } else { None };
        recent.map_or_else(|| self.person(evidence), Ok)
    }

    /// Why a row of a person who consents stays out: a no under one of its addresses, or under a shared spelling.
    #[inline]
    pub fn objection_to<E: Evidence>(
        &self,
        row: Row<'_>,
        evidence: &mut E,
        scratch: &mut String,
    ) -> Result<Option<Reason>, E::Error> {
        let mut found = Ok(None);
        // Every name is asked for, also after an objection, so that the evidence learns of all.
        let ask = |name: &Subject<'_>| {
            if let Ok(before) = found {
                let reason = evidence.with_noes_under(name, |acts| self.rule.decide(acts).reason);
                found = reason.map(|reason| before.or(reason.filter(|reason| *reason != Reason::Given)));
            }
        };
        self.cube.other_names(row, scratch, ask);
        found
    }
}
