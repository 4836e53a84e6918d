//! The one rule, for each purpose of a dataset.

use assent_core::{Conditions, Name, Rule, Timestamp};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rules {
    /// First those that a row needs, of which there is at least one, and then the columns'.
    all: Vec<Rule>,
    needed: usize,
    pub(crate) ask_collection_time: bool,
}

impl Rules {
    pub fn new(conditions: &Conditions, rule: impl FnMut(Name<'_>) -> Rule) -> Self {
        let mut purposes = Vec::from_iter(conditions.purposes.iter().map(|purpose| Name::new(purpose)));
        // Nobody consents to a purpose with no name.
        purposes.extend(purposes.is_empty().then(|| Name::new("")));
        let needed = purposes.len();
        let all = purposes.into_iter().chain(conditions.of_columns()).map(rule).collect();
        Self { all, needed, ask_collection_time: conditions.collected_at.is_some() }
    }

    /// For what all have in common: the policy, its versions and the time.
    #[inline]
    pub fn first(&self) -> &Rule {
        &self.all[0]
    }

    #[inline]
    pub fn all(&self) -> &[Rule] {
        &self.all
    }

    #[inline]
    pub fn of_rows(&self) -> &[Rule] {
        &self.all[..self.needed]
    }

    /// In the order of [`Conditions::of_columns`].
    #[inline]
    pub fn of_columns(&self) -> &[Rule] {
        &self.all[self.needed..]
    }

    pub fn set_time(&mut self, time: Timestamp) {
        self.all.iter_mut().for_each(|rule| rule.set_time(time));
    }
}
