//! Which link events a void takes.

use std::collections::BTreeMap;

use super::Voiding;
use crate::{Policies, links::Link};

impl Policies {
    /// For each event, when and why it was voided, if it was. A repeat that arrived after a voided one goes with it.
    #[doc(hidden)]
    pub fn link_voidings(&self, links: &[Link]) -> Vec<Option<Voiding<'_>>> {
        let choosing = |link: &Link| {
            let (void, voided) = self.voids.links.iter().find(|(void, voided)| void.chooses_link(link, *voided))?;
            Some(Voiding { voided: *voided, reason: &void.reason })
        };
        let repeat_key = |link: &Link| {
            let Link { subject, identifier, action, verified, registered_on, source, .. } = link;
            (subject.key, identifier.key, *action, *verified, *registered_on, source.clone())
        };
        let mut first = BTreeMap::new();
        for (link, voiding) in links.iter().filter_map(|link| Some((link, choosing(link)?))) {
            let earliest = first.entry(repeat_key(link)).or_insert((link.arrived(), voiding));
            if link.arrived() < earliest.0 {
                *earliest = (link.arrived(), voiding);
            }
        }
        let of = |link: &Link| {
            let (arrived, voiding) = (!first.is_empty()).then(|| first.get(&repeat_key(link)))??;
            (*arrived <= link.arrived()).then_some(*voiding)
        };
        links.iter().map(of).collect()
    }
}
