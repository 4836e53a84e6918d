//! How a worker shares its time between withdrawals and its other work. It is pure; time is an argument.

use std::time::{Duration, Instant};

/// How long other work may run before the worker looks for withdrawals again.
pub(super) const SLICE: Duration = Duration::from_millis(1);
pub(super) const LONGEST_SLICE: Duration = Duration::from_millis(20);
/// Each partition in a transaction costs the broker a write and a marker. So while withdrawals come less than a spell
/// apart, additions wait a little for a transaction that writes to their partition anyway.
pub(super) const SPELL: Duration = Duration::from_millis(50);
/// Withdrawals that come closer together than this leave a build only its share of the time.
pub(super) const RUSH: Duration = Duration::from_millis(10);
/// What a producer sends at once comes a partition at a time. In a rush, this pause lets it share one transaction.
pub(super) const GATHERING: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(super) struct Pace {
    /// When the last transaction that served a withdrawal ended.
    served: Option<Instant>,
    /// What a build may still take in this rush.
    credit: Duration,
}

impl Pace {
    /// A build earns half of the cores, but at most as much time as the withdrawals took.
    pub fn served(&mut self, took: Duration, cores_per_slot: f64, now: Instant) {
        let earned = took.mul_f64((cores_per_slot / 2.0).min(1.0));
        (self.served, self.credit) = (Some(now), (self.credit + earned).min(LONGEST_SLICE));
    }

    pub fn is_in_spell(&self, now: Instant) -> bool {
        self.served.is_some_and(|served| now < served + SPELL)
    }

    pub fn is_in_rush(&self, now: Instant) -> bool {
        self.served.is_some_and(|served| now < served + RUSH)
    }

    /// How long a build may run now, or else how long it has to wait.
    pub fn take_slice(&mut self, now: Instant) -> Result<Duration, Duration> {
        match self.served.map(|served| (served + RUSH).saturating_duration_since(now)) {
            None | Some(Duration::ZERO) => Ok(SLICE),
            Some(_) if self.credit >= SLICE => Ok(std::mem::take(&mut self.credit)),
            Some(rest) => Err(rest),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds that a build gets in a second, beside withdrawals that take 2 ms each.
    fn build_time(every_ms: u64, cores_per_slot: f64) -> u128 {
        let (mut pace, began, mut built, mut ms) = (Pace::default(), Instant::now(), 0, 0);
        let at = |ms| began + Duration::from_millis(ms);
        for next in (0..1000).step_by(every_ms as usize) {
            pace.served(Duration::from_millis(2), cores_per_slot, at(next + 2));
            ms = ms.max(next + 2);
            while ms < next + every_ms {
                let slice = pace.take_slice(at(ms)).map_or(0, |slice| slice.as_millis());
                (built, ms) = (built + slice, ms + slice.max(1) as u64);
            }
        }
        built
    }

    #[test]
    fn a_rush_of_withdrawals_slows_a_build_but_never_stops_it() {
        assert_eq!([build_time(5, 0.5), build_time(5, 4.0)], [100, 400]);
        assert!(build_time(200, 0.5) > 900);
    }
}
