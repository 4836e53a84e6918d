//! How a slot shares its time between withdrawals and its other work.

use std::time::{Duration, Instant};

/// How long other work may run before the slot looks for withdrawals again.
pub(super) const SLICE: Duration = Duration::from_millis(1);
const LONGEST_SLICE: Duration = Duration::from_millis(20);
/// Withdrawals that come closer together than this begin a burst, and it lasts for a while after the last such.
const BURST_GAP: Duration = Duration::from_millis(10);
const BURST_TAIL: Duration = Duration::from_millis(50);
/// What a producer sends at once comes a partition at a time. In a burst, this pause lets it go out in one request.
pub(super) const GATHERING: Duration = Duration::from_millis(1);
/// A transaction holds up the withdrawals behind it. So in a burst, additions wait this long to share one.
const ADDITION_INTERVAL: Duration = Duration::from_millis(200);
/// Long enough for those to need only one.
pub(super) const ADDITION_SLICE: Duration = Duration::from_millis(5);
/// The part of the cores that builds get in a burst.
const BUILD_SHARE: f64 = 0.25;
const LONGEST_REST: Duration = Duration::from_millis(100);

pub(super) struct Pace {
    /// When withdrawals were last served, and how long that took.
    served: Option<(Instant, Duration)>,
    slice: Duration,
    burst_end: Instant,
    next_addition: Instant,
    next_build: Instant,
}

impl Pace {
    /// The slots that have the same `origin` take turns with their additions, so that they leave each other a core.
    pub fn new(origin: Instant, slot: u16, slots: u16) -> Self {
        let next_addition = origin + ADDITION_INTERVAL * slot.into() / slots.max(1).into();
        Self { served: None, slice: SLICE, burst_end: origin, next_addition, next_build: origin }
    }

    pub fn served(&mut self, took: Duration, now: Instant) {
        if let Some((_, before)) = self.served.filter(|(then, _)| now < *then + took + BURST_GAP) {
            // One slow answer is a hiccup, and a longer slice would add to the backlog that it has left.
            (self.burst_end, self.slice) = (now + BURST_TAIL, took.min(before).clamp(SLICE, LONGEST_SLICE));
        }
        self.served = Some((now, took));
    }

    pub fn is_in_burst(&self, now: Instant) -> bool {
        now < self.burst_end
    }

    /// Where Kafka is slow to answer, so are withdrawals, and other work needs longer slices to get on.
    pub fn slice(&self, now: Instant) -> Duration {
        if self.is_in_burst(now) { self.slice } else { SLICE }
    }

    /// How long additions have to wait.
    pub fn addition_rest(&self, now: Instant) -> Duration {
        self.next_addition.min(self.burst_end).saturating_duration_since(now)
    }

    pub fn added(&mut self, now: Instant) {
        if let Some(late) = now.checked_duration_since(self.next_addition) {
            self.next_addition =
                now + ADDITION_INTERVAL - Duration::from_nanos_u128(late.as_nanos() % ADDITION_INTERVAL.as_nanos());
        }
    }

    /// How long a build has to wait. In a burst it goes right after a withdrawal, when the next is furthest off.
    pub fn build_rest(&self, has_just_served: bool, now: Instant) -> Duration {
        let is_its_turn = has_just_served && now >= self.next_build;
        if is_its_turn { Duration::ZERO } else { self.burst_end.saturating_duration_since(now) }
    }

    pub fn built(&mut self, took: Duration, cores_per_slot: f64, now: Instant) {
        let share = (BUILD_SHARE * cores_per_slot).min(0.5);
        self.next_build = now + took.mul_f64(1.0 / share - 1.0).min(LONGEST_REST);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// A second in which a withdrawal comes every so often and takes a millisecond, beside endless other work.
    /// Gives the milliseconds at which additions are made, and how many a build gets.
    fn simulate(slot: u16, every_ms: u32, cores_per_slot: f64) -> (Vec<u32>, u32) {
        let origin = crate::Now::for_tests().steady;
        let (mut pace, mut additions, mut built) = (Pace::new(origin, slot, 4), Vec::new(), 0);
        let mut has_just_served = false;
        for ms in 0..1000 {
            let (start, end) = (origin + MS * ms, origin + MS * (ms + 1));
            if pace.addition_rest(start).is_zero() {
                pace.added(start);
                additions.push(ms);
            }
            let serves = ms % every_ms == 0;
            if serves {
                pace.served(MS, end);
            } else if pace.build_rest(has_just_served, start).is_zero() {
                pace.built(MS, cores_per_slot, end);
                built += 1;
            }
            has_just_served = serves;
        }
        (additions, built)
    }

    #[test]
    fn in_a_burst_the_slots_add_in_turn_and_otherwise_at_once() {
        let once_it_is_a_burst = |slot| simulate(slot, 5, 0.5).0.into_iter().filter(|ms| *ms > 5).collect::<Vec<_>>();
        assert_eq!(once_it_is_a_burst(0), [200, 400, 600, 800]);
        assert_eq!(once_it_is_a_burst(3), [150, 350, 550, 750, 950]);
        assert_eq!(simulate(3, 20, 0.5).0.len(), 1000);
    }

    #[test]
    fn a_burst_slows_a_build_but_never_stops_it() {
        let built = |every_ms, cores_per_slot| simulate(0, every_ms, cores_per_slot).1;
        assert!((100..110).contains(&built(5, 0.5)) && (200..210).contains(&built(5, 4.0)));
        assert_eq!(built(200, 0.5), 995);
    }

    #[test]
    fn a_slow_broker_lengthens_the_slices_but_one_slow_answer_does_not() {
        let mut now = crate::Now::for_tests().steady;
        let mut pace = Pace::new(now, 0, 4);
        let slices = [1, 1, 15, 1, 8, 9, 50, 50].map(|took| {
            now += MS * (took + 1);
            pace.served(MS * took, now);
            pace.slice(now).as_millis()
        });
        assert_eq!(slices, [1, 1, 1, 1, 1, 8, 9, 20]);
        assert_eq!(pace.slice(now + BURST_TAIL), SLICE);
    }
}
