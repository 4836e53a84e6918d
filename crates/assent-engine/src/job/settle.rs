//! Decides one person, and has the difference written between what is shown of them and what should be.

use assent_core::{Position, PurposeSet, Reason};
use assent_view::{Linked, Reader, ViewError};

use super::{
    Job, Moment,
    other_names::InView,
    people::{Flags, Shown},
    person_id::PersonId,
    records::{Permit, Sink},
    rulings::Rulings,
};
use crate::{
    judge::{Judge, is_for_lack_of_a_yes},
    rows::Boundary,
    spellings::Spellings,
};

enum Verdict {
    /// The person consents. Some of their rows or listed records may still be out, or lack values.
    In {
        rows: Rulings,
        records: Rulings,
    },
    /// The same, with rulings on only the rows from here on.
    Appended(Boundary, Rulings),
    Out,
    /// No yes was found, but the view may just not have come to it.
    Unproven,
    /// The yes or some links are newer than the probe, so the view may lack what was committed together with them.
    TooNew(Vec<Position>),
}

/// Whether a link is known to have taken a yes away, or may have.
fn has_lost_yes(linked: &Linked) -> bool {
    linked.reach.links().any(|link| !link.passes_yeses)
}

impl Job {
    /// Gives the number of records written.
    pub(super) fn settle<S: Sink>(
        &mut self,
        id: PersonId,
        permit: Permit,
        view: &mut Reader,
        sink: &mut S,
        moment: Moment,
    ) -> Result<usize, ViewError> {
        // An earlier mark has come to a person who was marked again since. The later one will do it.
        if permit == Permit::Add && self.question.is_some() && self.awaited.get(&id).copied() > moment.fresh {
            return Ok(0);
        }
        if self.people[id].is(Flags::CHECK_REMOVAL) {
            self.appended.get_mut(&id).into_iter().for_each(|appended| appended.is_all_that_is_due = false);
        }
        let spellings = self.spellings(id);
        let verdict = self.decide(id, spellings, permit, view, moment)?;
        let (written, lacks_rows) = match verdict {
            Verdict::TooNew(events) => {
                self.deferred.insert(id, events);
                self.mark(id, None, moment);
                return Ok(0);
            }
            Verdict::Unproven => (0, false),
            Verdict::Out => (self.take_back(id, sink), false),
            Verdict::Appended(from, rulings) => (self.add_appended(id, from, &rulings, sink), false),
            Verdict::In { rows, .. } if self.people[id].shown() == Shown::Current => {
                self.change_rulings(id, rows, permit, sink)
            }
            Verdict::In { rows, records } => self.bring_in_line(id, (rows, &records), permit, sink),
        };
        if let Some(reconciliation) = self.reconciliation.as_mut().filter(|_| written > 0) {
            reconciliation.written.insert(spellings);
        }
        let person = &mut self.people[id];
        person.set(Flags::CHECK_REMOVAL, false);
        if lacks_rows {
            self.additions.push(id, moment, None);
        }
        person.set(Flags::CHECK_ADDITION, lacks_rows);
        self.people.release_if_empty(id, spellings);
        Ok(written)
    }

    fn decide(
        &mut self,
        id: PersonId,
        spellings: Option<Spellings>,
        permit: Permit,
        view: &mut Reader,
        moment: Moment,
    ) -> Result<Verdict, ViewError> {
        self.forget_findings(id);
        let linked = spellings.map_or(Ok(None), |own| self.follow_links(id, own, view))?;
        let (Some(question), Some(cube), Some(own)) = (&self.question, &self.cube, spellings) else {
            return Ok(Verdict::Out);
        };
        let (rows, scratch) = (self.people.rows(id), self.workspace.subject.get_mut());
        let may_lack_yeses = !moment.is_whole && !linked.as_ref().is_some_and(has_lost_yes);
        let mut judge = Judge::new(&question.rules);
        judge.may_lack_yeses = may_lack_yeses && permit != Permit::Add;
        judge.read = self.read_before_probe.as_deref().filter(|_| permit == Permit::Add);
        let mut evidence =
            InView::new(view, (self.keyer, question.purpose), (id, own, linked.as_ref()), &mut self.other_names);
        let answer = if permit == Permit::RemoveAfterNo {
            judge.person_after_no(&mut evidence)?
        } else {
            judge.person(&mut evidence)?
        };
        let verdict = match answer.reason {
            Reason::Given => {
                let asked = (&judge, answer.withheld);
                let withheld = || self.rulings.get(id).map_or(PurposeSet::NONE, |shown| shown.withheld);
                let appended =
                    self.appended.get(&id).filter(|own| own.is_all_that_is_due && withheld() == answer.withheld);
                let from = appended.map(|appended| appended.from);
                let rulings = evidence.rulings_on_rows(asked, (cube, rows.after(from.unwrap_or_default())), scratch)?;
                let listing = self.people.listing(id).map(|(_, listing)| listing).unwrap_or_default();
                let records = evidence.rulings_on_records(asked, listing)?;

                let links = linked.iter().flat_map(|linked| linked.reach.positions.iter().copied());
                let mut new = judge.newer_yeses.take();
                new.extend(links.filter(|link| judge.read.is_some_and(|read| !read.has(*link))));
                new.sort_unstable();
                let awaited = if permit == Permit::Add { self.deferred.remove(&id) } else { None }.unwrap_or_default();
                match from {
                    _ if new.iter().any(|event| awaited.binary_search(event).is_err()) => Verdict::TooNew(new),
                    Some(from) => Verdict::Appended(from, rulings),
                    None => Verdict::In { rows: rulings, records },
                }
            }
            // With a no to a column, the row goes: it cannot be written again while its own consent is in doubt.
            reason if may_lack_yeses && is_for_lack_of_a_yes(reason) && answer.withheld == PurposeSet::NONE => {
                Verdict::Unproven
            }
            _ => Verdict::Out,
        };
        self.with_too_many_links.extend(answer.has_too_many_links.then_some(id));
        if answer.reason != Reason::Given {
            self.deferred.remove(&id);
        }
        if !answer.is_known && self.with_float_id.is_none() {
            let first = rows.first(cube.columns().len()).filter(|row| row.packed().contains(['.', ',']));
            self.with_float_id = first.and_then(|row| cube.person(row, scratch)?.float_id().map(|_| id));
        }
        self.people.set_decision(id, answer.reason, answer.is_known);
        self.people.set_timer(id, answer.due);
        Ok(verdict)
    }

    /// Drops what the manifest says because of this person, until they are decided again.
    #[inline]
    pub(super) fn forget_findings(&mut self, id: PersonId) {
        self.with_too_many_links.remove(&id);
        self.with_float_id.take_if(|own| *own == id);
    }
}
