//! When an instance may ask for slots, and when a slot's new owner may begin.
//!
//! A view that is still being built would take back rows that it has yet to find the yes for, so the owner waits
//! until the view has all that the former one can have seen. It does not wait for a partition that is stuck, since
//! that would keep withdrawn and expired rows in for as long as the outage lasts.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use crate::watermark::{Freshness, Offsets, Probe, Watermark};

/// An instance that has slots has caught up once, so what it lacks takes moments to read or is stuck.
const OWNERS_PATIENCE: Duration = Duration::from_secs(5);

pub struct CatchUp {
    /// The first probe after the fencing. Earlier ones may be behind what the former owner has seen.
    pub first_probe: Probe,
    patience: Duration,
    /// When the view's progress was last looked at, where it was then, and where it had to get.
    looked: (Instant, Arc<Offsets>, Option<Arc<Watermark>>),
    is_over: bool,
}

impl CatchUp {
    pub fn at_start(view: &Freshness, max_staleness: Duration, now: Instant) -> Self {
        let looked = (now, view.positions.clone(), view.latest.clone());
        Self { first_probe: Probe::MIN, patience: max_staleness, looked, is_over: false }
    }

    pub fn after_fencing(view: &Freshness, max_staleness: Duration, now: Instant) -> Self {
        Self { first_probe: view.begun.next(), ..Self::at_start(view, max_staleness.min(OWNERS_PATIENCE), now) }
    }

    pub fn is_whole(&self, view: &Freshness) -> bool {
        view.readable >= Some(self.first_probe)
    }

    pub fn is_over(&mut self, view: &Freshness, now: Instant) -> bool {
        self.is_over |= self.is_whole(view);
        let (then, positions, watermark) = &self.looked;
        if !self.is_over && now >= *then + self.patience {
            let latest = view.latest.as_ref().filter(|latest| latest.probe() >= self.first_probe);
            self.is_over = latest.is_none_or(|latest| {
                view.positions.is_stuck_somewhere(positions, &watermark.as_ref().unwrap_or(latest).stable)
            });
            self.looked = (now, view.positions.clone(), view.latest.clone());
        }
        self.is_over
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Now, Watermarks};

    const PATIENCE: Duration = Duration::from_secs(30);

    fn passes_after_reading(read: [i64; 2]) -> bool {
        let offsets = |consents: [i64; 2]| Offsets([consents.to_vec(), vec![0], vec![0], Vec::new()]);
        let (mut watermarks, began) = (Watermarks::default(), Now::for_tests().steady);
        watermarks.advanced(&offsets([5, 5]));
        let mut catch_up = CatchUp::at_start(watermarks.freshness(), PATIENCE, began);
        let (start, end) = (watermarks.begin_probe(Now::for_tests()), offsets([100, 100]));
        watermarks.probed(Watermark { start, stable: end.clone(), end });
        assert!(!catch_up.is_over(watermarks.freshness(), began));
        watermarks.advanced(&offsets(read));
        catch_up.is_over(watermarks.freshness(), began + PATIENCE)
    }

    #[test]
    fn a_long_rebuild_is_waited_for_but_a_stuck_partition_is_not() {
        assert!(!passes_after_reading([50, 50]));
        assert!(passes_after_reading([50, 5]));
        assert!(passes_after_reading([100, 100]));
    }
}
