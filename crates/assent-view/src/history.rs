//! People's histories, for showing.

use std::{cmp::Reverse, collections::HashSet, sync::Arc};

use assent_core::{
    Act, Erasure, Kind, Policies, Position, Subject, erased_until,
    links::{AsOf, LinkedHistory},
};

use crate::{
    Keyer, LinkQuestion, Linked, PersonKey, Reader, View, ViewError,
    reader::{Acts, hold_position, unpack},
    scan::Scan,
    shape::Shapes,
};

/// A person's history, apart from the view.
pub struct History {
    items: Vec<u8>,
    /// For a person who has links, this stands in the place of `items`.
    linked: Option<Linked>,
    /// Those under the person's shared spellings and addresses, of which only the noes count.
    shared_items: Vec<u8>,
    shapes: Arc<Shapes>,
    keyer: Keyer,
    policies: Arc<Policies>,
    released: HashSet<Position>,
}

impl History {
    /// Oldest first. Of erased events only the erasure is left, and holds that have ended are gone.
    /// Those that count through links are among them.
    pub fn acts(&self) -> Vec<Act<'_>> {
        self.with_routes().acts
    }

    /// The same, with the links that each has crossed.
    #[doc(hidden)]
    pub fn with_routes(&self) -> LinkedHistory<'_> {
        let [own, shared] = [&self.items, &self.shared_items].map(|items| {
            let mut acts = Acts::new();
            // The items were unpacked once when they were read, so this cannot fail.
            if unpack(items, &self.shapes, self.keyer, None, &mut acts).is_err() {
                acts.clear();
            }
            acts.retain(|act| hold_position(act).is_none_or(|position| !self.released.contains(&position)));
            acts
        });
        for_showing(own, self.linked.as_ref(), &self.policies.standing(&shared))
    }
}

/// Oldest first, and without what an erasure covers, whether or not that has left the disk yet.
fn for_showing<'a>(own: Acts<'a>, linked: Option<&'a Linked>, shared: &[Act<'a>]) -> LinkedHistory<'a> {
    let mut history =
        linked.map_or_else(|| LinkedHistory::without_links(own.into_vec()), |linked| linked.history(None));
    let acts = &mut history.acts;
    if !shared.is_empty() {
        // The person's own noes have their copies there.
        let mark = |no: Act<'a>| (no.kind, no.at, no.origin.map(|origin| origin.position), no.policy, no.purpose);
        let known: HashSet<_> = acts.iter().filter_map(Act::under_another_name).map(mark).collect();
        acts.extend(shared.iter().filter_map(Act::under_another_name).filter(|no| !known.contains(&mark(*no))));
    }
    if let Some(erasure) = Erasure::of(acts) {
        let erasures = acts.iter().filter(|act| act.kind == Kind::Erased);
        let latest = erasures.max_by_key(|act| (act.latest(), Reverse(act.origin))).copied();
        acts.retain(|act| !erasure.covers(act));
        acts.extend(latest);
    }
    acts.sort_by_key(|act| (act.at, act.kind, act.origin, act.purpose.map(|name| name.as_str()), act.event_id));
    history
}

fn gather(reader: &mut Reader<'_>, mut keys: Vec<PersonKey>) -> Result<(Vec<u8>, Vec<Position>), ViewError> {
    keys.sort_unstable();
    keys.dedup();
    let mut items = Vec::new();
    reader.gather(&keys, &mut items)?;
    let released = reader.standing_acts(&items, &mut Acts::new())?;
    Ok((items, released))
}

impl Reader<'_> {
    /// As [`linked`](Self::linked).
    pub(crate) fn linked_to(
        &mut self,
        spellings: &[Subject<'_>],
        question: LinkQuestion<'_>,
    ) -> Result<Option<Linked>, ViewError> {
        if !self.view().has_links() {
            return Ok(None);
        }
        let own: Vec<_> = spellings.iter().map(|name| self.view().keyer.link_end(name)).collect();
        self.linked(&own, question)
    }
}

impl View {
    /// The history of the person who has these spellings, with the noes under the spellings that they may share, and
    /// with what counts through their links as these last stood.
    pub fn history(&self, spellings: &[Subject<'_>]) -> Result<History, ViewError> {
        self.history_of_row(spellings, &[], LinkQuestion::new(AsOf::LATEST, &self.policies()))
    }

    /// The same with the links of some time.
    #[doc(hidden)]
    pub fn history_at(&self, spellings: &[Subject<'_>], as_of: AsOf) -> Result<History, ViewError> {
        let policies = as_of.known_at.map_or_else(|| self.policies(), |time| self.policies().known_at(time).into());
        self.history_of_row(spellings, &[], LinkQuestion::new(as_of, &policies))
    }

    /// The same with the noes under the addresses that one of the person's rows publishes.
    #[doc(hidden)]
    pub fn history_of_row(
        &self,
        spellings: &[Subject<'_>],
        addresses: &[Subject<'_>],
        question: LinkQuestion<'_>,
    ) -> Result<History, ViewError> {
        let mut keys: Vec<_> = spellings.iter().map(|subject| self.keyer.key(subject)).collect();
        if self.needs_upgrade() {
            keys.extend(spellings.iter().filter_map(|subject| self.keyer.former_key(subject)));
        }
        let shared = spellings.iter().filter_map(Subject::shared_spelling).map(|shared| self.keyer.key(&shared));
        let shared = shared
            .chain(addresses.iter().map(|address| self.keyer.key(address)))
            .filter(|key| !keys.contains(key))
            .collect();
        let reader = &mut self.reader();
        let linked = reader.linked_to(spellings, question)?;
        keys.retain(|_| linked.is_none());
        let ((items, own_released), (shared_items, released)) = (gather(reader, keys)?, gather(reader, shared)?);
        let released = own_released.into_iter().chain(released).collect();
        let (shapes, policies) = (self.shapes.clone(), question.policies.clone());
        Ok(History { items, linked, shared_items, shapes, keyer: self.keyer, policies, released })
    }

    /// Visits each spelling with its acts, as [`History::acts`] gives them, in no order that means anything.
    /// People who were erased, and have said no yes since, are passed over.
    pub fn for_each_person(&self, mut each: impl FnMut(&Subject<'_>, &[Act<'_>])) -> Result<(), ViewError> {
        let policies = self.policies();
        self.for_each_history([LinkQuestion::new(AsOf::LATEST, &policies)], |subject, [own]| each(subject, &own.acts))
    }

    /// The same with one history for each question. The first tells who is erased.
    #[doc(hidden)]
    pub fn for_each_history<const N: usize>(
        &self,
        questions: [LinkQuestion<'_>; N],
        mut each: impl FnMut(&Subject<'_>, [LinkedHistory<'_>; N]),
    ) -> Result<(), ViewError> {
        let (buffers, runs) = self.snapshot(Arc::clone);
        let (mut scan, mut reader) = (Scan::new(&buffers, &runs)?, self.reader());
        while let Some((_, entry)) = scan.next()? {
            let Some(subject) = entry.person()? else { continue };
            let mut shared_items = Vec::new();
            if let Some(shared) = subject.shared_spelling() {
                reader.gather(&[self.keyer.key(&shared)], &mut shared_items)?;
            }
            let mut linked = [const { None }; N];
            for (linked, question) in linked.iter_mut().zip(questions) {
                *linked = reader.linked_to(std::slice::from_ref(&subject), question)?;
            }
            let (mut own, mut shared) = (Acts::new(), Acts::new());
            reader.standing_acts(entry.items, &mut own)?;
            reader.standing_acts(&shared_items, &mut shared)?;
            let histories = linked.each_ref().map(|linked| for_showing(own.clone(), linked.as_ref(), &shared));
            let is_gone =
                |acts: &[Act<'_>]| erased_until(acts).is_some() && acts.iter().all(|act| act.kind != Kind::Given);
            if !histories.first().is_some_and(|history| is_gone(&history.acts)) {
                each(&subject, histories);
            }
        }
        Ok(())
    }
}
