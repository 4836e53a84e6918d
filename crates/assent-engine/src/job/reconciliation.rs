//! Compares what a job takes its partition to hold with a read-back that was made while the job went on.
//!
//! It changes nothing. Whoever was written to meanwhile is left out, since the read-back may or may not show that.

use hashbrown::HashSet;

use super::{
    Job, SLICE_DECISIONS, SLICE_VISITS,
    listing::{Found, Listing},
    people::{Flags, Shown},
    person_id::PersonId,
};
use crate::spellings::Spellings;

#[derive(Default)]
pub(super) struct Reconciliation {
    pub written: HashSet<Option<Spellings>>,
    found: Option<Found>,
    /// The next place among the people who were found, and then among the job's.
    next_found: usize,
    next_own: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Unfinished,
    Same,
    Different,
}

impl Job {
    /// All that the job has written must be committed before the read-back begins.
    pub fn begin_reconciliation(&mut self) {
        self.reconciliation = Some(Reconciliation::default());
    }

    pub fn is_reconciling(&self) -> bool {
        self.reconciliation.is_some()
    }

    pub fn compare_with(&mut self, found: Found) {
        if let Some(reconciliation) = &mut self.reconciliation {
            reconciliation.found = Some(found);
        }
    }

    /// Compares a slice. `None` while there is no read-back to compare with.
    pub fn compare(&mut self) -> Option<Comparison> {
        let mut state = self.reconciliation.take_if(|state| state.found.is_some())?;
        let outcome = match self.compare_found(&mut state) {
            Comparison::Same => self.look_for_missing(&mut state),
            other => other,
        };
        self.reconciliation = (outcome == Comparison::Unfinished).then_some(state);
        Some(outcome)
    }

    fn compare_found(&mut self, state: &mut Reconciliation) -> Comparison {
        let Some(Found(found)) = &state.found else { return Comparison::Unfinished };
        let slice = state.next_found..found.places().min(state.next_found + SLICE_DECISIONS);
        state.next_found = slice.end;
        for (person, records) in slice.filter_map(|place| found.get(PersonId::at(place))) {
            if state.written.contains(&person) {
                continue;
            }
            let id = person.and_then(|own| self.people.near(own.term()).find(|id| self.spellings(*id) == person));
            let Some(id) = id.filter(|id| self.shown_records(*id).borrowed().has_same_records(records)) else {
                return Comparison::Different;
            };
            self.people[id].set(Flags::COMPARED, true);
        }
        if state.next_found < found.places() { Comparison::Unfinished } else { Comparison::Same }
    }

    fn look_for_missing(&mut self, state: &mut Reconciliation) -> Comparison {
        let mut looked_at = 0;
        for _ in 0..SLICE_VISITS {
            if state.next_own == self.people.places() {
                return Comparison::Same;
            } else if looked_at == SLICE_DECISIONS {
                break;
            }
            let id = PersonId::at(state.next_own);
            state.next_own += 1;
            if !self.people[id].is(Flags::COMPARED) && self.people[id].shown() != Shown::Nothing {
                looked_at += 1;
                if !state.written.contains(&self.spellings(id)) && !self.shown_records(id).is_empty() {
                    return Comparison::Different;
                }
            }
            self.people[id].set(Flags::COMPARED, false);
        }
        Comparison::Unfinished
    }

    fn shown_records(&mut self, id: PersonId) -> Listing {
        match self.people.listing(id) {
            Some((_, listing)) => listing.to_owned(),
            None if self.people[id].shown() == Shown::Current => {
                let rulings = self.rulings.get(id).cloned().unwrap_or_default();
                self.listing_of_shown_rows(id, &rulings, false)
            }
            None => Listing::default(),
        }
    }
}
