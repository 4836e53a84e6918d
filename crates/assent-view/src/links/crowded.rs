//! Remembers the names that have too many links. Else each of a million holders would read the links of all the others.

use std::sync::Arc;

use assent_core::{
    Policies,
    links::{Excess, NameKey},
};
use hashbrown::HashMap;
use parking_lot::Mutex;

/// The view's own, and those of a few dry runs.
const MOST_POLICIES: usize = 4;
const MOST_NAMES: usize = 1 << 16;

/// Only a void makes a name's links fewer, so what is known holds for as long as the policies are the same.
#[derive(Default)]
pub struct Crowded(Mutex<Vec<(Arc<Policies>, Names)>>);

type Names = HashMap<NameKey, Excess>;

impl Crowded {
    pub fn get(&self, policies: &Arc<Policies>, name: NameKey) -> Option<Excess> {
        self.0.lock().iter().find(|(own, _)| Arc::ptr_eq(own, policies))?.1.get(&name).copied()
    }

    pub fn note(&self, policies: &Arc<Policies>, name: NameKey, excess: Excess) {
        let mut all = self.0.lock();
        let known = all.iter().position(|(own, _)| Arc::ptr_eq(own, policies)).map(|place| all.remove(place).1);
        let mut names = known.filter(|names| names.len() < MOST_NAMES).unwrap_or_default();
        names.insert(name, excess);
        all.insert(0, (policies.clone(), names));
        all.truncate(MOST_POLICIES);
    }
}
