//! How far the view has read, compared with where the log was seen to end. It is pure; time comes with the probes.

use std::{collections::VecDeque, sync::Arc, time::Instant};

use assent_core::Timestamp;
use assent_view::Input;

const MOST_TARGETS: usize = 64;

/// The number of one question to Kafka about where the inputs end. They are numbered as they begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Probe(pub u64);

impl Probe {
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// An offset for each partition of each input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Offsets(pub [Vec<i64>; 3]);

impl Offsets {
    pub fn of(&self, input: Input) -> &[i64] {
        &self.0[input as usize]
    }

    pub fn behind(&self, ends: &Self, input: Input) -> i64 {
        let next = |partition: usize| self.of(input).get(partition).copied().unwrap_or(0);
        ends.of(input).iter().enumerate().map(|(partition, end)| (end - next(partition)).max(0)).sum()
    }

    /// Whether some partition is short of `ends`, and no further than it was at `earlier`.
    pub fn is_stuck_somewhere(&self, earlier: &Self, ends: &Self) -> bool {
        Input::ALL.into_iter().any(|input| {
            let at = |offsets: &Self, partition| offsets.of(input).get(partition).copied().unwrap_or(0);
            (0..ends.of(input).len()).any(|partition| {
                at(self, partition) < at(ends, partition) && at(self, partition) == at(earlier, partition)
            })
        })
    }

    fn has_reached(&self, ends: &Self) -> bool {
        Input::ALL.iter().all(|&input| self.behind(ends, input) == 0)
    }
}

/// What one probe found.
#[derive(Debug)]
pub(crate) struct Target {
    pub probe: Probe,
    /// When the probe began: everything acknowledged by then lies before `end`.
    pub began: Instant,
    pub as_of: Timestamp,
    /// The end of what can be read, which an open transaction holds back.
    pub stable: Offsets,
    pub end: Offsets,
}

#[derive(Default)]
pub(crate) struct Watch {
    pub positions: Offsets,
    /// The latest probe that has begun.
    pub begun: Probe,
    pub latest: Option<Arc<Target>>,
    /// The latest probe whose readable records are all in the view.
    pub readable: Option<Probe>,
    /// The latest target whose end the view has reached.
    pub reached: Option<Arc<Target>>,
    targets: VecDeque<Arc<Target>>,
}

impl Watch {
    pub fn begin_probe(&mut self) -> Probe {
        self.begun = self.begun.next();
        self.begun
    }

    /// Says whether anything was reached.
    pub fn probed(&mut self, target: Target) -> bool {
        if self.targets.len() == MOST_TARGETS {
            // Thinning keeps old targets too, so that a view with a steady lag still reaches some.
            let mut keep = false;
            self.targets.retain(|_| {
                keep = !keep;
                keep
            });
        }
        let target = Arc::new(target);
        self.latest = Some(target.clone());
        self.targets.push_back(target);
        self.settle()
    }

    /// Says whether anything was reached.
    pub fn advanced(&mut self, positions: &Offsets) -> bool {
        self.positions.clone_from(positions);
        self.settle()
    }

    fn settle(&mut self) -> bool {
        let before = self.readable;
        let newest_readable = self.targets.iter().rfind(|target| self.positions.has_reached(&target.stable));
        self.readable = before.max(newest_readable.map(|target| target.probe));
        let Some(place) = self.targets.iter().rposition(|target| self.positions.has_reached(&target.end)) else {
            return self.readable != before;
        };
        self.reached = self.targets.drain(..=place).next_back();
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offsets(consents: &[i64]) -> Offsets {
        Offsets([consents.to_vec(), vec![0], vec![0]])
    }

    fn probe(watch: &mut Watch, stable: &[i64], end: &[i64]) {
        let (probe, began, as_of) = (watch.begin_probe(), Instant::now(), Timestamp::default());
        watch.probed(Target { probe, began, as_of, stable: offsets(stable), end: offsets(end) });
    }

    fn marked(watch: &Watch) -> Option<Probe> {
        watch.reached.as_ref().map(|target| target.probe)
    }

    #[test]
    fn an_open_transaction_keeps_the_view_from_being_fresh() {
        let mut watch = Watch::default();
        probe(&mut watch, &[5], &[9]);
        watch.advanced(&offsets(&[5]));
        assert_eq!((watch.readable, marked(&watch)), (Some(Probe(1)), None));
        watch.advanced(&offsets(&[10]));
        assert_eq!(marked(&watch), Some(Probe(1)));
    }

    #[test]
    fn a_partition_that_is_not_followed_yet_counts_as_unread() {
        let mut watch = Watch::default();
        watch.advanced(&offsets(&[5]));
        probe(&mut watch, &[5, 1], &[5, 1]);
        assert_eq!(marked(&watch), None);
    }

    #[test]
    fn a_view_with_a_long_steady_lag_still_reaches_targets() {
        let mut watch = Watch::default();
        for end in 1..=1000 {
            probe(&mut watch, &[end], &[end]);
            watch.advanced(&offsets(&[end - 200]));
            assert!(watch.targets.len() <= MOST_TARGETS);
        }
        assert!(marked(&watch) > Some(Probe(700)));
    }
}
