//! Who would consent again if some dead letters were dismissed.

use std::collections::{BTreeSet, HashSet};

use assent_client::DeadLetter;
use assent_core::{Act, Kind, Name, Policies, Position, Rule, Subject, Timestamp};
use assent_view::{View, ViewError};

pub struct Dismissal {
    /// One for each purpose of each policy.
    rules: Vec<Rule>,
    holds: HashSet<Position>,
}

impl Dismissal {
    pub fn new(letters: &[DeadLetter], policies: &Policies, now: Timestamp) -> Self {
        let revisions = policies.iter().flatten().map(|version| &version.revision);
        let questions: BTreeSet<_> =
            revisions.flat_map(|own| own.purposes.iter().map(|purpose| (&own.policy, purpose))).collect();
        let rule =
            |(policy, purpose): (&String, &String)| policies.rule(Name::new(policy), Name::new(purpose), now).live();
        let holds = letters.iter().filter(|letter| letter.holds).map(|letter| letter.id.position).collect();
        Self { rules: questions.into_iter().map(rule).collect(), holds }
    }

    /// Whether the person with this history would consent to some purpose again.
    pub fn brings_back(&self, acts: &[Act<'_>]) -> bool {
        let is_ended =
            |act: &Act<'_>| act.kind == Kind::Held && act.origin.is_some_and(|own| self.holds.contains(&own.position));
        let after: Vec<_> = acts.iter().filter(|act| !is_ended(act)).copied().collect();
        self.rules.iter().any(|rule| rule.decide(&after).allowed() && !rule.decide(acts).allowed())
    }

    /// Those whom it brings back among the people who are `held`, and those whom their holds reach through links.
    pub fn among(&self, held: &[Subject<'static>], view: &View) -> Result<Vec<Subject<'static>>, ViewError> {
        let (mut names, mut back) = (BTreeSet::from_iter(held.iter().cloned()), Vec::new());
        for person in held {
            let history = view.history(std::slice::from_ref(person))?;
            let reached = history.with_routes().reach.into_iter().flat_map(|reach| reach.reached_by_no(Timestamp::MIN));
            names.extend(reached.filter_map(|end| end.name.clone()));
        }
        for name in names {
            back.extend(self.brings_back(&view.history(std::slice::from_ref(&name))?.acts()).then_some(name));
        }
        Ok(back)
    }
}
