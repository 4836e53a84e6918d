//! Takes in source rows, a slice at a time, and marks the people whose rows have changed.

use std::{collections::VecDeque, sync::Arc};

use assent_cube::Encoder;

use super::{
    Job, Moment, SLICE_VISITS,
    people::{Flags, Shown},
    person_id::PersonId,
};
use crate::spellings::Spellings;
use crate::{
    pages::{Pages, Spot},
    rows::{Boundary, PersonRows, SourcePerson},
    snapshot::Delivery,
};

const SLICE_PEOPLE: usize = 1024;

#[derive(Default)]
pub struct Intake {
    /// Who of a snapshot is yet to come, and the pages of their rows unless the job has adopted those.
    snapshot: (VecDeque<Spot>, Option<Pages>),
    changes: VecDeque<SourcePerson>,
    /// After a snapshot: how far the search for people who were not in it has come.
    pruning: Option<usize>,
    generation: bool,
    /// Whether the rows that the job holds are the source's whole content.
    pub is_complete: bool,
    /// When the rows that are being taken in were delivered.
    pub since: Option<Moment>,
    /// It replaces the job's once the rows are in.
    encoder: Option<Arc<Encoder>>,
}

/// For a person of whom rows are shown, and who has got further ones.
#[derive(Clone, Copy)]
pub struct Appended {
    /// Where those begin. They are not shown yet.
    pub from: Boundary,
    /// Whether nothing has happened that bears on the earlier rows, which then need no second look.
    pub is_all_that_is_due: bool,
}

impl Intake {
    pub fn is_busy(&self) -> bool {
        self.since.is_some()
    }
}

impl Job {
    /// Whether [`deliver`](Self::deliver) may be called. Until then the feed keeps only its newest snapshot.
    pub fn wants_rows(&self) -> bool {
        self.question.is_some() && !self.intake.is_busy()
    }

    pub fn deliver(&mut self, delivery: Delivery, moment: Moment) {
        match delivery.snapshot {
            Some(snapshot) => {
                self.people.reserve(snapshot.people.len());
                self.intake.snapshot = (snapshot.people.into(), self.people.adopt(snapshot.pages));
                self.intake.generation = !self.intake.generation;
                self.intake.pruning = Some(0);
            }
            // Changes that were meant for the job before this one. A snapshot is on its way.
            None if !self.intake.is_complete => return,
            None => {}
        }
        self.intake.changes = delivery.changes.into();
        self.intake.since = Some(moment);
        self.intake.encoder = Some(delivery.encoder);
        self.faults = delivery.faults;
    }

    pub(super) fn take_in(&mut self, moment: Moment) {
        let (mut people, pages) = std::mem::take(&mut self.intake.snapshot);
        for spot in people.drain(..people.len().min(SLICE_PEOPLE)) {
            self.take_from_snapshot(spot, pages.as_ref(), moment);
        }
        if !people.is_empty() {
            self.intake.snapshot = (people, pages);
            return;
        }
        for _ in 0..SLICE_PEOPLE {
            let Some(person) = self.intake.changes.pop_front() else { break };
            let id = self.find_or_insert(person.spellings, None);
            match person.is_appended {
                true => self.append_rows(id, person.rows(), moment),
                false => self.change_rows(id, Some(person.spellings), person.rows(), moment),
            }
        }
        if !self.intake.changes.is_empty() {
            return;
        }
        if let Some(start) = self.intake.pruning.filter(|_| self.intake.is_complete) {
            let end = self.people.places().min(start + SLICE_VISITS);
            for id in (start..end).map(PersonId::at) {
                if self.people[id].has_rows() && self.people[id].is(Flags::GENERATION) != self.intake.generation {
                    self.change_rows(id, self.spellings(id), PersonRows::default(), moment);
                }
            }
            if end < self.people.places() {
                self.intake.pruning = Some(end);
                return;
            }
        }
        let since = self.intake.since.unwrap_or(moment);
        let was_complete = self.intake.is_complete;
        self.encoder = self.intake.encoder.take();
        self.intake = Intake { generation: self.intake.generation, is_complete: true, ..Intake::default() };
        if !was_complete {
            // Only now can it be told which of the records that were found have no row.
            self.mark_everyone(since);
        }
    }

    /// With no `pages`, the job has adopted them, and so nobody had rows before.
    #[inline]
    fn take_from_snapshot(&mut self, spot: Spot, pages: Option<&Pages>, moment: Moment) {
        let offered = pages.map(|pages| PersonRows::read(pages.get(spot)));
        let Some(spellings) = self.spellings_in(offered.unwrap_or_else(|| self.people.adopted(spot))) else { return };
        let id = self.find_or_insert(spellings, offered);
        match offered {
            Some(rows) => self.change_rows(id, Some(spellings), rows, moment),
            None => {
                self.people[id].set(Flags::GENERATION, self.intake.generation);
                self.people.point_at(id, Some(spot));
                self.mark_if_complete(id, moment);
            }
        }
    }

    fn change_rows(&mut self, id: PersonId, spellings: Option<Spellings>, rows: PersonRows<'_>, moment: Moment) {
        self.people[id].set(Flags::GENERATION, self.intake.generation);
        if self.people.rows(id) != rows {
            if self.people[id].shown() == Shown::Current {
                self.list_what_is_shown(id, spellings);
            }
            self.rulings.take(id);
            self.people.set_rows(id, rows);
            self.forget_findings(id);
            let places = self.people.places();
            if self.other_names.empties_after_change(places) | self.linked_names.empties_after_change(places) {
                self.mark_everyone(moment);
            }
            self.mark_if_complete(id, moment);
        }
        self.people.release_if_empty(id, spellings);
    }

    /// Neither this nor the addition that follows costs more for a person with many rows.
    fn append_rows(&mut self, id: PersonId, rows: PersonRows<'_>, moment: Moment) {
        let from = self.people.rows(id).end();
        self.people.append_rows(id, rows);
        let person = &mut self.people[id];
        person.set(Flags::GENERATION, self.intake.generation);
        if person.shown() != Shown::Current {
            return self.mark_if_complete(id, moment);
        }
        self.appended.entry(id).or_insert(Appended { from, is_all_that_is_due: !person.is(Flags::CHECK_ADDITION) });
        person.set(Flags::CHECK_ADDITION, true);
        self.awaited.insert(id, moment.next_probe);
        self.additions.push(id, moment, None);
    }

    /// After the first snapshot everybody is marked anyway.
    fn mark_if_complete(&mut self, id: PersonId, moment: Moment) {
        if self.intake.is_complete {
            self.mark(id, None, moment);
        }
    }

    /// Equal `rows` are the same person's, which saves working out the keys.
    #[inline]
    fn find_or_insert(&mut self, spellings: Spellings, rows: Option<PersonRows<'_>>) -> PersonId {
        let is_same = |id: &PersonId| rows == Some(self.people.rows(*id)) || self.spellings(*id) == Some(spellings);
        let known = self.people.near(spellings.term()).find(is_same);
        known.unwrap_or_else(|| {
            let id = self.people.insert(Some(spellings));
            // The place may have been someone's who still waited for a probe.
            self.awaited.remove(&id);
            id
        })
    }

    /// `None` for a vacant place, and for the records that name nobody.
    #[inline]
    pub(super) fn spellings(&self, id: PersonId) -> Option<Spellings> {
        self.people.listing(id).map_or_else(|| self.spellings_in(self.people.rows(id)), |(spellings, _)| spellings)
    }

    #[inline]
    fn spellings_in(&self, rows: PersonRows<'_>) -> Option<Spellings> {
        let cube = self.cube.as_ref()?;
        let first = rows.first(cube.columns().len())?;
        Spellings::of_row(cube, self.keyer, first, &mut self.workspace.subject.borrow_mut())
    }
}
