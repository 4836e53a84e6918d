//! When a tombstone may go outside a transaction. See "Express tombstones" in docs/architecture.md.
//!
//! It carries the slot's producer id and epoch, and a partition refuses that once it has seen a later epoch. So a new
//! owner writes to a partition before it reads it back, and the limits here keep that fence standing.

use std::time::Duration;

use assent_core::Timestamp;
use kafka_protocol::messages::DescribeTransactionsRequest;

use super::{Direct, Fault, LAST_USED_EPOCH};
use crate::publisher::Place;

/// A partition forgets the epoch of a quiet producer, by default after a day. Manifests renew this every two seconds.
const LEASE: Duration = Duration::from_secs(10);
/// Enough for the lease and all retries, so only an instance that slept between deciding and sending is later.
const LAST_SENDING: Duration = Duration::from_secs(60);
/// The next owner can fence only while it has the same producer id, so it is left a thousand transactions.
const LAST_EXPRESS_EPOCH: i16 = LAST_USED_EPOCH - 1000;

impl Direct {
    pub(super) fn allows_express(&self, place: Place, now: Timestamp) -> bool {
        let is_in_transaction = self.open.contains(&place) || self.transactional.has(place);
        !is_in_transaction && can_be_fenced(self.identity.epoch, self.confirmed, now)
    }

    /// A partition refuses an express tombstone until it has the marker of the producer's last transaction there.
    pub(super) fn await_markers(&mut self) -> Result<(), Fault> {
        if !self.express.places().any(|place| self.unmarked.contains(&place)) {
            return Ok(());
        }
        let request = DescribeTransactionsRequest::default().with_transactional_ids(vec![self.id.clone()]);
        self.persist(|direct| {
            let answer = direct.cluster.ask_coordinator(&direct.id, &request)?;
            answer.transaction_states.iter().try_for_each(|found| {
                Fault::check(found.error_code, || "see whether the last transaction has ended".to_owned())?;
                let is_marking = found.transaction_state.starts_with("Prepare");
                if is_marking { Err(Fault::Busy("Kafka cannot end the last transaction".to_owned())) } else { Ok(()) }
            })
        })?;
        self.unmarked.clear();
        Ok(())
    }
}

/// The times are the wall clock's, which unlike the steady one goes on while a machine sleeps.
fn can_be_fenced(epoch: i16, confirmed: Timestamp, now: Timestamp) -> bool {
    epoch <= LAST_EXPRESS_EPOCH && (confirmed..confirmed.plus(LEASE)).contains(&now)
}

/// To be called before each attempt to send.
pub(super) fn check_in_time(confirmed: Timestamp, now: Timestamp) -> Result<(), Fault> {
    let too_late = || Fault::Refused("the instance has slept, or its clock has jumped, with tombstones unsent".into());
    (now < confirmed.plus(LAST_SENDING)).then_some(()).ok_or_else(too_late)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_producer_that_slept_or_has_few_epochs_left_needs_a_transaction() {
        let at = |seconds: i64| Timestamp::from_millis(seconds * 1000);
        assert!(can_be_fenced(0, at(100), at(100)) && can_be_fenced(31_762, at(100), at(109)));
        assert!(!can_be_fenced(31_763, at(100), at(100)));
        assert!(!can_be_fenced(0, at(100), at(110)));
        assert!(!can_be_fenced(0, at(100), at(99)), "a clock that went back proves nothing");
        assert!(check_in_time(at(100), at(159)).is_ok() && check_in_time(at(100), at(160)).is_err());
    }
}
