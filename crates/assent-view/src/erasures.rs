//! Tells which records of an erasable log the view's erasures cover, and what is kept of each.
//!
//! It asks what a purge asks, so a view that is built from what is kept equals one that has purged.

use std::{
    hash::{Hash, Hasher},
    sync::Arc,
};

use assent_core::{Act, Kind, Origin, Policies, Timestamp, links::Link};
use hashbrown::{HashMap, HashSet};
use siphasher::sip::SipHasher13;

use crate::{
    Batch, LetterId, PersonKey, Residue, View, ViewError, letter,
    links::Wipe,
    pack::{self, Item},
    purge::{Cover, Parts},
    residue::{Kept, KeptLink, KeptNo, Keys},
    scan::Scan,
};

/// The erasures that a view had at one moment.
pub struct Erasures<'v> {
    view: &'v View,
    policies: Arc<Policies>,
    wipe: Wipe<'v>,
    covers: HashMap<PersonKey, Cover>,
    /// The keys of the dead letters that are resolved. Nobody needs those bytes, and they may name anybody.
    resolved: HashSet<PersonKey>,
}

impl View {
    /// For [`Erasures::residue_in_any_case`].
    #[doc(hidden)]
    pub fn no_erasures(&self) -> Erasures<'_> {
        let (covers, resolved) = Default::default();
        Erasures { view: self, policies: self.policies(), wipe: self.wipe(&[]), covers, resolved }
    }

    #[doc(hidden)]
    pub fn erasures(&self) -> Result<Erasures<'_>, ViewError> {
        let (buffers, runs) = self.snapshot(Arc::clone);
        let stored = runs.iter().flat_map(|run| &run.erased);
        let mut erased = Vec::from_iter(stored.chain(buffers.iter().flat_map(|buffer| buffer.erased())).copied());
        erased.sort_unstable();
        let mut with_holder: HashMap<_, _> = erased.iter().map(|key| (*key, None)).collect();
        let wipe = self.wipe_of(erased);
        if self.has_links() && !with_holder.is_empty() {
            wipe.for_each_erased_with_holder(Scan::new(&buffers, &runs)?, |key, until| {
                let latest = with_holder.entry(key).or_default();
                *latest = Some(until).max(*latest);
            })?;
        }
        drop(buffers);

        let (mut covers, mut reader, mut items) = (HashMap::new(), self.reader().sparing_cache(), Vec::new());
        for (key, until) in with_holder {
            reader.gather(&[key], &mut items)?;
            let mut parts = Parts::of(&items, &self.shapes).ok_or_else(ViewError::unreadable_entry)?;
            parts.with_holder = parts.with_holder.max(until);
            covers.extend(parts.cover(self.keyer).map(|cover| (key, cover)));
        }

        let ((buffers, runs), mut resolved) = (self.snapshot(|buffer| buffer.letters().into()), HashSet::new());
        let mut scan = Scan::new(&buffers, &runs)?;
        while let Some((key, entry)) = scan.next()?.filter(|(key, _)| *key < PersonKey::FIRST_PERSON) {
            resolved.extend(letter::parts(entry.items, &self.shapes)?.1.then_some(key));
        }
        Ok(Erasures { view: self, policies: self.policies(), wipe, covers, resolved })
    }
}

impl Erasures<'_> {
    /// While it stays the same, a record that was not covered before is not covered now. It is 0 for none.
    pub fn fingerprint(&self) -> u64 {
        let hash = |value: (&PersonKey, i64, usize)| {
            let mut hasher = SipHasher13::new();
            value.hash(&mut hasher);
            hasher.finish()
        };
        let covers = self.covers.iter().map(|(key, cover)| (key, cover.until.micros(), cover.grants.len()));
        covers.chain(self.resolved.iter().map(|key| (key, 0, 0))).map(hash).fold(0, u64::wrapping_add)
    }

    /// For a record that was read, and of which nothing is needed.
    pub fn empty_residue(&self) -> Residue {
        self.view.residue(Vec::new(), true)
    }

    /// `batch` has the changes of one record, and is emptied. `None` where the record stays as it is.
    pub fn residue(&self, batch: &mut Batch) -> Result<Option<Residue>, ViewError> {
        let mut is_covered = false;
        for (key, _, bytes) in batch.changes() {
            is_covered = is_covered || self.covers(key, bytes)?;
        }
        let residue = is_covered.then(|| self.residue_in_any_case(batch)).transpose();
        batch.clear();
        residue
    }

    fn covers(&self, key: PersonKey, bytes: &[u8]) -> Result<bool, ViewError> {
        if pack::is_link(bytes) {
            return Ok(self.forgetting(self.view.unpack_links(bytes)?)?.1);
        }
        let cover = self.covers.get(&key);
        if cover.is_none() && key >= PersonKey::FIRST_PERSON {
            return Ok(false);
        }
        Ok(match pack::take_item(&mut &*bytes, &self.view.shapes) {
            Some(Item::Act(act)) => cover.is_some_and(|cover| cover.has(&act) || cover.has_later_no(&act)),
            Some(Item::Letter(_)) => self.resolved.contains(&key),
            _ => false,
        })
    }

    /// Also for a record that no erasure covers. A grant of that kind would be lost.
    pub fn residue_in_any_case(&self, batch: &mut Batch) -> Result<Residue, ViewError> {
        let (mut keeps, mut closes_letter, keyer) = (Vec::new(), false, self.view.keyer);
        for (person, _, bytes) in batch.changes() {
            let no = |act: &Act<'_>| keyer.without_evidence(act).map(|no| Kept::No(KeptNo::of(person, &no)));
            let kept = match pack::take_item(&mut &*bytes, &self.view.shapes).ok_or_else(ViewError::unreadable_entry)? {
                Item::Act(act @ Act { kind: Kind::Erased, .. }) => Some(Kept::No(KeptNo::of(person, &act))),
                Item::Act(yes @ Act { kind: Kind::Given, .. }) => {
                    yes.event_id.map(|id| Kept::Grant { person, id: keyer.grant(id, yes.purpose) })
                }
                Item::Act(act) => self.policies.standing(&[act]).first().and_then(no),
                Item::Copy(act) => no(&act),
                Item::Link(_) => self.forgetting(self.view.unpack_links(bytes)?)?.0,
                // It comes last, and stands for the holds before it.
                Item::Letter(json) => {
                    let letter::Stored { letter, shared } =
                        serde_json::from_slice(json).map_err(|_| ViewError::unreadable_entry())?;
                    keeps.clear();
                    let kept = Kept::Letter { cause: letter.cause, people: Keys(letter.people), shared: Keys(shared) };
                    (!self.resolved.contains(&person)).then_some(kept)
                }
                Item::Resolved => {
                    closes_letter = true;
                    None
                }
                Item::ErasedGrant(_) | Item::ErasedWithHolder(_) => None,
            };
            match (kept, keeps.last_mut()) {
                (Some(Kept::No(no)), Some(Kept::No(last))) if no.is_like(last) => last.people.0.push(person),
                (Some(kept), last) if last.as_deref() != Some(&kept) => keeps.push(kept),
                _ => {}
            }
        }
        batch.clear();
        Ok(self.view.residue(keeps, closes_letter))
    }

    /// A link keeps the name of its subject when only the identifier is erased. This takes it out once that is too.
    pub fn revised(&self, old: &Residue, (id, arrived): (LetterId, Timestamp)) -> Result<Option<Residue>, ViewError> {
        let [Kept::Link(link)] = &old.keeps[..] else { return Ok(None) };
        let (kept, has_changed) = self.forgetting(link.link(self.view, Origin { position: id.position, arrived }))?;
        Ok(has_changed.then(|| self.view.residue(Vec::from_iter(kept), true)))
    }

    /// What is kept of one link, and whether that is less than it had.
    fn forgetting(&self, link: impl IntoIterator<Item = Link>) -> Result<(Option<Kept>, bool), ViewError> {
        let Some(mut link) = link.into_iter().next() else { return Ok((None, false)) };
        let names = |link: &Link| [link.subject.name.is_some(), link.identifier.name.is_some()];
        let (had, source) = (names(&link), link.source.clone());
        self.wipe.forget(&mut link, false)?;
        if link.source != source {
            // Only all of a name's links show whether this one repeats one that is voided.
            let mut items = Vec::new();
            self.view.reader().gather(&[PersonKey::from(link.subject.shared).of_links()], &mut items)?;
            let links = self.view.unpack_links(&items)?;
            let mut all = links.iter().zip(self.policies.link_voidings(&links));
            link.source = source.filter(|_| all.any(|(own, voiding)| own.origin == link.origin && voiding.is_some()));
        }
        Ok((Some(Kept::Link(KeptLink::of(&link))), names(&link) != had))
    }
}
