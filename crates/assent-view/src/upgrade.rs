//! Has the log read again into a view that the first release made, or that was made with other settings.
//!
//! What the log still holds is taken out, to be read again. What only the view holds stays, under today's keys. Each
//! step can be repeated, and the last one replaces all runs at once, so a crash at any point loses nothing.

use std::sync::{Arc, atomic::AtomicBool};

use assent_core::{Kind, Position, Subject, Timestamp};

use crate::{
    Batch, Input, Merge, PersonKey, Progress, View, ViewError,
    block::Entry,
    checkpoint::{Basis, Checkpoint, Reading},
    letter, links,
    pack::{self, Item},
    purge::copy_marks,
    scan::Scan,
};

/// What the log still has of the records that a view has read.
pub trait Log {
    /// The two are as in a [`LetterId`](crate::LetterId).
    fn has_record(&self, input: Input, position: Position) -> bool;

    /// Whether the topic of policies has a record with this timestamp.
    fn has_policy_from(&self, arrived: Timestamp) -> bool;
}

/// Changes a checkpoint, and says which of an entry's items stay.
pub(crate) struct Revision<'r> {
    pub checkpoint: &'r dyn Fn(Checkpoint) -> Checkpoint,
    pub keep: &'r Keep<'r>,
}

pub(crate) type Keep<'k> = dyn Fn(PersonKey, &Entry<'_>, &mut Vec<u8>) -> Result<(), ViewError> + 'k;

impl View {
    /// Whether the log was read by older rules. Until [`upgrade`](Self::upgrade), the view answers as it did then.
    pub fn needs_upgrade(&self) -> bool {
        self.state.read().reading == Reading::First
    }

    /// Leaves only what `log` lacks. The view then stands at `restart`, from where the log must be read again.
    /// `progress` is where it stood. Nothing else may write to it meanwhile.
    pub fn upgrade(
        &self,
        log: &dyn Log,
        progress: &Progress,
        (restart, basis): (&Progress, Basis),
    ) -> Result<(), ViewError> {
        let has_former_erasures = self.refile(log, progress)? && (self.needs_upgrade() || self.has_former_erasures());
        let reading = if has_former_erasures { Reading::SecondWithFormerErasures } else { Reading::Second };
        let policies = self.policies().as_if_only(|arrived| !log.has_policy_from(arrived));
        let revision = Revision {
            checkpoint: &|old| Checkpoint {
                policies: policies.clone(),
                progress: restart.clone(),
                reading,
                basis: basis.clone(),
                ..old
            },
            keep: &|key, entry, kept| {
                let has_moved = entry.person()?.is_some_and(|subject| self.keyer.key(&subject) != key);
                for item in pack::items(entry.items, &self.shapes) {
                    let (item, bytes) = item.ok_or_else(ViewError::unreadable_entry)?;
                    if is_mark(&item) || (!has_moved && !is_in(log, &item)?) {
                        kept.extend_from_slice(bytes);
                    }
                }
                Ok(())
            },
        };
        self.merge_revising(Merge::Everything, Some(&revision), &AtomicBool::new(false))?;
        *self.policies.write() = Arc::new(policies);
        self.state.write().reading = reading;
        self.set_basis(basis);
        Ok(())
    }

    /// Files what the log lacks under the keys that it would get today. Says whether that includes a nameless erasure.
    fn refile(&self, log: &dyn Log, progress: &Progress) -> Result<bool, ViewError> {
        // An attempt that failed may have left a buffer sealed.
        self.store()?;
        let (_, runs) = self.snapshot(Arc::clone);
        let (mut scan, mut batch, mut has_former_erasures) = (Scan::new(&[], &runs)?, self.batch(), false);
        while let Some((key, entry)) = scan.next()? {
            let subject = entry.person()?;
            for item in pack::items(entry.items, &self.shapes) {
                let (item, bytes) = item.ok_or_else(ViewError::unreadable_entry)?;
                if is_in(log, &item)? {
                    continue;
                }
                let Some(subject) = &subject else {
                    has_former_erasures |= matches!(item, Item::Act(act) if act.kind == Kind::Erased);
                    continue;
                };
                if self.keyer.key(subject) != key {
                    batch.put_item(self.keyer.key(subject), entry.subject, bytes);
                }
                if let Item::Act(act) = item
                    && let Some(shared) = self.keyer.shared_key(subject, &act)
                {
                    batch.put_copy(shared, &act);
                }
            }
            self.apply(&mut batch);
            if self.is_full() {
                self.store_now(progress)?;
            }
        }
        self.store_now(progress).map(|()| has_former_erasures)
    }

    fn store_now(&self, progress: &Progress) -> Result<(), ViewError> {
        while !self.seal(progress) && self.merge(Merge::IfCrowded, &AtomicBool::new(false))? {}
        self.store()
    }

    /// Whether events must go through [`recall_erasure`](Self::recall_erasure).
    pub fn has_former_erasures(&self) -> bool {
        self.state.read().reading == Reading::SecondWithFormerErasures
    }

    /// An erasure leaves no name to make today's key from. So it follows when an event spells the person as before.
    pub fn recall_erasure(&self, subject: &Subject<'_>, batch: &mut Batch) -> Result<(), ViewError> {
        let Some(former) = self.keyer.former_key(subject) else { return Ok(()) };
        let (mut items, mut marks) = (Vec::new(), Vec::new());
        self.reader().gather(&[former], &mut items)?;
        copy_marks(&items, &self.shapes, &mut marks).ok_or_else(ViewError::unreadable_entry)?;
        if !marks.is_empty() {
            for (_, bytes) in pack::items(&items, &self.shapes).flatten() {
                batch.put_item(self.keyer.key(subject), &[], bytes);
            }
        }
        Ok(())
    }
}

/// Marks stay in any case, so that reading the log again brings nothing of an erased person back to the disk.
pub(crate) fn is_mark(item: &Item<'_>) -> bool {
    matches!(item, Item::ErasedGrant(_) | Item::Resolved) || matches!(item, Item::Act(act) if act.kind == Kind::Erased)
}

fn is_in(log: &dyn Log, item: &Item<'_>) -> Result<bool, ViewError> {
    Ok(match item {
        Item::Act(act) | Item::Copy(act) => {
            act.origin.is_some_and(|origin| log.has_record(Input::Consents, origin.position))
        }
        Item::Letter(json) => letter::read(json).map(|letter| log.has_record(letter.id.input, letter.id.position))?,
        Item::Link(bytes) => {
            links::origin_of(bytes).is_some_and(|origin| log.has_record(Input::Consents, origin.position))
        }
        // The next purge makes it again, if the links still say so.
        Item::ErasedWithHolder(_) => true,
        Item::ErasedGrant(_) | Item::Resolved => false,
    })
}
