//! The names under which only a no counts: the addresses that a row publishes, and its person's shared spellings.

use assent_core::{Act, PurposeSet, Subject, Timestamp, links::Reach};
use assent_cube::Cube;
use assent_view::{Keyer, Linked, PersonKey, PurposeTag, Reader, ViewError};

use super::{
    listing::{Listing, is_email},
    person_id::PersonId,
    rulings::Rulings,
};
use crate::{
    judge::{Evidence, Judge},
    rows::PersonRows,
    spellings::{Spellings, Tag},
};

const UNSORTED: usize = 512;
/// So many changed people are not worth making the index anew.
const TOLERABLE_CHANGES: usize = 4096;

/// From such a name to the people who may have it. Sorted runs, unlike a hash table, cost nothing extra where a million
/// rows share one address. Nothing is ever taken out: an entry that is out of date only causes a needless check.
#[derive(Default)]
pub struct OtherNames {
    /// Each is less than half as long as the one before.
    runs: Vec<Vec<(Tag, PersonId)>>,
    unsorted: Vec<(Tag, PersonId)>,
    changes: usize,
}

impl OtherNames {
    pub fn insert(&mut self, key: PersonKey, id: PersonId) {
        self.unsorted.push((Tag::of(key), id));
        if self.unsorted.len() == UNSORTED {
            let mut run = std::mem::replace(&mut self.unsorted, Vec::with_capacity(UNSORTED));
            run.sort_unstable();
            while let Some(mut longer) = self.runs.pop_if(|last| last.len() < 2 * run.len()) {
                longer.reserve_exact(run.len());
                longer.append(&mut run);
                // This sort finds the two runs, and merges them.
                longer.sort();
                longer.dedup();
                run = longer;
            }
            self.runs.push(run);
        }
    }

    pub fn people(&self, key: PersonKey) -> impl Iterator<Item = PersonId> {
        let tag = Tag::of(key);
        let in_runs = self.runs.iter().flat_map(move |run| {
            run[run.partition_point(|(own, _)| *own < tag)..].iter().take_while(move |(own, _)| *own == tag)
        });
        in_runs.chain(self.unsorted.iter().filter(move |(own, _)| *own == tag)).map(|(_, id)| *id)
    }

    /// Notes that a person's rows have changed. Once many entries may be out of date it empties itself, and says so.
    pub fn empties_after_change(&mut self, people: usize) -> bool {
        self.changes += usize::from(!self.runs.is_empty());
        let is_due = self.changes > people + TOLERABLE_CHANGES;
        if is_due {
            *self = Self::default();
        }
        is_due
    }
}

/// One person's events in the view. Each other name that is asked for is indexed, so that a later no finds the person.
pub struct InView<'a, 'v> {
    view: &'a mut Reader<'v>,
    keyer: Keyer,
    purpose: PurposeTag,
    id: PersonId,
    own: Spellings,
    linked: Option<&'a Linked>,
    index: &'a mut OtherNames,
}

impl<'a, 'v> InView<'a, 'v> {
    #[inline]
    pub fn new(
        view: &'a mut Reader<'v>,
        (keyer, purpose): (Keyer, PurposeTag),
        (id, own, linked): (PersonId, Spellings, Option<&'a Linked>),
        index: &'a mut OtherNames,
    ) -> Self {
        Self { view, keyer, purpose, id, own, linked, index }
    }

    /// For a person who consents, though not to what is `withheld`.
    #[inline]
    pub fn rulings_on_rows(
        &mut self,
        (judge, withheld): (&Judge<'_>, PurposeSet),
        (cube, rows): (&Cube, PersonRows<'_>),
        scratch: &mut String,
    ) -> Result<Rulings, ViewError> {
        let mut rulings = Rulings::withholding(withheld);
        for (place, row) in rows.iter(cube.columns().len()).enumerate() {
            rulings.set(place, judge.row((cube, row), self, scratch)?);
        }
        Ok(rulings)
    }

    /// The same for the records of their listing, which may have outlived their rows.
    #[inline]
    pub fn rulings_on_records(
        &mut self,
        (judge, withheld): (&Judge<'_>, PurposeSet),
        listing: Listing<&[u8]>,
    ) -> Result<Rulings, ViewError> {
        let mut rulings = Rulings::withholding(withheld);
        for (place, entry) in listing.entries().enumerate() {
            let collected = entry.kept().collected();
            let mut ruling = judge.as_collected(collected, self)?;
            for name in entry.other_names_by_kind() {
                ruling = ruling
                    .and(self.with_noes_under_key(name, |acts| judge.ruling(acts, collected))?.unwrap_or_default());
            }
            rulings.set(place, ruling);
        }
        Ok(rulings)
    }

    #[inline]
    fn with_noes_under_key<R>(
        &mut self,
        (name, is_email): (PersonKey, bool),
        visit: impl FnOnce(&[Act<'_>]) -> R,
    ) -> Result<Option<R>, ViewError> {
        self.note(name);
        // With millions of noes under ids, the filter for any name lets most look-ups through to the disk.
        if is_email && !self.view.view().may_have_no_under_email(name) {
            return Ok(None);
        }
        self.view.with_noes_under(name, (self.own.keys(), self.linked), self.purpose, visit)
    }

    #[inline]
    fn note(&mut self, name: PersonKey) {
        if !self.own.keys().contains(&name) {
            self.index.insert(name, self.id);
        }
    }
}

impl Evidence for InView<'_, '_> {
    type Error = ViewError;

    #[inline]
    fn reach(&self) -> Option<&Reach> {
        self.linked.map(|linked| &linked.reach)
    }

    #[inline]
    fn with_acts<R>(&mut self, visit: impl FnOnce(&[Act<'_>], bool) -> R) -> Result<R, ViewError> {
        match self.linked {
            Some(linked) => Ok(visit(&linked.history(Some(self.purpose)).acts, true)),
            None => self.view.with_acts(self.own.keys(), self.purpose, visit),
        }
    }

    fn with_recent_acts<R>(
        &mut self,
        visit: impl FnOnce(&[Act<'_>], Timestamp) -> Option<R>,
    ) -> Result<Option<R>, ViewError> {
        self.view.with_recent_acts(self.own.keys(), self.purpose, visit)
    }

    #[inline]
    fn with_noes_under<R>(
        &mut self,
        name: &Subject<'_>,
        visit: impl FnOnce(&[Act<'_>]) -> R,
    ) -> Result<Option<R>, ViewError> {
        self.with_noes_under_key((self.keyer.key(name), is_email(name)), visit)
    }
}

#[cfg(test)]
mod tests {
    use assent_view::View;

    use super::*;

    #[test]
    fn everyone_with_a_name_is_found_and_repeats_take_no_room() {
        let keyer = View::in_memory().keyer();
        let key = |place: usize| keyer.key(&Subject::new(format!("{}@example.org", place % 1000)).unwrap());
        let mut index = OtherNames::default();
        (0..30_000).map(|count| count % 3000).for_each(|place| index.insert(key(place), PersonId::at(place)));
        for place in 0..3000 {
            assert!(index.people(key(place)).any(|id| id == PersonId::at(place)));
        }
        assert!(index.runs.iter().map(Vec::len).sum::<usize>() <= 2 * 3000);
    }
}
