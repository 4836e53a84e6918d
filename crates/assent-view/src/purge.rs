//! Takes out of an entry all that an erasure covers.

use std::{cmp::Reverse, collections::BTreeSet};

use assent_core::{Act, Kind, Policies, erased_until};

use crate::{
    Keyer,
    block::Entry,
    pack::{Item, put_anonymous_no, put_erased_grant, put_erased_with_holder, take_item},
    shape::Shapes,
};

/// What is left is the latest erasure, the hashes of erased grants, and what the person has done since.
/// The subject stays only if that includes a yes, since a no works by the key alone.
///
/// A view with links gives its `policies`. There the erased noes stay too, without their evidence: each goes on counting
/// across the links that had not ended by its time. `None` where the entry is damaged.
pub fn purge<'a>(
    entry: Entry<'a>,
    (shapes, keyer): (&'a Shapes, Keyer),
    policies: Option<&Policies>,
    kept: &'a mut Vec<u8>,
) -> Option<Entry<'a>> {
    let (mut acts, mut spans, mut grants, mut with_holder) = (Vec::new(), Vec::new(), BTreeSet::new(), None);
    let mut rest = entry.items;
    while !rest.is_empty() {
        let start = rest;
        match take_item(&mut rest, shapes)? {
            Item::Act(act) | Item::Copy(act) => {
                acts.push(act);
                spans.push(&start[..start.len() - rest.len()]);
            }
            Item::ErasedGrant(hash) => drop(grants.insert(hash)),
            Item::ErasedWithHolder(until) => with_holder = with_holder.max(Some(until)),
            Item::Letter(_) | Item::Resolved | Item::Link(_) => return None,
        }
    }
    let until = erased_until(&acts).max(with_holder)?;
    let hash = |act: &Act| act.event_id.filter(|_| act.kind == Kind::Given).map(|id| keyer.grant(id, act.purpose));
    grants.extend(acts.iter().filter(|act| act.at <= until).filter_map(hash));
    let is_retry = |act: &Act| act.retry_id().is_some_and(|id| grants.contains(&keyer.grant(id, act.purpose)));

    kept.clear();
    let mut has_returned = false;
    for (act, span) in acts.iter().zip(&spans) {
        if act.at > until && act.kind != Kind::Erased && !is_retry(act) {
            kept.extend_from_slice(span);
            has_returned |= act.kind == Kind::Given;
        }
    }
    let subject = if has_returned { entry.subject } else { &[] };
    let erasures = acts.iter().zip(&spans).filter(|(act, _)| act.kind == Kind::Erased);
    let latest = erasures.max_by_key(|(act, _)| (act.latest(), Reverse(act.origin)));
    kept.extend_from_slice(latest.map_or(&[], |(_, span)| *span));
    with_holder.into_iter().for_each(|until| put_erased_with_holder(kept, until));
    for hash in grants {
        put_erased_grant(kept, hash);
    }
    if let Some(policies) = policies {
        let is_gone = |act: &&Act| act.at <= until && latest.is_none_or(|(erasure, _)| erasure != *act);
        let as_item = |no: Act| {
            let mut item = Vec::new();
            put_anonymous_no(&mut item, &no);
            item
        };
        let standing = policies.standing(&acts);
        let noes: BTreeSet<_> =
            standing.iter().filter(is_gone).filter_map(Act::under_another_name).map(as_item).collect();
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
