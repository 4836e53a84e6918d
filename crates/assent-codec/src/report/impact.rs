//! How many people a change to the policies, or a void, would take out of each purpose and dataset, and when.

use std::collections::{BTreeMap, BTreeSet};

use assent_core::{Act, Kind, Name, Policies, Rule, Timestamp, links::LinkedHistory};
use serde::Serialize;

#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Impact {
    /// The events that would be voided.
    pub voided_grants: u64,
    pub voided_noes: u64,
    pub voided_links: u64,
    /// Only those that change. Each person counts once, at the first time that they do.
    pub purposes: Vec<Effect>,
    pub datasets: Vec<Effect>,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Effect {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dataset: Option<String>,
    pub policy: String,
    pub purpose: String,
    pub at: Timestamp,
    pub loses: u64,
    /// A dataset's gain depends on its source, and is not counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gains: Option<u64>,
}

/// Is shown people one by one, and adds up an [`Impact`].
pub struct Comparison<'p> {
    policies: [&'p Policies; 2],
    times: BTreeSet<Timestamp>,
    purposes: Vec<Tally>,
    impact: Impact,
}

/// For one question: at each time, the rules before and after the change.
struct Tally(Vec<([Rule; 2], Effect)>);

impl Tally {
    fn add(&mut self, acts: [&[Act<'_>]; 2]) {
        for (rules, effect) in &mut self.0 {
            match [0, 1].map(|side| rules[side].decide(acts[side]).allowed()) {
                [true, false] => effect.loses += 1,
                [false, true] => effect.gains = effect.gains.map(|gains| gains + 1),
                _ => continue,
            }
            break;
        }
    }

    fn effects(self) -> impl Iterator<Item = Effect> {
        self.0.into_iter().map(|(_, effect)| effect).filter(|effect| effect.loses + effect.gains.unwrap_or(0) > 0)
    }
}

impl<'p> Comparison<'p> {
    pub fn new(before: &'p Policies, after: &'p Policies, now: Timestamp) -> Self {
        let revisions = || before.iter().chain(after.iter()).flatten().map(|version| &version.revision);
        let times = revisions().map(|revision| revision.effective_from.max(now)).chain([now]).collect();
        let mut comparison = Self { policies: [before, after], times, purposes: Vec::new(), impact: Impact::default() };
        let questions =
            revisions().flat_map(|revision| revision.purposes.iter().map(|purpose| [&revision.policy, purpose]));
        let questions: BTreeMap<_, _> =
            questions.map(|names| (names.map(|name| Name::new(name).folded()), names)).collect();
        comparison.purposes =
            questions.into_values().map(|[policy, purpose]| comparison.tally(None, policy, purpose)).collect();
        comparison
    }

    fn tally(&self, dataset: Option<&str>, policy: &str, purpose: &str) -> Tally {
        let at_time = |&at: &Timestamp| {
            let rules = self.policies.map(|policies| policies.rule(Name::new(policy), Name::new(purpose), at).live());
            let (policy, purpose, gains) = (policy.to_owned(), purpose.to_owned(), dataset.is_none().then_some(0));
            (rules, Effect { dataset: dataset.map(str::to_owned), policy, purpose, at, loses: 0, gains })
        };
        Tally(self.times.iter().map(at_time).filter(|([before, after], _)| before != after).collect())
    }

    /// With the links that count before the change, and after it.
    #[doc(hidden)]
    pub fn add_person(&mut self, [before, after]: &[LinkedHistory<'_>; 2]) {
        self.purposes.iter_mut().for_each(|tally| tally.add([&before.acts, &after.acts]));
        let acts: &Vec<_> = &before.acts.iter().filter(|act| before.is_own(act)).copied().collect();
        let [before, after] = self.policies.map(|policies| policies.voidings(acts));
        for ((act, _), _) in
            acts.iter().zip(before).zip(after).filter(|((_, before), after)| before.is_none() && after.is_some())
        {
            *if act.kind == Kind::Given { &mut self.impact.voided_grants } else { &mut self.impact.voided_noes } += 1;
        }
    }

    /// `people` must show its argument both histories of everyone who is in the dataset. It is called only if that matters.
    pub fn add_dataset<E>(
        &mut self,
        [dataset, policy, purpose]: [&str; 3],
        people: impl FnOnce(&mut dyn FnMut([&[Act<'_>]; 2])) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut tally = self.tally(Some(dataset), policy, purpose);
        if !tally.0.is_empty() {
            people(&mut |acts| tally.add(acts))?;
        }
        self.impact.datasets.extend(tally.effects());
        Ok(())
    }

    pub fn finish(self) -> Impact {
        Impact { purposes: self.purposes.into_iter().flat_map(Tally::effects).collect(), ..self.impact }
    }
}
