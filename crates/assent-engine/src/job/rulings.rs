//! What is left out for the people who consent.

use std::collections::BTreeMap;

use assent_core::PurposeSet;
use hashbrown::HashMap;

use super::person_id::PersonId;
use crate::Ruling;

/// On each of one person's rows. By default all of them are in, and whole.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Rulings {
    /// In every row.
    pub withheld: PurposeSet,
    /// What a row lacks besides. It ends with the last row that lacks anything.
    by_row: Vec<Ruling>,
}

/// Only people who lack something are here.
#[derive(Default)]
pub struct RulingsByPerson {
    all: HashMap<PersonId, Rulings>,
    /// Rows, by why they are out.
    pub left_out: BTreeMap<&'static str, u64>,
}

impl Rulings {
    #[inline]
    pub fn withholding(withheld: PurposeSet) -> Self {
        Self { withheld, by_row: Vec::new() }
    }

    #[inline]
    pub fn get(&self, place: usize) -> Ruling {
        Ruling { out: None, withheld: self.withheld }.and(self.by_row.get(place).copied().unwrap_or_default())
    }

    /// From the first row on, without end.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = Ruling> {
        (0..).map(|place| self.get(place))
    }

    /// Rows must be set in their order.
    #[inline]
    pub fn set(&mut self, place: usize, ruling: Ruling) {
        let withheld = ruling.if_in().unwrap_or_default().without(self.withheld);
        if ruling.out.is_some() || withheld != PurposeSet::NONE {
            self.by_row.resize(place, Ruling::default());
            self.by_row.push(Ruling { withheld, ..ruling });
        }
    }

    /// What both allow.
    pub fn and(&self, other: &Self) -> Self {
        let mut both = Self::withholding(self.withheld | other.withheld);
        (0..self.by_row.len().max(other.by_row.len()))
            .for_each(|place| both.set(place, self.get(place).and(other.get(place))));
        both
    }
}

impl RulingsByPerson {
    #[inline]
    pub fn get(&self, id: PersonId) -> Option<&Rulings> {
        self.all.get(&id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (PersonId, &Rulings)> {
        self.all.iter().map(|(id, rulings)| (*id, rulings))
    }

    #[inline]
    pub fn take(&mut self, id: PersonId) -> Rulings {
        let old = if self.all.is_empty() { None } else { self.all.remove(&id) }.unwrap_or_default();
        self.count(&old, u64::wrapping_sub);
        old
    }

    /// The person must have none.
    #[inline]
    pub fn insert(&mut self, id: PersonId, rulings: Rulings) {
        if rulings.withheld != PurposeSet::NONE || !rulings.by_row.is_empty() {
            self.count(&rulings, u64::wrapping_add);
            self.all.insert(id, rulings);
        }
    }

    /// Adds those on the rows from `first` on, at a cost that does not grow with the rows before.
    pub fn append(&mut self, id: PersonId, first: usize, more: &Rulings) {
        self.count(more, u64::wrapping_add);
        for (place, ruling) in (first..).zip(&more.by_row) {
            self.all.entry(id).or_default().set(place, *ruling);
        }
    }

    #[inline]
    fn count(&mut self, rulings: &Rulings, step: fn(u64, u64) -> u64) {
        for why in rulings.by_row.iter().filter_map(|ruling| ruling.out) {
            let count = self.left_out.entry(why.as_str()).or_default();
            *count = step(*count, 1);
        }
    }
}
