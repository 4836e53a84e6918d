//! The switch for the fault tests, which must be seen to fail when a guarantee is off. A normal build has none.

use assent_engine::Sabotage;

#[cfg(not(feature = "sabotage"))]
pub(crate) fn chosen() -> Option<Sabotage> {
    None
}

#[cfg(feature = "sabotage")]
pub(crate) fn chosen() -> Option<Sabotage> {
    match std::env::var("ASSENT_SABOTAGE").ok()?.as_str() {
        "removals" => Some(Sabotage::Removals),
        "fencing" => Some(Sabotage::Fencing),
        "partition-fence" => Some(Sabotage::PartitionFence),
        "whole-transactions" => Some(Sabotage::WholeTransactions),
        "clock-check" => Some(Sabotage::ClockCheck),
        "aborted-records" => Some(Sabotage::AbortedRecords),
        _ => None,
    }
}
