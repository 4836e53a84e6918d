//! The people of one partition, with their rows and what is published of them.
//!
//! A job's memory is mostly here, so nothing is kept that can be worked out: a person's keys come from their rows.

use std::ops;

use assent_core::{Reason, Timestamp};
use assent_view::PersonKey;

use super::{
    index::Index,
    listing::{Found, Listing, Listings, ONLY_ABORTED},
    person_id::PersonId,
    timers::Timers,
};
use crate::spellings::Spellings;
use crate::{
    pages::{Pages, Spot},
    rows::PersonRows,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shown {
    Nothing,
    /// Exactly the observations of the person's rows under their rulings, but for rows that were just appended.
    Current,
    /// Those in the person's listing.
    Listed,
}

/// Eight bytes.
#[derive(Default)]
pub struct Person {
    rows: Option<Spot>,
    /// Why the rows are out, as of the last decision.
    reason: Option<Reason>,
    flags: Flags,
}

bitflags::bitflags! {
    #[derive(Clone, Copy, Default)]
    pub struct Flags: u8 {
        const CHECK_REMOVAL = 1;
        const CHECK_ADDITION = 1 << 1;
        /// Whether the latest snapshot of the source had the person: its meaning flips with each snapshot.
        const GENERATION = 1 << 2;
        /// Whether the reconciliation that is under way has found the person's records.
        const COMPARED = 1 << 6;
    }
}

/// Only `People` sets these, which keeps its counts and listings in step.
impl Flags {
    const KNOWN: Self = Self::from_bits_retain(1 << 3);
    const CURRENT: Self = Self::from_bits_retain(1 << 4);
    const LISTED: Self = Self::from_bits_retain(1 << 5);
}

#[derive(Default)]
pub struct People {
    places: Vec<Person>,
    vacant: Vec<PersonId>,
    index: Index,
    rows: Pages,
    listings: Listings,
    pub timers: Timers,
    pub counts: Counts,
}

#[derive(Default)]
pub struct Counts {
    pub observations: u64,
    /// Those of them that only a consumer with `read_uncommitted` has.
    pub only_aborted: u64,
    /// Rows, by `Reason`.
    pub left_out: [u64; Reason::ALL.len()],
    /// People with rows, and those of them who have any event.
    pub with_rows: u64,
    pub known: u64,
}

impl Person {
    pub fn has_rows(&self) -> bool {
        self.rows.is_some()
    }

    pub fn shown(&self) -> Shown {
        match (self.is(Flags::CURRENT), self.is(Flags::LISTED)) {
            (true, _) => Shown::Current,
            (_, true) => Shown::Listed,
            _ => Shown::Nothing,
        }
    }

    pub fn is(&self, flag: Flags) -> bool {
        self.flags.contains(flag)
    }

    pub fn set(&mut self, flag: Flags, value: bool) {
        self.flags.set(flag, value);
    }

    fn set_shown(&mut self, shown: Shown) {
        self.set(Flags::CURRENT, shown == Shown::Current);
        self.set(Flags::LISTED, shown == Shown::Listed);
    }
}

impl People {
    pub fn with_found(found: Found) -> Self {
        let mut people = Self::default();
        people.reserve(found.0.places());
        for (person, listing) in (0..found.0.places()).filter_map(|place| found.0.get(PersonId::at(place))) {
            let id = people.insert(person);
            people[id].set_shown(Shown::Listed);
            people.counts.observations += listing.iter().count() as u64;
            people.counts.only_aborted += listing.iter().filter(|(_, digest)| *digest == ONLY_ABORTED).count() as u64;
        }
        Self { listings: found.0, ..people }
    }

    /// Makes room for `total` people in all.
    pub fn reserve(&mut self, total: usize) {
        self.places.reserve_exact(total.saturating_sub(self.places.len()));
        self.index.reserve(total);
    }

    pub fn places(&self) -> usize {
        self.places.len()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Person> {
        self.places.iter_mut()
    }

    /// The people who have this key, and now and then another.
    #[inline]
    pub fn near(&self, key: PersonKey) -> impl Iterator<Item = PersonId> {
        self.index.get(key)
    }

    /// With no spellings it is the place of the records that name nobody.
    #[inline]
    pub fn insert(&mut self, spellings: Option<Spellings>) -> PersonId {
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.places.push(Person::default());
            PersonId::at(self.places.len() - 1)
        });
        self.index.insert(id, spellings);
        id
    }

    /// Forgets a person who has no rows and of whom nothing is shown. `spellings` are from before that was so.
    #[inline]
    pub fn release_if_empty(&mut self, id: PersonId, spellings: Option<Spellings>) {
        if let Some(spellings) = spellings.filter(|_| !self[id].has_rows() && self[id].shown() == Shown::Nothing) {
            self.index.remove(id, spellings);
            self.set_timer(id, None);
            self[id] = Person::default();
            self.vacant.push(id);
        }
    }

    #[inline]
    pub fn rows(&self, id: PersonId) -> PersonRows<'_> {
        self[id].rows.map(|spot| PersonRows::read(self.rows.get(spot))).unwrap_or_default()
    }

    pub fn set_rows(&mut self, id: PersonId, rows: PersonRows<'_>) {
        let spot = (rows.count > 0).then(|| rows.store(|parts| self.rows.put(parts)));
        self.point_at(id, spot);
    }

    pub fn append_rows(&mut self, id: PersonId, rows: PersonRows<'_>) {
        let Some(spot) = self[id].rows else { return self.set_rows(id, rows) };
        self.tally(id, u64::wrapping_sub);
        self[id].rows = Some(rows.append_to(&mut self.rows, spot));
        self.tally(id, u64::wrapping_add);
    }

    /// Takes a snapshot's pages for its own if nobody has rows, which saves a copy. Else it gives them back.
    pub fn adopt(&mut self, pages: Pages) -> Option<Pages> {
        if self.counts.with_rows > 0 {
            return Some(pages);
        }
        self.rows = pages;
        None
    }

    /// The rows at a spot of the adopted pages.
    #[inline]
    pub fn adopted(&self, spot: Spot) -> PersonRows<'_> {
        PersonRows::read(self.rows.get(spot))
    }

    /// Makes the rows at a spot of its own pages the person's.
    #[inline]
    pub fn point_at(&mut self, id: PersonId, spot: Option<Spot>) {
        self.tally(id, u64::wrapping_sub);
        if let Some(old) = std::mem::replace(&mut self[id].rows, spot) {
            self.rows.remove(old);
        }
        self.tally(id, u64::wrapping_add);
    }

    #[inline]
    pub fn set_decision(&mut self, id: PersonId, reason: Reason, is_known: bool) {
        self.tally(id, u64::wrapping_sub);
        self[id].reason = Some(reason).filter(|reason| *reason != Reason::Given);
        self[id].set(Flags::KNOWN, is_known);
        self.tally(id, u64::wrapping_add);
    }

    #[inline]
    pub fn set_timer(&mut self, id: PersonId, due: Option<Timestamp>) {
        self.timers.set(id, due, self.places.len());
    }

    /// Whose records they are, and the records.
    #[inline]
    pub fn listing(&self, id: PersonId) -> Option<(Option<Spellings>, Listing<&[u8]>)> {
        self.listings.get(id)
    }

    /// Notes that the partition shows exactly these records of the person.
    pub fn show(&mut self, id: PersonId, spellings: Option<Spellings>, listing: &Listing) {
        self.listings.remove(id);
        self[id].set_shown(if listing.is_empty() { Shown::Nothing } else { Shown::Listed });
        if !listing.is_empty() {
            self.listings.insert(id, spellings, listing);
        }
    }

    /// Notes that the partition shows exactly the observations of the person's rows.
    #[inline]
    pub fn show_rows(&mut self, id: PersonId) {
        self.listings.remove(id);
        self[id].set_shown(Shown::Current);
    }

    #[inline]
    fn tally(&mut self, id: PersonId, step: fn(u64, u64) -> u64) {
        let Person { rows: Some(_), reason, flags } = self[id] else { return };
        self.counts.with_rows = step(self.counts.with_rows, 1);
        self.counts.known = step(self.counts.known, flags.contains(Flags::KNOWN).into());
        if let Some(reason) = reason {
            self.counts.left_out[reason as usize] =
                step(self.counts.left_out[reason as usize], self.rows(id).count as u64);
        }
    }
}

impl ops::Index<PersonId> for People {
    type Output = Person;

    fn index(&self, id: PersonId) -> &Person {
        &self.places[id.place()]
    }
}

impl ops::IndexMut<PersonId> for People {
    fn index_mut(&mut self, id: PersonId) -> &mut Person {
        &mut self.places[id.place()]
    }
}
