//! Takes in source rows, a slice at a time, and marks the people whose rows have changed.

use std::{collections::VecDeque, sync::Arc};

use assent_core::Row;
use assent_cube::Encoder;

use super::{
    Job, Moment, SLICE_VISITS,
    listing::{Listing, digest},
    people::{PersonId, Shown},
};
use crate::feed::{Delivery, SourcePerson};

const SLICE_PEOPLE: usize = 1024;

#[derive(Default)]
pub struct Intake {
    incoming: VecDeque<SourcePerson>,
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
        if !delivery.is_snapshot && !self.intake.is_complete {
            // Changes that were meant for the job before this one. A snapshot is on its way.
            return;
        }
        if delivery.is_snapshot {
            self.people.reserve(delivery.people.len());
            self.intake.generation = !self.intake.generation;
            self.intake.pruning = Some(0);
        }
        self.intake.incoming = delivery.people.into();
        self.intake.since = Some(moment);
        self.intake.encoder = Some(delivery.encoder);
        self.faults = delivery.faults;
    }

    pub(super) fn take_in(&mut self, moment: Moment) {
        for _ in 0..SLICE_PEOPLE {
            let Some(SourcePerson { spellings, rows, row_count }) = self.intake.incoming.pop_front() else { break };
            let id = self.people.find(spellings).unwrap_or_else(|| self.people.insert(Some(spellings)));
            self.people[id].generation = self.intake.generation;
            self.set_rows(id, rows, row_count, moment);
        }
        if self.intake.incoming.len() < self.intake.incoming.capacity() / 3 {
            self.intake.incoming.shrink_to_fit();
        }
        if !self.intake.incoming.is_empty() {
            return;
        }
        if let Some(start) = self.intake.pruning.filter(|_| self.intake.is_complete) {
            let end = self.people.places().min(start + SLICE_VISITS);
            for id in (start..end).map(PersonId::at) {
                if self.people[id].row_count > 0 && self.people[id].generation != self.intake.generation {
                    self.set_rows(id, Box::default(), 0, moment);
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

    fn set_rows(&mut self, id: PersonId, rows: Box<str>, row_count: u32, moment: Moment) {
        if self.people[id].rows != rows {
            if self.people[id].shown == Shown::Current {
                let listing = self.listing_of_rows(id);
                self.people.listings.insert(id, listing);
                self.people[id].shown = Shown::Listed;
            }
            self.people.update(id, |person| (person.rows, person.row_count) = (rows, row_count));
            if self.intake.is_complete {
                self.mark(id, None, moment);
            }
        }
        self.people.release_if_empty(id);
    }

    /// The records that the person's present rows make.
    pub(super) fn listing_of_rows(&mut self, id: PersonId) -> Listing {
        let mut listing = Listing::default();
        if let Some((cube, encoder)) = self.cube.as_ref().zip(self.encoder.as_ref()) {
            for row in Row::split(&self.people[id].rows, cube.columns().len()) {
                encoder.encode(row, &mut self.workspace.scratch, &mut |key, value| listing.push(key, digest(value)));
            }
        }
        listing
    }
}
