//! Takes out of an entry all that an erasure covers.

use std::{cmp::Reverse, collections::BTreeSet};

use assent_core::{Act, Kind, Policies, Timestamp, erased_until};

use crate::{
    Keyer,
    block::Entry,
    pack::{self, Item, put_anonymous_no, put_erased_grant, put_erased_with_holder, take_item},
    shape::Shapes,
};

/// What the erasures in one entry cover.
pub struct Cover {
    pub until: Timestamp,
    /// The hashes of the erased grants' ids.
    pub grants: BTreeSet<u64>,
    /// When the first yes since then arrived.
    returned: Option<Timestamp>,
    keyer: Keyer,
}

/// An entry's items, taken apart.
pub struct Parts<'a> {
    pub acts: Vec<Act<'a>>,
    spans: Vec<&'a [u8]>,
    grants: BTreeSet<u64>,
    pub with_holder: Option<Timestamp>,
}

/// What a purge leaves of the noes. Those that stay lose their evidence.
#[derive(Clone, Copy)]
pub enum Noes<'p> {
    Dropped,
    /// Each goes on counting across the links that had not ended by its time.
    Kept(&'p Policies),
    /// For an erasable log: a later no of somebody who has not come back loses its evidence too.
    KeptAlsoLater(&'p Policies),
}

impl<'a> Parts<'a> {
    /// `None` where the items are damaged.
    pub fn of(items: &'a [u8], shapes: &'a Shapes) -> Option<Self> {
        let mut parts = Self { acts: Vec::new(), spans: Vec::new(), grants: BTreeSet::new(), with_holder: None };
        for item in pack::items(items, shapes) {
            match item? {
                (Item::Act(act) | Item::Copy(act), span) => {
                    parts.acts.push(act);
                    parts.spans.push(span);
                }
                (Item::ErasedGrant(hash), _) => drop(parts.grants.insert(hash)),
                (Item::ErasedWithHolder(until), _) => parts.with_holder = parts.with_holder.max(Some(until)),
                (Item::Letter(_) | Item::Resolved | Item::Link(_), _) => return None,
            }
        }
        Some(parts)
    }

    pub fn cover(&self, keyer: Keyer) -> Option<Cover> {
        let until = erased_until(&self.acts).max(self.with_holder)?;
        let yeses = || self.acts.iter().filter(|act| act.kind == Kind::Given);
        let hashes =
            yeses().filter(|yes| yes.at <= until).filter_map(|yes| Some(keyer.grant(yes.event_id?, yes.purpose)));
        let cover = Cover { until, grants: hashes.chain(self.grants.clone()).collect(), returned: None, keyer };
        Some(Cover { returned: yeses().filter(|yes| !cover.has(yes)).map(arrived).min(), ..cover })
    }
}

impl Cover {
    pub fn has(&self, act: &Act<'_>) -> bool {
        let is_retry = || act.retry_id().is_some_and(|id| self.grants.contains(&self.keyer.grant(id, act.purpose)));
        act.at <= self.until || act.kind == Kind::Erased || is_retry()
    }

    /// Other systems go on reporting a person's noes after the erasure, and each report names them again.
    pub fn has_later_no(&self, act: &Act<'_>) -> bool {
        matches!(act.kind, Kind::Refused | Kind::Withdrawn) && self.returned.is_none_or(|time| arrived(act) < time)
    }
}

fn arrived(act: &Act<'_>) -> Timestamp {
    act.origin.map_or(act.at, |origin| origin.arrived)
}

/// What is left is the latest erasure, the hashes of erased grants, and what the person has done since.
/// The subject stays only if that includes a yes, since a no works by the key alone. `None` where the entry is damaged.
pub fn purge<'a>(
    entry: Entry<'a>,
    (shapes, keyer, is_erasable): (&'a Shapes, Keyer, bool),
    noes: Noes<'_>,
    kept: &'a mut Vec<u8>,
) -> Option<Entry<'a>> {
    let parts = Parts::of(entry.items, shapes)?;
    let (cover, Parts { acts, spans, with_holder, .. }) = (parts.cover(keyer)?, parts);
    let goes = |act: &Act| cover.has(act) || (matches!(noes, Noes::KeptAlsoLater(_)) && cover.has_later_no(act));

    kept.clear();
    let mut has_returned = false;
    for (act, span) in acts.iter().zip(&spans) {
        if !goes(act) {
            kept.extend_from_slice(span);
            has_returned |= act.kind == Kind::Given;
        }
    }
    let subject = if has_returned { entry.subject } else { &[] };
    let erasures = acts.iter().zip(&spans).filter(|(act, _)| act.kind == Kind::Erased);
    let latest = erasures.max_by_key(|(act, _)| (act.latest(), Reverse(act.origin)));
    kept.extend_from_slice(latest.map_or(&[], |(_, span)| *span));
    with_holder.into_iter().for_each(|until| put_erased_with_holder(kept, until));
    for &hash in &cover.grants {
        put_erased_grant(kept, hash);
    }
    if let Noes::Kept(policies) | Noes::KeptAlsoLater(policies) = noes {
        let is_gone = |act: &&Act| goes(act) && latest.is_none_or(|(erasure, _)| erasure != *act);
        let as_item = |no: Act| {
            let mut item = Vec::new();
            put_anonymous_no(&mut item, &no);
            item
        };
        let standing = policies.standing(&acts);
        let anonymous = |act| if is_erasable { keyer.without_evidence(act) } else { Act::under_another_name(act) };
        let noes: BTreeSet<_> = standing.iter().filter(is_gone).filter_map(anonymous).map(as_item).collect();
        kept.extend(noes.into_iter().flatten());
    }
    Some(Entry { subject, items: kept })
}

/// Appends the erasures and the hashes of erased grants among the items. `None` where they are damaged.
pub fn copy_marks<'a>(mut items: &'a [u8], shapes: &'a Shapes, marks: &mut Vec<u8>) -> Option<()> {
    while !items.is_empty() {
        let start = items;
        if let Item::ErasedGrant(_) | Item::ErasedWithHolder(_) | Item::Act(Act { kind: Kind::Erased, .. }) =
            take_item(&mut items, shapes)?
        {
            marks.extend_from_slice(&start[..start.len() - items.len()]);
        }
    }
    Some(())
}
