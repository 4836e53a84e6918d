//! What an `ERASED` event takes with it.

use std::collections::HashSet;

use crate::{Act, EventId, Kind, Name, Timestamp};

/// The time of the person's latest erasure. For one that is dated by the day, it is the end of that day.
#[inline]
pub fn erased_until(history: &[Act<'_>]) -> Option<Timestamp> {
    history.iter().filter(|act| act.kind == Kind::Erased).map(Act::latest).max()
}

/// The latest erasure in a history.
#[derive(Debug)]
pub struct Erasure<'a> {
    until: Timestamp,
    grants: HashSet<(EventId<'a>, Option<Name<'a>>)>,
}

impl<'a> Erasure<'a> {
    #[inline]
    pub fn of(history: &[Act<'a>]) -> Option<Self> {
        let until = erased_until(history)?;
        let erased_grants = history.iter().filter(|act| act.kind == Kind::Given && act.at <= until);
        Some(Self { until, grants: erased_grants.filter_map(|act| Some((act.event_id?, act.purpose))).collect() })
    }

    /// Whether the act is gone: it is not later than the erasure, or it is a retry of a grant that is not.
    pub fn covers(&self, act: &Act<'a>) -> bool {
        let retry = || act.retry_id().is_some_and(|id| self.grants.contains(&(id, act.purpose)));
        act.at <= self.until || retry()
    }
}
