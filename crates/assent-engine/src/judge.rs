//! Which of a person's rows may be published. Live datasets, `assent build` and `assent audit` all ask here.

use std::cell::RefCell;

use assent_core::{Act, Decision, Period, Position, PurposeSet, Reason, Row, Rule, Subject, Timestamp, links::Reach};
use assent_cube::Cube;

use crate::{Exclusion, Offsets, Rules, Ruling};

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
    rules: &'j Rules,
    /// Whether the evidence may lack a yes. Only a no then leaves anything out, so nothing may be added by its rulings.
    pub(crate) may_lack_yeses: bool,
    /// Where set, it notes each yes beyond these offsets that it relies on.
    pub(crate) read: Option<&'j Offsets>,
    pub(crate) newer_yeses: RefCell<Vec<Position>>,
}

/// The rules' answer for a person, now.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// `Given` if they consent to all that a row needs.
    pub reason: Reason,
    /// The columns' purposes that they do not consent to.
    pub withheld: PurposeSet,
    /// When the clock alone may change the answer.
    pub due: Option<Timestamp>,
    /// Whether the person has any event.
    pub is_known: bool,
    /// Whether they are held because their links are past a bound.
    pub has_too_many_links: bool,
}

/// Whether a yes that has not been read yet could change it.
pub(crate) fn is_for_lack_of_a_yes(reason: Reason) -> bool {
    matches!(reason, Reason::NoConsent | Reason::UnknownPolicy)
}

impl Answer {
    #[inline]
    fn new(reason: Reason, is_known: bool) -> Self {
        Self { reason, withheld: PurposeSet::NONE, due: None, is_known, has_too_many_links: false }
    }

    #[inline]
    fn review_by(&mut self, time: Option<Timestamp>) {
        self.due = self.due.into_iter().chain(time).min();
    }
}

impl<'j> Judge<'j> {
    #[inline]
    pub fn new(rules: &'j Rules) -> Self {
        Self { rules, may_lack_yeses: false, read: None, newer_yeses: RefCell::default() }
    }

    #[inline]
    pub fn person<E: Evidence>(&self, evidence: &mut E) -> Result<Answer, E::Error> {
        let mut answer = evidence.with_acts(|acts, is_known| self.answer(acts, is_known))?;
        if let Some(reach) = evidence.reach() {
            answer.review_by(reach.due);
            answer.has_too_many_links = reach.excess.is_some() && answer.reason == Reason::Held;
        }
        Ok(answer)
    }

    /// The same just after a no, which is mostly the person's latest event and then needs no other.
    pub fn person_after_no<E: Evidence>(&self, evidence: &mut E) -> Result<Answer, E::Error> {
        // With several purposes, the reason that is counted would depend on the order of arrival.
        let ([rule], None) = (self.rules.of_rows(), evidence.reach()) else { return self.person(evidence) };
        let by_recent_acts = |acts: &[Act<'_>], latest_other| {
            let decision = rule.decide(acts);
            let answer = Answer { due: decision.review_at, ..Answer::new(decision.reason, true) };
            (decision.is_final_against(latest_other) && !rule.has_voids()).then_some(answer)
        };
        evidence.with_recent_acts(by_recent_acts)?.map_or_else(|| self.person(evidence), Ok)
    }

    /// What a row of a person who consents lacks besides: by its time of collection, and by a no under one of its
    /// addresses or under a shared spelling.
    #[inline]
    pub fn row<E: Evidence>(
        &self,
        (cube, row): (&Cube, Row<'_>),
        evidence: &mut E,
        scratch: &mut String,
    ) -> Result<Ruling, E::Error> {
        let collected = cube.collected(row);
        let mut found = self.as_collected(collected, evidence);
        // Every name is asked for, also once the row is out, so that the evidence learns of all.
        let ask = |name: &Subject<'_>| {
            if let Ok(before) = found {
                let ruling = evidence.with_noes_under(name, |acts| self.ruling(acts, collected));
                found = ruling.map(|ruling| before.and(ruling.unwrap_or_default()));
            }
        };
        cube.other_names(row, scratch, ask);
        found
    }

    #[inline]
    pub(crate) fn as_collected<E: Evidence>(
        &self,
        collected: Option<Period>,
        evidence: &mut E,
    ) -> Result<Ruling, E::Error> {
        if !self.rules.ask_collection_time {
            return Ok(Ruling::default());
        }
        evidence.with_acts(|acts, _| self.ruling_then(acts, collected))
    }

    /// On a row for which exactly these acts count.
    pub fn ruling(&self, acts: &[Act<'_>], collected: Option<Period>) -> Ruling {
        let Answer { reason, withheld, .. } = self.answer(acts, true);
        let now = Ruling { out: self.is_against(reason).then_some(Exclusion::Now(reason)), withheld };
        if self.rules.ask_collection_time { now.and(self.ruling_then(acts, collected)) } else { now }
    }

    #[inline]
    fn answer(&self, acts: &[Act<'_>], is_known: bool) -> Answer {
        let mut answer = Answer::new(Reason::Given, is_known);
        for decision in self.rules.of_rows().iter().map(|rule| rule.decide(acts)) {
            answer.review_by(decision.review_at);
            // A no says more than the lack of a yes.
            let says_more = is_for_lack_of_a_yes(answer.reason) && !decision.allowed();
            if answer.reason == Reason::Given || says_more {
                answer.reason = decision.reason;
            }
            self.note(&decision);
        }
        if self.is_against(answer.reason) {
            return answer;
        }
        for (place, decision) in self.rules.of_columns().iter().map(|rule| rule.decide(acts)).enumerate() {
            answer.review_by(decision.review_at);
            if self.is_against(self.note(&decision)) {
                answer.withheld = answer.withheld | PurposeSet::of(place);
            }
        }
        answer
    }

    /// Consent must have held all through the period.
    fn ruling_then(&self, acts: &[Act<'_>], collected: Option<Period>) -> Ruling {
        let Some(Period { first, last }) = collected else {
            return Ruling { out: Some(Exclusion::NoCollectionTime), ..Ruling::default() };
        };
        // It is no true time, and today's yes would pass for the consent of any past one.
        if first > self.rules.first().time().plus_days(1) {
            return Ruling { out: Some(Exclusion::CollectedInFuture), ..Ruling::default() };
        }
        let has_lapsed = |rule: &Rule| {
            let mut decisions = rule.decisions_from(acts, first).map(|(_, decision)| decision);
            let mut is_last = |decision: &Decision<'_>| {
                self.is_against(self.note(decision)) || decision.review_at.is_none_or(|next| next > last)
            };
            decisions.find(&mut is_last).is_none_or(|decision| self.is_against(decision.reason))
        };
        if self.rules.of_rows().iter().any(has_lapsed) {
            return Ruling { out: Some(Exclusion::CollectedWithoutConsent), ..Ruling::default() };
        }
        let lapsed = self.rules.of_columns().iter().enumerate().filter(|(_, rule)| has_lapsed(rule));
        Ruling { out: None, withheld: lapsed.fold(PurposeSet::NONE, |set, (place, _)| set | PurposeSet::of(place)) }
    }

    #[inline]
    fn is_against(&self, reason: Reason) -> bool {
        reason != Reason::Given && !(self.may_lack_yeses && is_for_lack_of_a_yes(reason))
    }

    #[inline]
    fn note(&self, decision: &Decision<'_>) -> Reason {
        if let (true, Some(read), Some(origin)) =
            (decision.allowed(), self.read, decision.by.as_ref().and_then(|yes| yes.origin))
            && !read.has(origin.position)
        {
            self.newer_yeses.borrow_mut().push(origin.position);
        }
        decision.reason
    }
}
