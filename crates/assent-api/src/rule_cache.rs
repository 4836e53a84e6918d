//! The rules that checks have lately asked for. Making one looks at every revision of its policy.

use std::{collections::HashMap, sync::Arc};

use assent_core::{Name, Policies, Rule, Timestamp};
use parking_lot::Mutex;

/// The names come from callers, so both their number and their length are bounded.
const MOST_RULES: usize = 1024;
const LONGEST_NAMES: usize = 1024;

#[derive(Default)]
pub(crate) struct RuleCache(Mutex<Made>);

#[derive(Default)]
struct Made {
    from: Arc<Policies>,
    by_names: HashMap<(String, String), Rule>,
}

impl RuleCache {
    /// The same as [`Policies::rule`].
    pub(crate) fn get(&self, policies: &Arc<Policies>, (policy, purpose): (&str, &str), now: Timestamp) -> Rule {
        let make = || policies.rule(Name::new(policy), Name::new(purpose), now);
        if policy.len() + purpose.len() > LONGEST_NAMES {
            return make();
        }
        let mut made = self.0.lock();
        if !Arc::ptr_eq(&made.from, policies) || made.by_names.len() == MOST_RULES {
            *made = Made { from: policies.clone(), by_names: HashMap::new() };
        }
        let rule = made.by_names.entry((policy.to_owned(), purpose.to_owned())).or_insert_with(make);
        if rule.next_change().is_some_and(|change| change <= now) {
            rule.set_time(now);
        }
        let mut rule = rule.clone();
        drop(made);
        rule.set_time(now);
        rule
    }
}

#[cfg(test)]
mod tests {
    use assent_core::PolicyRevision;

    use super::*;

    #[test]
    fn it_gives_what_the_policies_would_after_a_revision_and_at_any_time() {
        let (cache, mut policies) = (RuleCache::default(), Arc::<Policies>::default());
        let day = |number| Timestamp::default().plus_days(number);
        for (version, from, purpose) in [("v1", 10, "news"), ("v2", 20, "ads"), ("v3", 30, "news")] {
            let revision = PolicyRevision::new("shop", version, day(from), [purpose]);
            Arc::make_mut(&mut policies).add(revision, None).unwrap();
            for (now, purpose) in [5, 15, 25, 12, 35, 36, 5].into_iter().flat_map(|now| [(now, "news"), (now, "ads")]) {
                let expected = policies.rule(Name::new("shop"), Name::new(purpose), day(now));
                assert_eq!(cache.get(&policies, ("shop", purpose), day(now)), expected);
            }
        }
    }
}
