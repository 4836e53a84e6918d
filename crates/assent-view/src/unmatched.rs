//! Finds the noes that reach nobody.

use std::{collections::HashSet, sync::Arc};

use assent_core::{Act, Kind, Subject, Unmatched, erased_until, links::AsOf};

use crate::{
    LinkQuestion, PersonKey, View, ViewError,
    pack::{self, Item},
    scan::Scan,
};

impl View {
    /// Visits each withdrawal and refusal that takes nothing back, in no order that means anything. It reads the whole
    /// view. `spellings` gives the other names that a dataset has for a person, such as the IRI of a bare id.
    pub fn for_each_unmatched(
        &self,
        spellings: impl Fn(&Subject<'_>) -> Vec<Subject<'static>>,
        mut each: impl FnMut(&Subject<'_>, &Act<'_>, Unmatched),
    ) -> Result<(), ViewError> {
        let (policies, (buffers, runs)) = (self.policies(), self.snapshot(Arc::clone));
        let mut scan = Scan::new(&buffers, &runs)?;
        let (mut reader, mut other_items, mut shared_by_a_yes) = (self.reader(), Vec::new(), None);
        while let Some((key, entry)) = scan.next()? {
            if key < PersonKey::FIRST_PERSON {
                continue;
            }
            let acts = self.own_acts(entry.items)?;
            let acts = policies.standing(&acts);
            let erased = erased_until(&acts);
            let is_shown = |act: &&Act| matches!(act.kind, Kind::Withdrawn | Kind::Refused) && Some(act.at) > erased;
            let mut noes =
                acts.iter().filter(is_shown).filter(|no| Unmatched::of(no, &acts, &policies).is_some()).peekable();
            let Some(subject) = noes.peek().map(|_| entry.person()).transpose()?.flatten() else { continue };

            // Only now is it worth looking for the person under other names.
            let mut names = spellings(&subject);
            names.push(subject.clone().into_owned());
            let other_spelling = |name: &Subject<'_>| spellings(name).into_iter().find(|other| other != name);
            let question =
                LinkQuestion { other_spelling: &other_spelling, ..LinkQuestion::new(AsOf::LATEST, &policies) };
            let reach = reader.linked_to(&names, question)?.map(|linked| linked.reach);
            names.extend(names.iter().filter_map(Subject::shared_spelling).collect::<Vec<_>>());
            let mut others: Vec<_> = names.iter().map(|name| self.keyer.key(name)).filter(|own| *own != key).collect();
            others.sort_unstable();
            // One reader for all keeps in step with the scan, and so leaves the cache of blocks alone.
            reader.gather(&others, &mut other_items)?;
            let all = [&acts[..], &self.own_acts(&other_items)?].concat();
            for no in noes {
                let reached = reach.iter().flat_map(|reach| reach.reached_by_no(no.at));
                let mut linked: Vec<_> = reached.flat_map(|end| [end.key, end.shared]).map(PersonKey::from).collect();
                linked.sort_unstable();
                let mut linked_items = Vec::new();
                if !linked.is_empty() {
                    reader.sparing_cache().gather(&linked, &mut linked_items)?;
                }
                let all = [&all[..], &self.own_acts(&linked_items)?].concat();
                let Some(cause) = Unmatched::of(no, &all, &policies) else { continue };
                if cause == Unmatched::UnknownPerson {
                    // All whom it may reach are held, or it has gone with the person who held the name.
                    if reach.as_ref().is_some_and(|reach| reach.excess.is_some() || reach.is_erased(no.at)) {
                        continue;
                    }
                    let shared = match &shared_by_a_yes {
                        Some(shared) => shared,
                        None => shared_by_a_yes.insert(self.shared_by_a_yes(Scan::new(&buffers, &runs)?)?),
                    };
                    if names.iter().any(|name| shared.contains(&self.keyer.key(name).fingerprint())) {
                        continue;
                    }
                }
                each(&subject, no, cause);
            }
        }
        Ok(())
    }

    /// Without the copies, which are judged under the subject that made them.
    fn own_acts<'a>(&'a self, items: &'a [u8]) -> Result<Vec<Act<'a>>, ViewError> {
        let own = |item| match item {
            Some((Item::Act(act), _)) => Some(Ok(act)),
            Some(_) => None,
            None => Some(Err(ViewError::unreadable_entry())),
        };
        pack::items(items, &self.shapes).filter_map(own).collect()
    }

    /// The shared spellings of all who have said yes, since a no under one of those reaches them.
    fn shared_by_a_yes(&self, mut scan: Scan<'_>) -> Result<HashSet<u64>, ViewError> {
        let mut found = HashSet::new();
        while let Some((_, entry)) = scan.next()? {
            if let Some(shared) = entry.person()?.and_then(|subject| subject.shared_spelling())
                && self.own_acts(entry.items)?.iter().any(|act| act.kind == Kind::Given)
            {
                found.insert(self.keyer.key(&shared).fingerprint());
            }
        }
        Ok(found)
    }
}
