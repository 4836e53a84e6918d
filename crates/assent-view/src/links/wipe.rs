//! What an erasure takes from the disk beyond its subject's own entry: the names in its links, and the events under the
//! identifiers that it alone held.
//!
//! A link stays as two keyed hashes and a time, which is all that the rule reads. So no decision changes.

use std::sync::Arc;

use assent_core::{
    Act, Policies, Subject, Timestamp, erased_until,
    links::{AsOf, Holders, Link, LinkEnd, NameKey},
};

use super::item::put_link;
use crate::{PersonKey, View, ViewError, buffer::Buffer, pack, scan::Scan, storage::Run};

/// The erasures in some runs.
pub(crate) struct Wipe<'w> {
    view: &'w View,
    runs: &'w [Arc<Run>],
    /// The keys of further erasures, in order.
    more: Vec<PersonKey>,
    policies: Arc<Policies>,
}

pub(crate) type Spellings = dyn Fn(&Subject<'_>) -> Vec<Subject<'static>> + Send + Sync;

impl View {
    /// Tells it, once, the other names that datasets have for a person, so that a wiped link still leads to the noes under them.
    #[doc(hidden)]
    pub fn set_spellings(&self, spellings: Box<Spellings>) {
        self.spellings.get_or_init(|| spellings);
    }

    pub(crate) fn wipe<'w>(&'w self, runs: &'w [Arc<Run>]) -> Wipe<'w> {
        Wipe { view: self, runs, more: Vec::new(), policies: self.policies() }
    }

    /// One that keeps no run on the disk.
    pub(crate) fn wipe_of(&self, erased: Vec<PersonKey>) -> Wipe<'_> {
        Wipe { more: erased, ..self.wipe(&[]) }
    }
}

impl Wipe<'_> {
    fn is_erased(&self, end: &LinkEnd) -> bool {
        let has = |keys: &[PersonKey]| keys.binary_search(&end.key.into()).is_ok();
        has(&self.more) || self.runs.iter().any(|run| has(&run.erased))
    }

    fn erasures(&self, end: &LinkEnd) -> Result<Vec<Act<'static>>, ViewError> {
        if self.is_erased(end) { self.view.reader().erasures(end.key.into()) } else { Ok(Vec::new()) }
    }

    /// Whether a link in the buffer names somebody who was erased before.
    pub fn is_needed_for(&self, buffer: &Arc<Buffer>) -> Result<bool, ViewError> {
        let mut is_needed = false;
        if self.view.has_links() && self.runs.iter().any(|run| !run.erased.is_empty()) {
            self.view.for_each_linked_key(Scan::new(std::slice::from_ref(buffer), &[])?, |_, links| {
                is_needed |= links.iter().any(|link| self.is_erased(&link.subject) || self.is_erased(&link.identifier));
                Ok(())
            })?;
        }
        Ok(is_needed)
    }

    /// A mark for each identifier whose events go with its holder's erasure, and the keys of those.
    pub fn marks(&self) -> Result<(Buffer, Vec<PersonKey>), ViewError> {
        let (mut marks, mut keys, mut item) = (Buffer::default(), Vec::new(), Vec::new());
        self.for_each_erased_with_holder(Scan::new(&[], self.runs)?, |key, until| {
            item.clear();
            pack::put_erased_with_holder(&mut item, until);
            marks.add(key, &[], &item);
            keys.push(key);
        })?;
        Ok((marks, keys))
    }

    pub fn for_each_erased_with_holder(
        &self,
        scan: Scan<'_>,
        mut each: impl FnMut(PersonKey, Timestamp),
    ) -> Result<(), ViewError> {
        let mut items = Vec::new();
        self.view.for_each_linked_key(scan, |shared, links| {
            if !links.iter().any(|link| link.identifier.shared == shared && self.is_erased(&link.subject)) {
                return Ok(());
            }
            // What has come since these runs may show that the identifier was not theirs alone.
            self.view.reader().gather(&[PersonKey::from(shared).of_links()], &mut items)?;
            let mut links =
                Link::counting(self.view.unpack_links(&items)?, shared, None, &self.policies).unwrap_or_default();
            links.retain(|link| link.identifier.shared == shared);
            for (key, erasure) in Holders::new(links, AsOf::LATEST, |end| self.erasures(end))?.erased_with {
                each(key.into(), erasure.latest());
            }
            Ok(())
        })
    }

    /// Appends an entry of links without the names that are erased.
    pub fn keep(&self, items: &[u8], kept: &mut Vec<u8>) -> Result<(), ViewError> {
        let links = self.view.unpack_links(items)?;
        let (voidings, mut bytes) = (self.policies.link_voidings(&links), Vec::new());
        for (mut link, voiding) in links.into_iter().zip(voidings) {
            self.forget(&mut link, voiding.is_some())?;
            put_link(&mut bytes, &link);
            pack::put_link(kept, &bytes);
        }
        Ok(())
    }

    /// Takes out of the link what is erased.
    pub fn forget(&self, link: &mut Link, is_voided: bool) -> Result<(), ViewError> {
        let erasures = [self.erasures(&link.subject)?, self.erasures(&link.identifier)?];
        if let Some(spellings) = self.view.spellings.get().filter(|_| erasures.iter().any(|own| !own.is_empty())) {
            for LinkEnd { key, name, also, .. } in [&mut link.subject, &mut link.identifier] {
                let others = name.iter().flat_map(spellings).map(|other| self.view.keyer.key(&other).into());
                also.extend(others.filter(|other: &NameKey| other != key));
            }
        }
        link.forget_erased(erasures.map(|erasures| erased_until(&erasures)));
        // A source may be about the person, unless it is what a void has chosen the event by.
        link.source.take_if(|source| link.identifier.name.is_none() && !is_voided && !pack::is_form_name(source));
        Ok(())
    }
}
