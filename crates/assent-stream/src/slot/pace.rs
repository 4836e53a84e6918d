//! How a worker shares its time between withdrawals and its other work. It is pure; time is an argument.

use std::time::{Duration, Instant};

/// How long other work may run before the worker looks for withdrawals again.
pub(super) const SLICE: Duration = Duration::from_millis(1);
const LONGEST_SLICE: Duration = Duration::from_millis(20);
/// Withdrawals that come closer together than this begin a rush, and it lasts for a spell after the last such.
const RUSH: Duration = Duration::from_millis(10);
const SPELL: Duration = Duration::from_millis(50);
/// What a producer sends at once comes a partition at a time. In a rush, this pause lets it go out in one request.
pub(super) const GATHERING: Duration = Duration::from_millis(1);
/// A transaction holds up the withdrawals behind it. So in a rush, additions wait this long to share one.
const FILL_INTERVAL: Duration = Duration::from_millis(200);
/// Long enough for those to need only one.
pub(super) const FILL_SLICE: Duration = Duration::from_millis(5);
/// The part of the cores that builds get in a rush.
const BUILD_SHARE: f64 = 0.25;
const LONGEST_REST: Duration = Duration::from_millis(100);

pub(super) struct Pace {
    /// When withdrawals were last served, and how long that took.
    served: Option<(Instant, Duration)>,
    slice: Duration,
    rush_end: Instant,
    next_fill: Instant,
    next_build: Instant,
}

impl Pace {
    /// The slots that have the same `origin` take turns with their additions, so that they leave each other a core.
    pub fn new(origin: Instant, slot: u16, slots: u16) -> Self {
        let next_fill = origin + FILL_INTERVAL * slot.into() / slots.max(1).into();
        Self { served: None, slice: SLICE, rush_end: origin, next_fill, next_build: origin }
    }

    pub fn served(&mut self, took: Duration, now: Instant) {
        if let Some((_, before)) = self.served.filter(|(then, _)| now < *then + took + RUSH) {
            // One slow answer is a hiccup, and a longer slice would add to the backlog that it has left.
            (self.rush_end, self.slice) = (now + SPELL, took.min(before).clamp(SLICE, LONGEST_SLICE));
        }
        self.served = Some((now, took));
    }

    pub fn is_in_rush(&self, now: Instant) -> bool {
        now < self.rush_end
    }

    /// Where Kafka is slow to answer, so are withdrawals, and other work needs longer slices to get on.
    pub fn slice(&self, now: Instant) -> Duration {
        if self.is_in_rush(now) { self.slice } else { SLICE }
    }

    /// How long additions have to wait.
    pub fn fill_rest(&self, now: Instant) -> Duration {
        self.next_fill.min(self.rush_end).saturating_duration_since(now)
    }

    pub fn filled(&mut self, now: Instant) {
        if let Some(late) = now.checked_duration_since(self.next_fill) {
            self.next_fill =
                now + FILL_INTERVAL - Duration::from_nanos_u128(late.as_nanos() % FILL_INTERVAL.as_nanos());
        }
    }

    /// How long a build has to wait. In a rush it goes right after a withdrawal, when the next is furthest off.
    pub fn build_rest(&self, has_just_served: bool, now: Instant) -> Duration {
        let is_its_turn = has_just_served && now >= self.next_build;
        if is_its_turn { Duration::ZERO } else { self.rush_end.saturating_duration_since(now) }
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
        let origin = Instant::now();
        let (mut pace, mut fills, mut built) = (Pace::new(origin, slot, 4), Vec::new(), 0);
        let mut has_just_served = false;
        for ms in 0..1000 {
            let (start, end) = (origin + MS * ms, origin + MS * (ms + 1));
            if pace.fill_rest(start).is_zero() {
                pace.filled(start);
                fills.push(ms);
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
        (fills, built)
    }

    #[test]
    fn in_a_rush_the_slots_add_in_turn_and_otherwise_at_once() {
        let once_it_is_a_rush = |slot| simulate(slot, 5, 0.5).0.into_iter().filter(|ms| *ms > 5).collect::<Vec<_>>();
        assert_eq!(once_it_is_a_rush(0), [200, 400, 600, 800]);
        assert_eq!(once_it_is_a_rush(3), [150, 350, 550, 750, 950]);
        assert_eq!(simulate(3, 20, 0.5).0.len(), 1000);
    }

    #[test]
    fn a_rush_slows_a_build_but_never_stops_it() {
        let built = |every_ms, cores_per_slot| simulate(0, every_ms, cores_per_slot).1;
        assert!((100..110).contains(&built(5, 0.5)) && (200..210).contains(&built(5, 4.0)));
        assert_eq!(built(200, 0.5), 995);
    }

    #[test]
    fn a_slow_broker_lengthens_the_slices_but_one_slow_answer_does_not() {
        let mut now = Instant::now();
        let mut pace = Pace::new(now, 0, 4);
        let slices = [1, 1, 15, 1, 8, 9, 50, 50].map(|took| {
            now += MS * (took + 1);
            pace.served(MS * took, now);
            pace.slice(now).as_millis()
        });
        assert_eq!(slices, [1, 1, 1, 1, 1, 8, 9, 20]);
        assert_eq!(pace.slice(now + SPELL), SLICE);
    }
}
