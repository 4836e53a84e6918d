//! Questions about link events themselves: which are past a bound, and which are voided.

use std::sync::Arc;

use assent_core::{
    Policies, Subject, erased_until,
    links::{AsOf, Excess, Link, NameKey},
};

use super::LinkQuestion;
use crate::{PersonKey, View, ViewError, pack, scan::Scan};

impl View {
    /// Visits each shared key with the link events that have it at either end.
    pub(super) fn for_each_linked_key(
        &self,
        mut scan: Scan<'_>,
        mut each: impl FnMut(NameKey, Vec<Link>) -> Result<(), ViewError>,
    ) -> Result<(), ViewError> {
        while let Some((key, entry)) = scan.next()? {
            if pack::is_link(entry.items) {
                each(key.of_links().into(), self.unpack_links(entry.items)?)?;
            }
        }
        Ok(())
    }

    fn survey(&self, each: impl FnMut(NameKey, Vec<Link>) -> Result<(), ViewError>) -> Result<(), ViewError> {
        let (buffers, runs) = self.snapshot(Arc::clone);
        if self.has_links() { self.for_each_linked_key(Scan::new(&buffers, &runs)?, each) } else { Ok(()) }
    }

    /// Visits each name that is held because its links are past a bound, and says whether its own links are too many.
    #[doc(hidden)]
    pub fn for_each_past_bounds(&self, mut each: impl FnMut(&Subject<'_>, Excess, bool)) -> Result<(), ViewError> {
        let (policies, mut reader) = (self.policies(), self.reader());
        self.survey(|shared, links| {
            let ends = links.iter().flat_map(|link| [&link.subject, &link.identifier]);
            let Some(end) = ends.filter(|end| end.shared == shared).find(|end| end.name.is_some()).cloned() else {
                return Ok(());
            };
            let is_cause = Link::counting(links, shared, None, &policies).is_err();
            let linked = reader.linked(std::slice::from_ref(&end), LinkQuestion::new(AsOf::LATEST, &policies))?;
            if let Some((name, excess)) = end.name.zip(linked.and_then(|linked| linked.reach.excess)) {
                each(&name, excess, is_cause);
            }
            Ok(())
        })
    }

    /// How many link events the voids of `after` take that the view's own do not.
    #[doc(hidden)]
    pub fn count_voided_links(&self, after: &Policies) -> Result<u64, ViewError> {
        let (before, mut count) = (self.policies(), 0);
        self.survey(|shared, mut links| {
            links.retain(|link| link.subject.shared == shared);
            let both = before.link_voidings(&links).into_iter().zip(after.link_voidings(&links));
            count += both.filter(|(before, after)| before.is_none() && after.is_some()).count() as u64;
            Ok(())
        })?;
        Ok(count)
    }

    /// The link events of these names that a void has taken, without the names that are erased.
    #[doc(hidden)]
    pub fn voided_links(&self, spellings: &[Subject<'_>]) -> Result<Vec<Link>, ViewError> {
        let mut keys: Vec<_> =
            spellings.iter().map(|name| PersonKey::from(self.keyer.link_end(name).shared).of_links()).collect();
        keys.sort_unstable();
        keys.dedup();
        let (policies, mut reader, mut items, mut voided) = (self.policies(), self.reader(), Vec::new(), Vec::new());
        reader.gather(&keys, &mut items)?;
        let links = self.unpack_links(&items)?;
        for (link, _) in links.iter().zip(policies.link_voidings(&links)).filter(|(_, voiding)| voiding.is_some()) {
            let erasures = [reader.erasures(link.subject.key.into())?, reader.erasures(link.identifier.key.into())?];
            let mut link = link.clone();
            link.forget_erased(erasures.map(|erasures| erased_until(&erasures)));
            voided.extend(link.identifier.name.is_some().then_some(link));
        }
        voided.sort_by_key(|link| link.origin);
        voided.dedup();
        Ok(voided)
    }
}
