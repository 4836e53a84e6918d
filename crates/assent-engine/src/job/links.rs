//! Follows a person's links, and notes the names that they lead to, so that an event under any of them finds the person.

use assent_core::{Subject, links::LinkEnd};
use assent_view::{LinkQuestion, Linked, Reader, ViewError};

use super::{Job, person_id::PersonId};
use crate::spellings::Spellings;

impl Job {
    /// `None` for a person with no links.
    pub(super) fn follow_links(
        &mut self,
        id: PersonId,
        own: Spellings,
        view: &mut Reader,
    ) -> Result<Option<Linked>, ViewError> {
        let (Some(question), true) = (&self.question, view.view().has_links()) else { return Ok(None) };
        let ends = self.own_ends(id, own);
        let other_spelling = |name: &Subject<'_>| question.template.as_ref()?.other_spelling(name);
        let as_of = question.rules.first().as_of();
        let linked =
            view.linked(&ends, LinkQuestion { as_of, policies: &question.policies, other_spelling: &other_spelling })?;
        // Only a void brings a person back within the bounds, and then everybody is decided again.
        let keys = linked.iter().filter(|linked| linked.reach.excess.is_none()).flat_map(|linked| &linked.keys);
        keys.filter(|key| !own.keys().contains(key)).for_each(|key| self.linked_names.insert(*key, id));
        Ok(linked)
    }

    fn own_ends(&self, id: PersonId, own: Spellings) -> Vec<LinkEnd> {
        let scratch = &mut self.workspace.subject.borrow_mut();
        let in_row =
            self.cube.as_ref().and_then(|cube| cube.person(self.people.rows(id).first(cube.columns().len())?, scratch));
        if let Some(person) = in_row {
            return person.bare.iter().chain([&person.term]).map(|name| self.keyer.link_end(name)).collect();
        }
        // A record that was read back has only keys, and does not say which spelling a shared one is of.
        let record = self.people.listing(id).and_then(|(_, listing)| listing.entries().next());
        let ends_of = |&key| {
            let shared = std::iter::once(key).chain(record.iter().flat_map(|record| record.shared_spellings()));
            shared.map(move |shared| LinkEnd::nameless(key.into(), shared.into()))
        };
        own.keys().iter().flat_map(ends_of).collect()
    }
}
