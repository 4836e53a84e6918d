//! When an instance may ask for slots, and when a slot's new owner may begin.
//!
//! A view that is still being built would take back rows that it has yet to find the yes for, so the owner waits
//! until the view has all that the former one can have seen. It does not wait for a partition that is stuck, since
//! that would keep withdrawn and expired rows in for as long as the outage lasts.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::watch::{Offsets, Probe, Target, Watch};

/// An instance that has slots has caught up once, so what it lacks takes moments to read or is stuck.
const OWNERS_PATIENCE: Duration = Duration::from_secs(5);

pub(super) struct Threshold {
    /// The first probe after the fencing. Earlier ones may be behind what the former owner has seen.
    pub first_probe: Probe,
    patience: Duration,
    /// When the view's progress was last looked at, where it was then, and where it had to get.
    looked: (Instant, Offsets, Option<Arc<Target>>),
    is_passed: bool,
}

impl Threshold {
    pub fn at_start(watch: &Watch, max_staleness: Duration, now: Instant) -> Self {
        let looked = (now, watch.positions.clone(), watch.latest.clone());
        Self { first_probe: Probe::MIN, patience: max_staleness, looked, is_passed: false }
    }

    pub fn after_fencing(watch: &Watch, max_staleness: Duration, now: Instant) -> Self {
        Self { first_probe: watch.begun.next(), ..Self::at_start(watch, max_staleness.min(OWNERS_PATIENCE), now) }
    }

    pub fn is_whole(&self, watch: &Watch) -> bool {
        watch.readable >= Some(self.first_probe)
    }

    pub fn is_passed(&mut self, watch: &Watch, now: Instant) -> bool {
        self.is_passed |= self.is_whole(watch);
        let (then, positions, target) = &self.looked;
        if !self.is_passed && now >= *then + self.patience {
            let latest = watch.latest.as_ref().filter(|latest| latest.probe >= self.first_probe);
            self.is_passed = latest.is_none_or(|latest| {
                watch.positions.is_stuck_somewhere(positions, &target.as_ref().unwrap_or(latest).stable)
            });
            self.looked = (now, watch.positions.clone(), watch.latest.clone());
        }
        self.is_passed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Duration = Duration::from_secs(30);

    fn passes_after_reading(read: [i64; 2]) -> bool {
        let offsets = |consents: [i64; 2]| Offsets([consents.to_vec(), vec![0], vec![0]]);
        let (mut watch, began) = (Watch::default(), Instant::now());
        watch.advanced(&offsets([5, 5]));
        let mut threshold = Threshold::at_start(&watch, PATIENCE, began);
        let (probe, end) = (watch.begin_probe(), offsets([100, 100]));
        watch.probed(Target { probe, began, as_of: Default::default(), stable: end.clone(), end });
        assert!(!threshold.is_passed(&watch, began));
        watch.advanced(&offsets(read));
        threshold.is_passed(&watch, began + PATIENCE)
    }

    #[test]
    fn a_long_rebuild_is_waited_for_but_a_stuck_partition_is_not() {
        assert!(!passes_after_reading([50, 50]));
        assert!(passes_after_reading([50, 5]));
        assert!(passes_after_reading([100, 100]));
    }
}
