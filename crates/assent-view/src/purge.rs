//! Takes out of an entry all that an erasure covers.

use std::{cmp::Reverse, collections::BTreeSet};

use assent_core::{Act, Kind, erased_until};

use crate::{
    Keyer,
    block::Entry,
    pack::{Item, put_erased_grant, take_item},
    shape::Shapes,
};

/// What is left is the latest erasure, the hashes of erased grants, and what the person has done since.
/// The subject stays only if that includes a yes, since a no works by the key alone.
/// `None` where the entry is damaged.
pub fn purge<'a>(entry: Entry<'a>, shapes: &'a Shapes, keyer: Keyer, kept: &'a mut Vec<u8>) -> Option<Entry<'a>> {
    let (mut acts, mut spans, mut grants) = (Vec::new(), Vec::new(), BTreeSet::new());
    let mut rest = entry.items;
    while !rest.is_empty() {
        let start = rest;
        match take_item(&mut rest, shapes)? {
            Item::Act(act) | Item::Copy(act) => {
                acts.push(act);
                spans.push(&start[..start.len() - rest.len()]);
            }
            Item::ErasedGrant(hash) => drop(grants.insert(hash)),
            Item::Letter(_) | Item::Resolved => return None,
        }
    }
    let until = erased_until(&acts)?;
    let hash = |act: &Act| act.event_id.filter(|_| act.kind == Kind::Given).map(|id| keyer.grant(id, act.purpose));
    grants.extend(acts.iter().filter(|act| act.at <= until).filter_map(hash));
    let is_retry = |act: &Act| act.retry_id().is_some_and(|id| grants.contains(&keyer.grant(id, act.purpose)));

    kept.clear();
    let mut has_returned = false;
    for (act, span) in acts.iter().zip(&spans) {
        if act.at > until && !is_retry(act) {
            kept.extend_from_slice(span);
            has_returned |= act.kind == Kind::Given;
        }
    }
    let subject = if has_returned { entry.subject } else { &[] };
    let erasures = acts.iter().zip(&spans).filter(|(act, _)| act.kind == Kind::Erased);
    kept.extend_from_slice(erasures.max_by_key(|(act, _)| (act.latest(), Reverse(act.origin)))?.1);
    for hash in grants {
        put_erased_grant(kept, hash);
    }
    Some(Entry { subject, items: kept })
}

/// Appends the erasures and the hashes of erased grants among the items. `None` where they are damaged.
pub fn copy_marks<'a>(mut items: &'a [u8], shapes: &'a Shapes, marks: &mut Vec<u8>) -> Option<()> {
    while !items.is_empty() {
        let start = items;
        if let Item::ErasedGrant(_) | Item::Act(Act { kind: Kind::Erased, .. }) = take_item(&mut items, shapes)? {
            marks.extend_from_slice(&start[..start.len() - items.len()]);
        }
    }
    Some(())
}
