//! The names under which only a no counts: the addresses that a row publishes, and its person's shared spellings.

use assent_core::{Reason, Row, Subject};
use assent_view::{PersonKey, Reader, ViewError};

use super::{
    Job,
    people::PersonId,
    spellings::{Spellings, Tag},
};

const UNSORTED: usize = 512;
/// So many changed people are not worth making the index anew.
const TOLERABLE_CHANGES: usize = 4096;

/// From such a name to the people who may have it. Sorted runs, unlike a hash table, cost nothing extra where a million
/// rows share one address. Nothing is ever taken out: an entry that is out of date only causes a needless review.
#[derive(Default)]
pub struct OtherNames {
    /// Each is less than half as long as the one before.
    runs: Vec<Vec<(Tag, PersonId)>>,
    unsorted: Vec<(Tag, PersonId)>,
    changes: usize,
}

impl OtherNames {
    fn insert(&mut self, key: PersonKey, id: PersonId) {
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

/// The other names under which a no outvotes a person's yes, in key order.
pub type Objections = Vec<(PersonKey, Reason)>;

pub fn objection(objections: &Objections, name: PersonKey) -> Option<Reason> {
    objections.binary_search_by_key(&name, |(own, _)| *own).ok().map(|place| objections[place].1)
}

impl Job {
    /// For a person who consents. It also has the job look at them again when a no comes under any of their other names.
    pub(super) fn objections(
        &mut self,
        id: PersonId,
        own: Spellings,
        view: &mut Reader,
    ) -> Result<Objections, ViewError> {
        let (Some(question), Some(cube)) = (&self.question, &self.cube) else { return Ok(Vec::new()) };
        let mut names = std::mem::take(&mut self.workspace.names);
        names.clear();
        for row in Row::split(self.people.rows(id).text(), cube.columns().len()) {
            self.other_names_of(row, |name| names.push(name));
        }
        for entry in self.people.listing(id).into_iter().flat_map(|(_, listing)| listing.entries()) {
            names.extend(entry.other_names());
        }
        names.sort_unstable();
        names.dedup();
        let mut objections = Vec::new();
        for &name in names.iter().filter(|name| !own.keys().contains(name)) {
            self.other_names.insert(name, id);
            let reason =
                view.with_noes_under(name, own.keys(), question.purpose, |acts| question.rule.decide(acts).reason)?;
            objections.extend(reason.filter(|reason| *reason != Reason::Given).map(|reason| (name, reason)));
        }
        self.workspace.names = names;
        Ok(objections)
    }

    /// Why the row stays out although its person consents, if it does.
    pub(super) fn objection_to(&self, row: Row<'_>, objections: &Objections) -> Option<Reason> {
        let mut found = None;
        if !objections.is_empty() {
            self.other_names_of(row, |name| found = found.or(objection(objections, name)));
        }
        found
    }

    #[inline]
    fn other_names_of(&self, row: Row<'_>, mut each: impl FnMut(PersonKey)) {
        let Some(cube) = &self.cube else { return };
        let (scratch, mut each) =
            (&mut *self.workspace.subject.borrow_mut(), |name: &Subject<'_>| each(self.keyer.key(name)));
        cube.shared_spellings(row, scratch, &mut each);
        cube.addresses(row, scratch, each);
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
