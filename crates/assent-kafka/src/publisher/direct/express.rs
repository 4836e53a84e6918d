//! The producer's part in express tombstones. The engine decides when to use one. See "Express tombstones" in docs/architecture.md.
//!
//! It carries the slot's producer id and epoch, and a partition refuses that once it has seen a later epoch. So a new
//! owner writes to a partition before it reads it back, and the limits here keep that fence standing.

use std::time::Duration;

use assent_core::Timestamp;
use kafka_protocol::messages::DescribeTransactionsRequest;

use super::{Direct, Fault, LAST_USED_EPOCH};

/// Enough for the engine's lease and all retries, so only an instance that slept between deciding and sending is later.
const LAST_SENDING: Duration = Duration::from_secs(60);
/// The next owner can fence only while it has the same producer id, so it is left a thousand transactions.
pub(super) const LAST_EPOCH: i16 = LAST_USED_EPOCH - 1000;

impl Direct {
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

/// To be called before each attempt to send. The times are the wall clock's, which goes on while a machine sleeps.
pub(super) fn check_in_time(confirmed: Timestamp, now: Timestamp) -> Result<(), Fault> {
    let too_late = || Fault::Refused("the instance has slept, or its clock has jumped, with tombstones unsent".into());
    (now < confirmed.plus(LAST_SENDING)).then_some(()).ok_or_else(too_late)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_producer_that_slept_sends_no_express_tombstone() {
        let at = |seconds: i64| Timestamp::from_millis(seconds * 1000);
        assert!(check_in_time(at(100), at(159)).is_ok() && check_in_time(at(100), at(160)).is_err());
    }
}
