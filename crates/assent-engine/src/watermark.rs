//! How far the view has read, compared with where the log was seen to end. It is pure; time comes with the probes.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use assent_core::Position;
use assent_view::InputTopic;

use crate::Now;

const MOST_PENDING: usize = 64;

/// The number of one question to Kafka about where the inputs end. They are numbered as they begin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Probe(pub u64);

impl Probe {
    pub const MIN: Self = Self(0);
    pub const MAX: Self = Self(u64::MAX);

    pub fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// An offset for each partition of each input.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Offsets(pub [Vec<i64>; 4]);

impl Offsets {
    pub fn of(&self, input: InputTopic) -> &[i64] {
        &self.0[input as usize]
    }

    /// Whether the record at this position of the consent topic, or [of the links](Position::in_links), lies before these offsets.
    pub fn has(&self, position: Position) -> bool {
        let (input, position) =
            position.of_link().map_or((InputTopic::Consents, position), |own| (InputTopic::Links, own));
        let next = usize::try_from(position.partition).ok().and_then(|index| self.of(input).get(index));
        next.is_some_and(|&next| position.offset < next)
    }

    pub fn behind(&self, ends: &Self, input: InputTopic) -> i64 {
        let next = |partition: usize| self.of(input).get(partition).copied().unwrap_or(0);
        ends.of(input).iter().enumerate().map(|(partition, end)| (end - next(partition)).max(0)).sum()
    }

    /// Whether some partition is short of `ends`, and no further than it was at `earlier`.
    pub fn is_stuck_somewhere(&self, earlier: &Self, ends: &Self) -> bool {
        InputTopic::ALL.into_iter().any(|input| {
            let at = |offsets: &Self, partition| offsets.of(input).get(partition).copied().unwrap_or(0);
            (0..ends.of(input).len()).any(|partition| {
                at(self, partition) < at(ends, partition) && at(self, partition) == at(earlier, partition)
            })
        })
    }

    fn has_reached(&self, ends: &Self) -> bool {
        InputTopic::ALL.iter().all(|&input| self.behind(ends, input) == 0)
    }
}

/// A probe that has begun.
#[derive(Clone, Debug)]
pub struct ProbeStart {
    pub probe: Probe,
    /// Everything that Kafka had acknowledged by then lies before the end that the probe finds.
    pub at: Now,
    /// How far the view had read by then.
    pub read: Arc<Offsets>,
    /// Whether an import was down or behind, so that the log itself may lack a no.
    pub lacks_import: bool,
}

/// Where one probe found the inputs to end.
#[derive(Debug)]
pub struct Watermark {
    pub start: ProbeStart,
    /// The end of what can be read, which an open transaction holds back.
    pub stable: Offsets,
    pub end: Offsets,
}

/// How the view stands against the log, at one moment.
#[derive(Clone, Debug, Default)]
pub struct Freshness {
    /// The next offsets that the view will read.
    pub positions: Arc<Offsets>,
    /// The latest probe that has begun.
    pub begun: Probe,
    pub latest: Option<Arc<Watermark>>,
    /// The latest probe whose readable records are all in the view.
    pub readable: Option<Probe>,
    /// The latest watermark whose end the view has reached.
    pub reached: Option<Arc<Watermark>>,
}

/// Keeps the [`Freshness`] up to date with the probes and with what the view reads.
#[derive(Default)]
pub struct Watermarks {
    now: Freshness,
    /// Those that are not reached yet.
    pending: VecDeque<Arc<Watermark>>,
}

impl Watermark {
    pub fn probe(&self) -> Probe {
        self.start.probe
    }

    /// Whether a view that has reached it may be trusted to add rows and to answer checks.
    pub fn is_fresh(&self, max_staleness: Duration, now: Instant) -> bool {
        !self.start.lacks_import && now.saturating_duration_since(self.start.at.steady) <= max_staleness
    }
}

impl Watermarks {
    pub fn freshness(&self) -> &Freshness {
        &self.now
    }

    pub fn begin_probe(&mut self, at: Now) -> ProbeStart {
        self.now.begun = self.now.begun.next();
        ProbeStart { probe: self.now.begun, at, read: self.now.positions.clone(), lacks_import: false }
    }

    /// Says whether anything was reached.
    pub fn probed(&mut self, watermark: Watermark) -> bool {
        if self.pending.len() == MOST_PENDING {
            // Thinning keeps old pending too, so that a view with a steady lag still reaches some.
            let mut keep = false;
            self.pending.retain(|_| {
                keep = !keep;
                keep
            });
        }
        let watermark = Arc::new(watermark);
        self.now.latest = Some(watermark.clone());
        self.pending.push_back(watermark);
        self.settle()
    }

    /// Says whether anything was reached.
    pub fn advanced(&mut self, positions: &Offsets) -> bool {
        self.now.positions = Arc::new(positions.clone());
        self.settle()
    }

    fn settle(&mut self) -> bool {
        let before = self.now.readable;
        let newest_readable = self.pending.iter().rfind(|watermark| self.now.positions.has_reached(&watermark.stable));
        self.now.readable = before.max(newest_readable.map(|watermark| watermark.probe()));
        let Some(place) = self.pending.iter().rposition(|watermark| self.now.positions.has_reached(&watermark.end))
        else {
            return self.now.readable != before;
        };
        self.now.reached = self.pending.drain(..=place).next_back();
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offsets(consents: &[i64]) -> Offsets {
        Offsets([consents.to_vec(), vec![0], vec![0], Vec::new()])
    }

    fn probe(watermarks: &mut Watermarks, stable: &[i64], end: &[i64]) {
        let start = watermarks.begin_probe(Now::for_tests());
        watermarks.probed(Watermark { start, stable: offsets(stable), end: offsets(end) });
    }

    fn marked(watermarks: &Watermarks) -> Option<Probe> {
        watermarks.now.reached.as_ref().map(|watermark| watermark.probe())
    }

    #[test]
    fn an_open_transaction_keeps_the_view_from_being_fresh() {
        let mut watermarks = Watermarks::default();
        probe(&mut watermarks, &[5], &[9]);
        watermarks.advanced(&offsets(&[5]));
        assert_eq!((watermarks.now.readable, marked(&watermarks)), (Some(Probe(1)), None));
        watermarks.advanced(&offsets(&[10]));
        assert_eq!(marked(&watermarks), Some(Probe(1)));
    }

    #[test]
    fn a_partition_that_is_not_followed_yet_counts_as_unread() {
        let mut watermarks = Watermarks::default();
        watermarks.advanced(&offsets(&[5]));
        probe(&mut watermarks, &[5, 1], &[5, 1]);
        assert_eq!(marked(&watermarks), None);
    }

    #[test]
    fn a_view_with_a_long_steady_lag_still_reaches_targets() {
        let mut watermarks = Watermarks::default();
        for end in 1..=1000 {
            probe(&mut watermarks, &[end], &[end]);
            watermarks.advanced(&offsets(&[end - 200]));
            assert!(watermarks.pending.len() <= MOST_PENDING);
        }
        assert!(marked(&watermarks) > Some(Probe(700)));
    }
}
