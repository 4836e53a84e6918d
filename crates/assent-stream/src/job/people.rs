//! The people of one partition, with their rows and what is published of them.

use std::ops::{Index, IndexMut};

use assent_core::{Reason, Subject, Timestamp};
use assent_view::{Keyer, PersonKey};
use hashbrown::{HashMap, HashTable};

use super::listing::{Found, Listing};
use crate::watch::Probe;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PersonId(u32);

/// The keys of a row's person: first the bare value's, which picks the slot, then the term's. They may be equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Spellings([PersonKey; 2]);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shown {
    Nothing,
    /// Exactly the observations of the person's present rows.
    Current,
    /// Those in the person's listing.
    Listed,
}

pub struct Person {
    /// `None` for a vacant place, and for the records that name nobody.
    pub spellings: Option<Spellings>,
    /// Packed end to end.
    pub rows: Box<str>,
    pub row_count: u32,
    /// When the person's timer is due.
    pub timer: Timestamp,
    /// The probe that must be reached before anything of the person is added.
    pub needs: Probe,
    pub shown: Shown,
    /// Why the rows are out, as of the last decision.
    pub reason: Option<Reason>,
    pub is_known: bool,
    pub to_review: bool,
    pub to_fill: bool,
    /// Whether the latest snapshot of the source had the person: it flips with each snapshot.
    pub generation: bool,
}

#[derive(Default)]
pub struct People {
    places: Vec<Person>,
    vacant: Vec<PersonId>,
    /// Each of a person's keys leads to them, with some bits of it to skip the others by. One key may lead to several.
    index: HashTable<(u32, PersonId)>,
    pub listings: HashMap<PersonId, Listing>,
    pub counts: Counts,
}

#[derive(Default)]
pub struct Counts {
    pub observations: u64,
    /// Rows, by `Reason`.
    pub left_out: [u64; Reason::ALL.len()],
    /// People with rows, and those of them who have any event.
    pub with_rows: u64,
    pub known: u64,
}

impl PersonId {
    pub fn at(place: usize) -> Self {
        Self(place as u32)
    }
}

impl Spellings {
    #[inline]
    pub fn new(keyer: Keyer, term: &Subject<'_>, bare: Option<&Subject<'_>>) -> Self {
        let term = keyer.key(term);
        Self([bare.map_or(term, |bare| keyer.key(bare)), term])
    }

    #[inline]
    pub fn keys(&self) -> &[PersonKey] {
        if self.0[0] == self.0[1] { &self.0[..1] } else { &self.0 }
    }

    pub fn slot(&self, slots: u16) -> u16 {
        self.0[0].slot(slots)
    }
}

fn tag(key: PersonKey) -> u32 {
    (key.fingerprint() >> 32) as u32
}

fn spread(tag: u32) -> u64 {
    (u64::from(tag) << 32) | u64::from(tag.rotate_left(7).wrapping_mul(0x9e37_79b1) >> 1)
}

impl Person {
    fn new(spellings: Option<Spellings>) -> Self {
        Self {
            spellings,
            rows: Box::default(),
            row_count: 0,
            timer: Timestamp::MAX,
            needs: Probe::MIN,
            shown: Shown::Nothing,
            reason: None,
            is_known: false,
            to_review: false,
            to_fill: false,
            generation: false,
        }
    }
}

impl People {
    pub fn with_found(found: Found) -> Self {
        let mut people = Self::default();
        people.reserve(found.0.len());
        people.listings.reserve(found.0.len());
        for (spellings, listing) in found.0 {
            let id = people.insert(spellings);
            people[id].shown = Shown::Listed;
            people.counts.observations += listing.iter().count() as u64;
            people.listings.insert(id, listing);
        }
        people
    }

    /// Makes room for `total` people in all.
    pub fn reserve(&mut self, total: usize) {
        let more = total.saturating_sub(self.places.len());
        self.places.reserve_exact(more);
        self.index.reserve(2 * more, |(tag, _)| spread(*tag));
    }

    pub fn places(&self) -> usize {
        self.places.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Person> {
        self.places.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Person> {
        self.places.iter_mut()
    }

    #[inline]
    pub fn with_key(&self, key: PersonKey) -> impl Iterator<Item = PersonId> {
        let has_key = move |id: &PersonId| self[*id].spellings.is_some_and(|spellings| spellings.0.contains(&key));
        self.index
            .iter_hash(spread(tag(key)))
            .filter(move |(own, _)| *own == tag(key))
            .map(|(_, id)| *id)
            .filter(has_key)
    }

    #[inline]
    pub fn find(&self, spellings: Spellings) -> Option<PersonId> {
        self.with_key(spellings.0[1]).find(|&id| self[id].spellings == Some(spellings))
    }

    #[inline]
    pub fn insert(&mut self, spellings: Option<Spellings>) -> PersonId {
        let id = self.vacant.pop().unwrap_or(PersonId::at(self.places.len()));
        match self.places.get_mut(id.0 as usize) {
            Some(place) => *place = Person::new(spellings),
            None => self.places.push(Person::new(spellings)),
        }
        for &key in spellings.iter().flat_map(Spellings::keys) {
            self.index.insert_unique(spread(tag(key)), (tag(key), id), |(tag, _)| spread(*tag));
        }
        id
    }

    /// Forgets a person who has no rows and of whom nothing is shown.
    pub fn release_if_empty(&mut self, id: PersonId) {
        let person = &self[id];
        let Some(spellings) = person.spellings.filter(|_| person.row_count == 0 && person.shown == Shown::Nothing)
        else {
            return;
        };
        for &key in spellings.keys() {
            if let Ok(entry) = self.index.find_entry(spread(tag(key)), |entry| *entry == (tag(key), id)) {
                entry.remove();
            }
        }
        self[id] = Person::new(None);
        self.vacant.push(id);
    }

    /// Changes a person's rows or their decision, and keeps the counts in step.
    #[inline]
    pub fn update(&mut self, id: PersonId, change: impl FnOnce(&mut Person)) {
        let person = &mut self.places[id.0 as usize];
        self.counts.tally(person, u64::wrapping_sub);
        change(person);
        self.counts.tally(person, u64::wrapping_add);
    }
}

impl Counts {
    #[inline]
    fn tally(&mut self, person: &Person, step: fn(u64, u64) -> u64) {
        if person.row_count > 0 {
            self.with_rows = step(self.with_rows, 1);
            self.known = step(self.known, person.is_known.into());
            if let Some(reason) = person.reason {
                self.left_out[reason as usize] = step(self.left_out[reason as usize], person.row_count.into());
            }
        }
    }
}

impl Index<PersonId> for People {
    type Output = Person;

    fn index(&self, id: PersonId) -> &Person {
        &self.places[id.0 as usize]
    }
}

impl IndexMut<PersonId> for People {
    fn index_mut(&mut self, id: PersonId) -> &mut Person {
        &mut self.places[id.0 as usize]
    }
}
