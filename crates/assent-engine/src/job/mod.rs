//! What must change in one partition of one dataset. There is no Kafka here, and time is an argument.
//!
//! A job knows each person's source rows and what the partition shows of them. Whatever may alter a person's answer
//! marks them to be checked for a removal, or for an addition. Removals always go first, and
//! an addition waits until the view has been shown complete by a probe that began after the mark.

mod index;
mod intake;
mod links;
mod listing;
mod other_names;
mod people;
mod person_id;
mod preview;
mod queue;
mod reconciliation;
mod records;
mod report;
mod rulings;
mod settle;
#[cfg(test)]
mod tests;
mod timers;

use std::sync::Arc;

use assent_core::{Policies, Position, Timestamp};
use assent_cube::{Cube, Encoder, PersonTemplate};
use assent_view::{Keyer, PurposeTag, Reader, View, ViewError};
use hashbrown::{HashMap, HashSet};

pub use listing::{Found, FoundBuilder, Published};
pub use preview::Preview;
pub(crate) use reconciliation::Comparison;
pub(crate) use records::{Output, Sink};

use self::{
    intake::{Appended, Intake},
    other_names::OtherNames,
    people::{Flags, People, Shown},
    person_id::PersonId,
    queue::WorkQueue,
    reconciliation::Reconciliation,
    records::{Permit, Workspace},
    rulings::RulingsByPerson,
};
use crate::{
    Rules,
    change::Change,
    rows::Faults,
    watermark::{Offsets, Probe},
};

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
    /// Why the instance's clock is not trusted. The view then does not count as fresh.
    pub trouble: Option<&'static str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Work {
    /// Too many to check one by one: after a restart, a policy revision or a flood of noes.
    Removals,
    FewAdditions,
    /// Taking rows in, and adding them in a sweep.
    Build,
}

/// The question that a job puts for each person.
struct Question {
    purpose: PurposeTag,
    policies: Arc<Policies>,
    rules: Rules,
    template: Option<PersonTemplate>,
}

fn live_rules(cube: &Cube, policies: &Policies, now: Timestamp) -> Rules {
    Rules::new(cube.conditions(), |purpose| policies.rule(cube.policy(), purpose, now).live())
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
    /// The same for the names that links lead to, under which any event may count.
    linked_names: OtherNames,
    /// Those who are held because their links are past a bound.
    with_too_many_links: HashSet<PersonId>,
    /// For people who consent: as their rows are shown, or else as last decided.
    rulings: RulingsByPerson,
    appended: HashMap<PersonId, Appended>,
    /// Somebody with no event whose id is like `10.0`.
    with_float_id: Option<PersonId>,
    intake: Intake,
    faults: Faults,
    removals: WorkQueue,
    additions: WorkQueue,
    /// The probe that must be reached before anything of a person is added, while it has not been.
    awaited: HashMap<PersonId, Probe>,
    /// The same for everybody, after the rule has changed.
    awaited_by_all: Probe,
    /// How far the view had read when the probe of [`Moment::fresh`] began. `None` trusts every yes.
    read_before_probe: Option<Arc<Offsets>>,
    /// For those whose yes or links came after that: which events they were marked for.
    deferred: HashMap<PersonId, Vec<Position>>,
    /// The latest probe that was seen to be reached.
    reached: Probe,
    /// Whether a first sweep, or one for a policy revision, is still on.
    is_building: bool,
    /// Whether the source is in trouble. Nothing is added meanwhile.
    is_paused: bool,
    was_whole: bool,
    reconciliation: Option<Reconciliation>,
    workspace: Workspace,
}

impl Job {
    /// A job over a partition that holds `found`. With no cube it empties the partition.
    pub fn new(cube: Option<Arc<Cube>>, found: Found, view: &View, moment: Moment) -> Self {
        let policies = view.policies();
        let question = cube.as_ref().map(|cube| Question {
            purpose: match cube.conditions() {
                only if only.purposes.len() == 1 && only.column_purposes.is_empty() => {
                    PurposeTag::of(Some(cube.purpose())).with_every_no()
                }
                _ => PurposeTag::SEVERAL,
            },
            rules: live_rules(cube, &policies, moment.now),
            policies: policies.clone(),
            template: cube.person_template(),
        });
        let mut job = Self {
            question,
            cube,
            encoder: None,
            keyer: view.keyer(),
            people: People::with_found(found),
            other_names: OtherNames::default(),
            linked_names: OtherNames::default(),
            with_too_many_links: HashSet::new(),
            rulings: RulingsByPerson::default(),
            appended: HashMap::new(),
            with_float_id: None,
            intake: Intake::default(),
            faults: Faults::default(),
            removals: WorkQueue::default(),
            additions: WorkQueue::default(),
            awaited: HashMap::new(),
            awaited_by_all: Probe::MIN,
            read_before_probe: None,
            deferred: HashMap::new(),
            reached: Probe::MIN,
            is_building: true,
            is_paused: false,
            was_whole: moment.is_whole,
            reconciliation: None,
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

    /// To be kept in step with [`Moment::fresh`].
    pub fn set_read_before_probe(&mut self, offsets: Option<Arc<Offsets>>) {
        self.read_before_probe = offsets;
    }

    /// Marks the people whom these events concern.
    pub fn note(&mut self, changes: &[Change], moment: Moment) {
        let Some(purpose) = self.question.as_ref().map(|question| question.purpose) else { return };
        let mut ids = Vec::new();
        for change in changes.iter().filter(|change| change.purpose.may_concern(purpose)) {
            let has_key = |id: &PersonId| self.spellings(*id).is_some_and(|own| own.keys().contains(&change.key));
            ids.extend(self.people.near(change.key).filter(has_key));
            ids.extend(self.linked_names.people(change.key));
            // The end of a hold names no purpose.
            if change.no_arrived.is_some() || change.purpose == PurposeTag::ALL {
                ids.extend(self.other_names.people(change.key));
            }
            // An index may have a person many times.
            ids.sort_unstable();
            ids.dedup();
            for id in ids.drain(..) {
                self.mark(id, change.no_arrived, moment);
            }
        }
    }

    /// For when events were missed, or the rule has changed.
    pub fn mark_everyone(&mut self, moment: Moment) {
        for person in self.people.iter_mut() {
            person.set(Flags::CHECK_REMOVAL, person.shown() != Shown::Nothing);
            person.set(Flags::CHECK_ADDITION, person.has_rows());
        }
        self.removals.sweep(moment);
        self.additions.sweep(moment);
    }

    fn mark(&mut self, id: PersonId, no_arrived: Option<Timestamp>, moment: Moment) {
        self.awaited.insert(id, moment.next_probe);
        let person = &mut self.people[id];
        if person.shown() != Shown::Nothing {
            person.set(Flags::CHECK_REMOVAL, true);
            self.removals.push(id, moment, no_arrived);
        }
        // A yes may also bring back a value, or a row that a no under its address had taken.
        let may_lack_some = self.rulings.get(id).is_some() || self.appended.contains_key(&id);
        if person.has_rows() && (person.shown() == Shown::Nothing || may_lack_some) {
            person.set(Flags::CHECK_ADDITION, true);
            self.additions.push(id, moment, None);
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
        let mut has_changed = question.rules.first().next_change().is_some_and(|change| change <= moment.now);
        if !Arc::ptr_eq(policies, &question.policies) {
            let rules = live_rules(cube, policies, question.rules.first().time());
            has_changed |= rules != question.rules;
            (question.rules, question.policies) = (rules, policies.clone());
        }
        question.rules.set_time(moment.now);
        if has_changed || moment.is_whole != self.was_whole {
            (self.is_building, self.was_whole, self.awaited_by_all) = (true, moment.is_whole, moment.next_probe);
            self.mark_everyone(moment);
        }
        for count in 0..SLICE_VISITS {
            let Some(id) = self.people.timers.pop(moment.now) else { break };
            let person = &mut self.people[id];
            if count < SLICE_DECISIONS {
                self.mark(id, None, moment);
            } else if person.shown() == Shown::Nothing {
                person.set(Flags::CHECK_ADDITION, true);
                self.additions.sweep(moment);
            } else {
                // A sweep goes in slices, and so keeps no withdrawal waiting.
                person.set(Flags::CHECK_REMOVAL, true);
                self.removals.sweep(moment);
            }
        }
    }

    /// Makes the removals of the people who were marked one by one. Gives the number of records written.
    pub fn remove<S: Sink>(&mut self, view: &mut Reader, sink: &mut S, moment: Moment) -> Result<usize, ViewError> {
        let mut written = 0;
        while let Some((id, no_arrived)) = self.removals.pop(Probe::MAX) {
            if self.people[id].is(Flags::CHECK_REMOVAL) {
                let permit = if no_arrived.is_some() { Permit::RemoveAfterNo } else { Permit::Remove };
                let removed = self.settle(id, permit, view, sink, moment)?;
                if let Some(arrived) = no_arrived.filter(|_| removed > 0) {
                    sink.withdrawal_served(arrived);
                }
                written += removed;
            }
        }
        Ok(written)
    }

    /// Does one short slice of the rest of the work, and says whether there was any that it could do.
    pub fn work<S: Sink>(&mut self, view: &mut Reader, sink: &mut S, moment: Moment) -> Result<bool, ViewError> {
        // Expired consents are marked first, so that a million of them take one sweep and not a hundred.
        if self.next_timer().is_some_and(|due| due <= moment.now) {
            return Ok(true);
        }
        if self.removals.has_queue() {
            self.remove(view, sink, moment)?;
        } else if self.removals.is_sweeping(Probe::MAX) {
            self.sweep(Permit::Remove, view, sink, moment)?;
        } else if self.intake.is_busy() {
            self.take_in(moment);
            // A busy change topic brings rows at every step, which must not keep the additions from their turn.
            if !self.intake.is_busy() && !self.removals.is_sweeping(Probe::MAX) {
                self.remove(view, sink, moment)?;
                self.add_some(view, sink, moment)?;
            }
        } else {
            return self.add_some(view, sink, moment);
        }
        Ok(true)
    }

    /// Reads ahead for one addition that has to wait, and says whether there was one. It decides nothing.
    pub fn prefetch(&mut self, view: &mut Reader) -> Result<bool, ViewError> {
        let Some(id) = self.additions.preview() else { return Ok(false) };
        self.spellings(id).map_or(Ok(()), |spellings| view.warm(spellings.keys()))?;
        Ok(true)
    }

    fn add_some<S: Sink>(&mut self, view: &mut Reader, sink: &mut S, moment: Moment) -> Result<bool, ViewError> {
        let is_blocked = self.question.is_some() && (self.is_paused || self.encoder.is_none());
        let fresh = if self.question.is_some() { moment.fresh } else { Some(Probe::MAX) };
        let Some(fresh) = fresh.filter(|fresh| !is_blocked && *fresh >= self.awaited_by_all) else { return Ok(false) };
        let mut decided = 0;
        while let Some((id, _)) = (decided < SLICE_DECISIONS).then(|| self.additions.pop(fresh)).flatten() {
            decided += 1;
            if self.people[id].is(Flags::CHECK_ADDITION) {
                self.settle(id, Permit::Add, view, sink, moment)?;
            }
        }
        if self.additions.is_sweeping(fresh) {
            self.sweep(Permit::Add, view, sink, moment)?;
        } else if decided == 0 {
            return Ok(false);
        }
        self.is_building &= self.additions.is_sweeping(Probe::MAX);
        Ok(true)
    }

    fn sweep<S: Sink>(
        &mut self,
        permit: Permit,
        view: &mut Reader,
        sink: &mut S,
        moment: Moment,
    ) -> Result<(), ViewError> {
        let mut decided = 0;
        for _ in 0..SLICE_VISITS {
            let queue = if permit == Permit::Add { &mut self.additions } else { &mut self.removals };
            let Some(id) = queue.next_in_sweep(self.people.places()) else { break };
            if self.people[id].is(if permit == Permit::Add { Flags::CHECK_ADDITION } else { Flags::CHECK_REMOVAL }) {
                self.settle(id, permit, view, sink, moment)?;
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
        self.next_timer().into_iter().chain(self.question.as_ref()?.rules.first().next_change()).min()
    }

    /// The latest probe that an addition waits for.
    pub fn awaits_probe(&self) -> Option<Probe> {
        self.additions.newest()
    }
}
