//! When the clock may next change each person's answer.

use assent_core::Timestamp;

use super::person_id::PersonId;

const FAN: usize = 16;
/// Enough for every `PersonId` to come down to one time.
const LEVELS: usize = 9;
const NEVER: Timestamp = Timestamp::MAX;

/// The first level has a time for each person, and each further one the soonest of every few in the level before.
/// Unlike a heap it holds nothing twice and nothing outdated. It is empty while nobody has a timer.
#[derive(Default)]
pub struct Timers {
    levels: [Vec<Timestamp>; LEVELS],
}

impl Timers {
    /// `people` is how many there are, so that the first timer can make room for all.
    #[inline]
    pub fn set(&mut self, id: PersonId, due: Option<Timestamp>, people: usize) {
        let (mut place, mut due, mut size) = (id.place(), due.unwrap_or(NEVER), people);
        for level in &mut self.levels {
            if level.get(place).copied().unwrap_or(NEVER) == due {
                return;
            }
            if place >= level.len() {
                level.resize(size.max(place + 1), NEVER);
            }
            level[place] = due;
            (place, size) = (place / FAN, size.div_ceil(FAN));
            due = level[place * FAN..].iter().take(FAN).copied().min().unwrap_or(NEVER);
        }
    }

    pub fn get(&self, id: PersonId) -> Timestamp {
        self.levels[0].get(id.place()).copied().unwrap_or(NEVER)
    }

    pub fn soonest(&self) -> Option<Timestamp> {
        self.levels[LEVELS - 1].first().copied().filter(|due| *due != NEVER)
    }

    /// Clears the timer of the first person whose time has come.
    pub fn pop(&mut self, now: Timestamp) -> Option<PersonId> {
        let is_due = |due: &Timestamp| *due <= now && *due != NEVER;
        let descend =
            |above: usize, level: &Vec<_>| Some(above * FAN + level.get(above * FAN..)?.iter().position(is_due)?);
        let id = PersonId::at(self.levels.iter().rev().try_fold(0, descend)?);
        self.set(id, None, 0);
        Some(id)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::{collection::vec, option, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

        #[test]
        fn exactly_the_timers_that_stand_fall_due(steps in vec((0..40_usize, option::of(0..50_i64), -50..50_i64), 1..100)) {
            let (mut timers, mut model) = (Timers::default(), BTreeMap::new());
            for (root, due, now) in steps {
                let (id, now) = (PersonId::at(root.pow(3) / 8), Timestamp::from_millis(now));
                timers.set(id, due.map(Timestamp::from_millis), 100);
                model.remove(&id);
                model.extend(due.map(|due| (id, Timestamp::from_millis(due))));
                prop_assert_eq!(timers.soonest(), model.values().copied().min());
                let expected: Vec<_> = model.extract_if(.., |_, due| *due <= now).map(|(id, _)| id).collect();
                prop_assert_eq!(std::iter::from_fn(|| timers.pop(now)).collect::<Vec<_>>(), expected);
            }
        }
    }
}
