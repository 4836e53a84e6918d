//! Whether an instance can do its slots' work, and whether it should leave them to the others.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use assent_core::Timestamp;

/// How long a slot may fail before its owner counts as unable. An election of leaders is over well within it.
pub(crate) const LONGEST_FAILURE: Duration = Duration::from_secs(10);
/// How long an instance that was unable stays out before it tries again.
const REST: Duration = Duration::from_secs(60);

/// How far this machine's clock is ahead of the brokers', in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Skew(pub i64);

impl Skew {
    pub fn between([own, brokers]: [Timestamp; 2]) -> Self {
        Self(own.micros() - brokers.micros())
    }

    /// Of this machine's time and the brokers'.
    pub fn later(self, own: Timestamp) -> Timestamp {
        Timestamp::from_micros(own.micros() - self.0.min(0))
    }

    /// What to say, if it is beyond the bound.
    pub fn trouble(self, bound: Duration) -> Option<&'static str> {
        const AHEAD: &str = "this instance's clock is ahead of the brokers' by more than `max_clock_skew`, so it adds nothing. Set its clock";
        const BEHIND: &str = "this instance's clock is behind the brokers' by more than `max_clock_skew`, so it adds nothing. Set its clock";
        (Duration::from_micros(self.0.unsigned_abs()) > bound).then_some(if self.0 > 0 { AHEAD } else { BEHIND })
    }
}

/// What is known against one instance.
#[derive(Debug, Default)]
pub struct Fitness {
    /// How its settings differ from the recorded ones.
    pub differences: Option<String>,
    /// See [`Skew::trouble`].
    pub clock: Option<&'static str>,
    /// Why the group cannot assign the slots.
    pub slots_topic: Option<String>,
    /// By slot: see [`Slot::inability`](crate::Slot::inability).
    pub inabilities: BTreeMap<u16, String>,
    /// Since when another instance has been running with no trouble.
    fit_peer: Option<Instant>,
    /// Until when it stays out, and why.
    resting: Option<(Instant, String)>,
}

impl Fitness {
    pub fn note_peers(&mut self, has_fit_peer: bool, now: Instant) {
        self.fit_peer = has_fit_peer.then(|| self.fit_peer.unwrap_or(now));
    }

    /// An instance that could still make removals gives its slots up only where another will take them.
    pub fn wants_slots(&mut self, now: Instant) -> bool {
        self.resting.take_if(|(until, _)| now >= *until || self.fit_peer.is_none());
        // A peer that has only just become fit may merely be the first to see an outage end.
        let has_better_peer = self.fit_peer.is_some_and(|since| now >= since + LONGEST_FAILURE / 2);
        if let Some(cause) = self.inability().filter(|_| has_better_peer && self.resting.is_none()) {
            self.resting = Some((now + REST, cause));
        }
        self.differences.is_none() && self.resting.is_none() && (self.clock.is_none() || self.fit_peer.is_none())
    }

    /// Whether its view and its clock may be trusted with an answer.
    pub fn can_decide(&self) -> bool {
        self.differences.is_none() && self.clock.is_none()
    }

    /// Why it must not be shown as ready.
    pub fn trouble(&self) -> Option<String> {
        let resting = || self.resting.as_ref().map(|(_, cause)| cause.clone());
        let of_instance = self.differences.clone().or(self.clock.map(str::to_owned)).or(self.slots_topic.clone());
        of_instance.or_else(|| self.inability()).or_else(resting)
    }

    fn inability(&self) -> Option<String> {
        self.inabilities
            .first_key_value()
            .map(|(slot, cause)| format!("this instance cannot write slot {slot}: {cause}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Now;

    #[test]
    fn an_instance_that_cannot_write_gives_way_to_a_fit_one_for_a_while_and_to_nobody_else() {
        let (mut fitness, began) = (Fitness::default(), Now::for_tests().steady);
        fitness.inabilities.insert(0, "refused".to_owned());
        assert!(fitness.wants_slots(began) && fitness.trouble().is_some());
        fitness.note_peers(true, began);
        assert!(fitness.wants_slots(began));
        let gave_up = began + LONGEST_FAILURE;
        assert!(!fitness.wants_slots(gave_up));
        fitness.inabilities.clear();
        assert!(!fitness.wants_slots(gave_up + REST / 2) && fitness.trouble().unwrap().contains("refused"));
        assert!(fitness.wants_slots(gave_up + REST) && fitness.trouble().is_none());
    }

    #[test]
    fn a_wrong_clock_keeps_the_slots_only_alone_and_other_settings_never() {
        let (mut fitness, now) = (Fitness::default(), Now::for_tests().steady);
        fitness.clock = Skew(-2_000_000).trouble(Duration::from_secs(1));
        assert!(fitness.wants_slots(now) && !fitness.can_decide());
        fitness.note_peers(true, now);
        assert!(!fitness.wants_slots(now));
        assert!(!Fitness { differences: Some(String::new()), ..Fitness::default() }.wants_slots(now));
    }
}
