//! What must change in one partition of one dataset. There is no Kafka here, and time is an argument.
//!
//! A job knows each person's source rows and what the partition shows of them. Whatever may alter a person's answer
//! marks them for a *review*, which only removes, or for a *fill*, which may also add. Reviews always go first, and
//! a fill waits until the view has been shown complete by a probe that began after the mark.

mod agenda;
mod index;
mod intake;
mod listing;
mod other_names;
mod people;
mod report;
mod settle;
mod spellings;
#[cfg(test)]
mod tests;
mod timers;

use std::sync::Arc;

use assent_core::{Policies, Reason, Rule, Timestamp};
use assent_cube::{Cube, Encoder};
use assent_view::{Keyer, PurposeTag, Reader, View, ViewError};
use hashbrown::HashMap;

pub(crate) use listing::{Found, FoundBuilder};
pub(crate) use settle::{Output, Sink};
pub(crate) use spellings::Spellings;

use self::{
    agenda::Agenda,
    intake::Intake,
    other_names::OtherNames,
    people::{Flags, People, PersonId, Shown},
    settle::{Leave, Workspace},
};
use crate::{change::Change, feed::Faults, watch::Probe};

/// How many people one slice of a sweep looks at, and how many of them it decides at most.
const SLICE_VISITS: usize = 8192;
const SLICE_DECISIONS: usize = 128;

/// The circumstances of one step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub now: Timestamp,
    /// The latest probe of which every change had been passed to the job before this step.
    pub noted: Probe,
    /// The first probe that begins after now.
    pub next_probe: Probe,
    /// The latest probe to whose end the view has read, unless that is too long ago.
    pub fresh: Option<Probe>,
    /// Whether the view holds all that a former owner can have seen. If not, an absent yes proves nothing.
    pub is_whole: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Work {
    /// Too many to review one by one: after a restart, a policy revision or a flood of noes.
    Removals,
    FewFills,
    /// Taking rows in, and adding them in a sweep.
    Build,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum JobError<E> {
    #[error(transparent)]
    View(#[from] ViewError),
    #[error(transparent)]
    Sink(E),
}

/// The question that a job puts for each person.
struct Question {
    purpose: PurposeTag,
    policies: Arc<Policies>,
    rule: Rule,
}

pub(crate) struct Job {
    /// `None` for a job whose partition must be empty.
    question: Option<Question>,
    /// It outlives the question, since taking rows back needs their keys.
    cube: Option<Arc<Cube>>,
    /// It comes with the first rows.
    encoder: Option<Arc<Encoder>>,
    keyer: Keyer,
    people: People,
    other_names: OtherNames,
    /// For people who consent: why each of their rows that has a no under another name is out.
    opposed_rows: HashMap<PersonId, Vec<Reason>>,
    /// Somebody with no event whose id is like `10.0`.
    with_float_id: Option<PersonId>,
    intake: Intake,
    faults: Faults,
    reviews: Agenda,
    fills: Agenda,
    /// The probe that must be reached before anything of a person is added, while it has not been.
    awaited: HashMap<PersonId, Probe>,
    /// The latest probe that was seen to be reached.
    reached: Probe,
    /// Whether a first sweep, or one for a policy revision, is still on.
    is_building: bool,
    /// Whether the source is in trouble. Nothing is added meanwhile.
    is_paused: bool,
    was_whole: bool,
    workspace: Workspace,
}

impl Job {
    /// A job over a partition that holds `found`. With no cube it empties the partition.
    pub fn new(cube: Option<Arc<Cube>>, found: Found, view: &View, moment: Moment) -> Self {
        let policies = view.policies();
        let question = cube.as_ref().map(|cube| Question {
            purpose: PurposeTag::of(Some(cube.purpose())).with_every_no(),
            rule: policies.rule(cube.policy(), cube.purpose(), moment.now).live(),
            policies: policies.clone(),
        });
        let mut job = Self {
            question,
            cube,
            encoder: None,
            keyer: view.keyer(),
            people: People::with_found(found),
            other_names: OtherNames::default(),
            opposed_rows: HashMap::new(),
            with_float_id: None,
            intake: Intake::default(),
            faults: Faults::default(),
            reviews: Agenda::default(),
            fills: Agenda::default(),
            awaited: HashMap::new(),
            reached: Probe::MIN,
            is_building: true,
            is_paused: false,
            was_whole: moment.is_whole,
            workspace: Workspace::default(),
        };
        job.mark_everyone(Moment { noted: Probe::MIN, ..moment });
        job
    }

    /// From now on the partition must be empty.
    pub fn close(&mut self, moment: Moment) {
        if self.question.take().is_some() {
            self.intake = Intake::default();
            self.faults = Faults::default();
            self.is_building = true;
            self.mark_everyone(moment);
        }
    }

    pub fn pause(&mut self, is_paused: bool) {
        self.is_paused = is_paused;
    }

    /// Marks the people whom these events concern.
    pub fn note(&mut self, changes: &[Change], moment: Moment) {
        let Some(purpose) = self.question.as_ref().map(|question| question.purpose) else { return };
        let mut ids = Vec::new();
        for change in changes.iter().filter(|change| change.purpose.may_concern(purpose)) {
            let has_key = |id: &PersonId| self.spellings(*id).is_some_and(|own| own.keys().contains(&change.key));
            ids.extend(self.people.near(change.key).filter(has_key));
            // The end of a hold names no purpose.
            if change.no_arrived.is_some() || change.purpose == PurposeTag::ALL {
                ids.extend(self.other_names.people(change.key));
            }
            for id in ids.drain(..) {
                self.mark(id, change.no_arrived, moment);
            }
        }
    }

    /// For when events were missed, or the rule has changed.
    pub fn mark_everyone(&mut self, moment: Moment) {
        for person in self.people.iter_mut() {
            person.set(Flags::TO_REVIEW, person.shown() != Shown::Nothing);
            person.set(Flags::TO_FILL, person.has_rows());
        }
        self.reviews.sweep(moment);
        self.fills.sweep(moment);
    }

    fn mark(&mut self, id: PersonId, no_arrived: Option<Timestamp>, moment: Moment) {
        self.awaited.insert(id, moment.next_probe);
        let person = &mut self.people[id];
        if person.shown() != Shown::Nothing {
            person.set(Flags::TO_REVIEW, true);
            self.reviews.push(id, moment, no_arrived);
        }
        // A yes may also bring back a row that a no under its address had taken.
        if person.has_rows() && (person.shown() == Shown::Nothing || self.opposed_rows.contains_key(&id)) {
            person.set(Flags::TO_FILL, true);
            self.fills.push(id, moment, None);
        }
    }

    /// Moves to the present: new revisions, revisions that take effect, and consents that start or end.
    pub fn advance(&mut self, policies: &Arc<Policies>, moment: Moment) {
        if let Some(fresh) = moment.fresh.filter(|fresh| *fresh > self.reached) {
            self.awaited.retain(|_, probe| *probe > fresh);
            self.awaited.shrink_to(4 * self.awaited.len() + SLICE_DECISIONS);
            self.reached = fresh;
        }
        let (Some(question), Some(cube)) = (&mut self.question, &self.cube) else { return };
        let mut has_changed = question.rule.next_change().is_some_and(|change| change <= moment.now);
        if !Arc::ptr_eq(policies, &question.policies) {
            let rule = policies.rule(cube.policy(), cube.purpose(), question.rule.time()).live();
            has_changed |= rule != question.rule;
            (question.rule, question.policies) = (rule, policies.clone());
        }
        question.rule.set_time(moment.now);
        if has_changed || moment.is_whole != self.was_whole {
            (self.is_building, self.was_whole) = (true, moment.is_whole);
            self.mark_everyone(moment);
        }
        for count in 0..SLICE_VISITS {
            let Some(id) = self.people.timers.pop(moment.now) else { break };
            let person = &mut self.people[id];
            if count < SLICE_DECISIONS {
                self.mark(id, None, moment);
            } else if person.shown() == Shown::Nothing {
                person.set(Flags::TO_FILL, true);
                self.fills.sweep(moment);
            } else {
                // A sweep goes in slices, and so keeps no withdrawal waiting.
                person.set(Flags::TO_REVIEW, true);
                self.reviews.sweep(moment);
            }
        }
    }

    /// Reviews the people who were marked one by one. Gives the number of records written.
    pub fn remove<S: Sink>(
        &mut self,
        view: &mut Reader,
        sink: &mut S,
        moment: Moment,
    ) -> Result<usize, JobError<S::Error>> {
        let mut written = 0;
        while let Some((id, no_arrived)) = self.reviews.pop(Probe::MAX) {
            if self.people[id].is(Flags::TO_REVIEW) {
                let leave = if no_arrived.is_some() { Leave::HeedNo } else { Leave::Remove };
                let removed = self.settle(id, leave, view, sink, moment)?;
                if let Some(arrived) = no_arrived.filter(|_| removed > 0) {
                    sink.withdrawal_served(arrived);
                }
                written += removed;
            }
        }
        Ok(written)
    }

    /// Does one short slice of the rest of the work, and says whether there was any that it could do.
    pub fn work<S: Sink>(
        &mut self,
        view: &mut Reader,
        sink: &mut S,
        moment: Moment,
    ) -> Result<bool, JobError<S::Error>> {
        // Expired consents are marked first, so that a million of them take one sweep and not a hundred.
        if self.next_timer().is_some_and(|due| due <= moment.now) {
            return Ok(true);
        }
        if self.reviews.has_queue() {
            self.remove(view, sink, moment)?;
        } else if self.reviews.is_sweeping(Probe::MAX) {
            self.sweep(Leave::Remove, view, sink, moment)?;
        } else if self.intake.is_busy() {
            self.take_in(moment);
            // A busy change topic brings rows at every step, which must not keep the additions from their turn.
            if !self.intake.is_busy() && !self.reviews.is_sweeping(Probe::MAX) {
                self.remove(view, sink, moment)?;
                self.fill(view, sink, moment)?;
            }
        } else {
            return self.fill(view, sink, moment);
        }
        Ok(true)
    }

    /// Reads ahead for one fill that has to wait, and says whether there was one. It decides nothing.
    pub fn prepare_fill(&mut self, view: &mut Reader) -> Result<bool, ViewError> {
        let Some(id) = self.fills.preview() else { return Ok(false) };
        self.spellings(id).map_or(Ok(()), |spellings| view.warm(spellings.keys()))?;
        Ok(true)
    }

    fn fill<S: Sink>(&mut self, view: &mut Reader, sink: &mut S, moment: Moment) -> Result<bool, JobError<S::Error>> {
        let is_blocked = self.question.is_some() && (self.is_paused || self.encoder.is_none());
        let fresh = if self.question.is_some() { moment.fresh } else { Some(Probe::MAX) };
        let Some(fresh) = fresh.filter(|_| !is_blocked) else { return Ok(false) };
        let mut filled = 0;
        while let Some((id, _)) = (filled < SLICE_DECISIONS).then(|| self.fills.pop(fresh)).flatten() {
            filled += 1;
            if self.people[id].is(Flags::TO_FILL) {
                self.settle(id, Leave::Add, view, sink, moment)?;
            }
        }
        if self.fills.is_sweeping(fresh) {
            self.sweep(Leave::Add, view, sink, moment)?;
        } else if filled == 0 {
            return Ok(false);
        }
        self.is_building &= self.fills.is_sweeping(Probe::MAX);
        Ok(true)
    }

    fn sweep<S: Sink>(
        &mut self,
        leave: Leave,
        view: &mut Reader,
        sink: &mut S,
        moment: Moment,
    ) -> Result<(), JobError<S::Error>> {
        let mut decided = 0;
        for _ in 0..SLICE_VISITS {
            let agenda = if leave == Leave::Add { &mut self.fills } else { &mut self.reviews };
            let Some(id) = agenda.next_in_sweep(self.people.places()) else { break };
            if self.people[id].is(if leave == Leave::Add { Flags::TO_FILL } else { Flags::TO_REVIEW }) {
                self.settle(id, leave, view, sink, moment)?;
                decided += 1;
                if decided == SLICE_DECISIONS {
                    break;
                }
            }
        }
        Ok(())
    }

    fn next_timer(&self) -> Option<Timestamp> {
        self.people.timers.soonest().filter(|_| self.question.is_some())
    }

    /// When the clock next gives the job something to do.
    pub fn next_due(&self) -> Option<Timestamp> {
        self.next_timer().into_iter().chain(self.question.as_ref()?.rule.next_change()).min()
    }

    /// The latest probe that a fill waits for.
    pub fn awaits_probe(&self) -> Option<Probe> {
        self.fills.newest()
    }
}
