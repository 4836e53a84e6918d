//! Warns of the noes that reach nobody.

use std::cell::LazyCell;

use assent_core::{
    ConsentEvent, Kind, Rule, Status, Timestamp, Unmatched,
    links::{AsOf, LinkEnd},
};
use assent_engine::Rules;
use hashbrown::{HashMap, HashSet};

use super::{
    key::{Key, Keyer},
    ledger::Ledger,
    links::Links,
};
use crate::{commands::consents::input::Files, table::printable};

const MOST_SHOWN: usize = 5;

/// A no that may reach nobody. That depends on the rows too.
pub(super) struct Candidate {
    key: Key,
    mark: u64,
    has_yes: bool,
    /// Whether it is dated before the policy, and outvoted for that.
    is_early: bool,
}

pub(super) fn candidates(links: &Links<'_>, ledger: &Ledger, keyer: Keyer, rule: &Rule) -> Vec<Candidate> {
    let (begin, policies, mut found) = (begin(rule), links.policies, Vec::new());
    let other_yeses: LazyCell<HashSet<_>, _> = LazyCell::new(|| ledger.aside.other_yeses.iter().flatten().collect());
    let has_yes = |end: &LinkEnd| {
        ledger.acts_under(end.key.into()).any(|act| act.kind == Kind::Given)
            || end.name.as_ref().is_some_and(|name| other_yeses.contains(&keyer.mark(name)))
    };
    let crosses_to_a_yes = |key: Key, time| {
        let reach = links.reach(&[LinkEnd::nameless(key.into(), key.into())], ledger, AsOf::LATEST);
        reach.is_some_and(|reach| {
            reach.excess.is_some() || reach.is_erased(time) || reach.reached_by_no(time).any(has_yes)
        })
    };
    ledger.for_each_no(|key, mark, no, latest_yes| {
        let is_early = no.latest() < begin
            && Unmatched::is_before_policy(no, policies)
            && latest_yes.is_none_or(|yes| yes > no.latest());
        if (latest_yes.is_none() || is_early) && Unmatched::by_names(no, policies).is_none() {
            let has_yes = latest_yes.is_some() || (!links.is_empty() && crosses_to_a_yes(key, no.at));
            found.push(Candidate { key, mark, has_yes, is_early });
        }
    });
    found
}

fn begin(rule: &Rule) -> Timestamp {
    rule.versions().first().map_or(Timestamp::MIN, |first| first.revision.effective_from)
}

/// `reached` are the keys that have no yes of their own, but belong to a row whose person has one.
pub(super) fn warn(
    files: &Files,
    ledger: &Ledger,
    keyer: Keyer,
    rules: &Rules,
    candidates: Vec<Candidate>,
    mut reached: Vec<Key>,
) -> anyhow::Result<()> {
    reached.sort_unstable();
    // By their subjects' marks: how many noes there are, and how many of them are dated before the policy.
    let (mut strangers, mut early) = (HashMap::<u64, u64>::new(), HashMap::<u64, u64>::new());
    for Candidate { key, mark, has_yes, is_early } in candidates {
        if !has_yes && reached.binary_search(&key).is_err() {
            *strangers.entry(mark).or_default() += 1;
        } else if is_early {
            *early.entry(mark).or_default() += 1;
        }
    }
    for mark in ledger.aside.other_yeses.iter().flatten() {
        if strangers.remove(mark).is_some() && strangers.is_empty() {
            break;
        }
    }

    let count = ledger.aside.undefined + strangers.values().chain(early.values()).sum::<u64>();
    if count == 0 {
        return Ok(());
    }
    let finding = |event: &ConsentEvent<'_>| {
        let no = matches!(event.status, Status::Withdrawn | Status::Refused).then(|| event.act(None))?;
        let by_person = || match keyer.mark(&event.subject) {
            mark if strangers.contains_key(&mark) => Some(Unmatched::UnknownPerson),
            mark => {
                (early.contains_key(&mark) && no.latest() < begin(rules.first())).then_some(Unmatched::BeforePolicy)
            }
        };
        Unmatched::by_names(&no, &files.policies)
            .or_else(|| rules.all().iter().any(|rule| rule.concerns(&no)).then(by_person)?)
    };
    let first = files.first(MOST_SHOWN.min(count as usize), finding)?;
    let lines: String =
        first.iter().map(|(place, cause)| format!("\n  {}: {}", printable(place), cause.sentence())).collect();
    let noes = if count == 1 { "1 no reaches".to_owned() } else { format!("{count} noes reach") };
    tracing::warn!("{noes} nobody; `assent unmatched` lists them with their subjects{lines}");
    Ok(())
}
