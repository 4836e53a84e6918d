//! The brokers' time, as last seen in the timestamp that they gave to a record.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant, SystemTime},
};

use assent_core::Timestamp;

/// A smaller difference may be the measurement's own.
const PRECISION: Duration = Duration::from_secs(1);

/// It goes on by the steady clock, so a jump of this machine's wall clock shows at once. Clones share the measurement.
#[derive(Clone, Default)]
pub struct BrokerClock(Arc<Mutex<Option<(Timestamp, Instant)>>>);

impl BrokerClock {
    /// The brokers' clock showed `time` at some moment since `asked`. An answer that took long is passed over.
    pub fn measured(&self, time: Timestamp, asked: Instant) {
        let round_trip = asked.elapsed();
        if round_trip < PRECISION {
            *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some((time, asked + round_trip / 2));
        }
    }

    /// This machine's time and the brokers'. They are equal until a difference has been measured.
    pub fn both(&self) -> [Timestamp; 2] {
        let measurement = *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let own = Timestamp::from(SystemTime::now());
        let brokers = measurement.map(|(time, at)| time.plus(at.elapsed()));
        [own, brokers.filter(|brokers| brokers.since(own).max(own.since(*brokers)) > PRECISION).unwrap_or(own)]
    }

    /// For the timestamps of records, which a broker refuses if they are far from its own time.
    pub fn now(&self) -> Timestamp {
        self.both()[1]
    }

    /// For ending consents and for dating a no, where the later time is the safe one.
    pub fn later(&self) -> Timestamp {
        let [own, brokers] = self.both();
        own.max(brokers)
    }
}
