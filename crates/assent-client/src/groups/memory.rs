//! How one group of one dataset stands, from what Kafka says of it now and what is remembered.

use std::time::Duration;

use assent_core::{DatasetName, Timestamp};
use assent_kafka::GroupOffsets;
use serde::{Deserialize, Serialize};

/// How exactly it is known when a group that has vanished was last there.
const SEEN_INTERVAL: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ConsumerGroup {
    pub dataset: DatasetName,
    pub group: String,
    pub presence: Presence,
    /// The next offset that it will read, by partition.
    pub committed: GroupOffsets,
    pub last_seen: Option<Timestamp>,
    /// When it was found with an unread removal older than `tombstone_retention`.
    pub missed_at: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Presence {
    Present,
    /// Kafka has forgotten it, or it was deleted.
    Vanished,
    /// It is declared as expected, and has never been seen.
    NeverSeen,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Declaration {
    Expected,
    /// It holds no copy any more. It counts again once it commits again.
    Retired,
}

#[derive(Default)]
pub(super) struct Memory {
    pub present: Option<GroupOffsets>,
    pub seen: Option<Seen>,
    pub declared: Option<Declared>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Seen {
    pub at: Timestamp,
    pub missed_at: Option<Timestamp>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Declared {
    pub what: Declaration,
    pub at: Timestamp,
    /// As they were then.
    pub offsets: GroupOffsets,
}

impl Presence {
    pub fn as_str(self) -> &'static str {
        ["present", "vanished", "never_seen"][self as usize]
    }
}

impl Memory {
    fn retirement(&self) -> Option<&Declared> {
        self.declared.as_ref().filter(|declared| declared.what == Declaration::Retired)
    }

    /// What was seen since the group was last retired.
    fn seen(&self) -> Option<Seen> {
        self.seen.filter(|seen| self.retirement().is_none_or(|retired| retired.at < seen.at))
    }

    fn is_retired(&self) -> bool {
        let has_not_moved = |retired: &Declared| self.present.as_ref().is_none_or(|own| *own == retired.offsets);
        self.seen().is_none() && self.retirement().is_some_and(has_not_moved)
    }

    /// What to remember anew, if anything.
    pub fn news(&self, now: Timestamp) -> Option<Seen> {
        let is_known = self.seen().is_some_and(|seen| now.since(seen.at) < SEEN_INTERVAL);
        (self.present.is_some() && !self.is_retired() && !is_known)
            .then(|| Seen { at: now, missed_at: self.seen().and_then(|seen| seen.missed_at) })
    }

    /// `None` for one that is retired.
    pub fn standing(self, dataset: DatasetName, group: String, now: Timestamp) -> Option<ConsumerGroup> {
        let seen = self.seen();
        let (presence, last_seen) = match (&self.present, seen) {
            _ if self.is_retired() => return None,
            (Some(_), _) => (Presence::Present, Some(now)),
            (None, Some(seen)) => (Presence::Vanished, Some(seen.at)),
            (None, None) => (self.declared.as_ref().map(|_| Presence::NeverSeen)?, None),
        };
        let (committed, missed_at) = (self.present.unwrap_or_default(), seen.and_then(|seen| seen.missed_at));
        Some(ConsumerGroup { dataset, group, presence, committed, last_seen, missed_at })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: i64) -> Timestamp {
        Timestamp::from_millis(seconds * 1000)
    }

    fn standing(offset: Option<i64>, seen: Option<i64>, declared: Option<Declaration>) -> Option<(Presence, bool)> {
        let memory = Memory {
            present: offset.map(|offset| [(0, offset)].into()),
            seen: seen.map(|time| Seen { at: at(time), missed_at: Some(at(time)) }),
            declared: declared.map(|what| Declared { what, at: at(50), offsets: [(0, 7)].into() }),
        };
        let group = memory.standing("news".parse().unwrap(), "mailer".into(), at(100))?;
        Some((group.presence, group.missed_at.is_some()))
    }

    #[test]
    fn a_group_counts_until_it_is_retired_and_again_once_it_commits() {
        let [expected, retired] = [Declaration::Expected, Declaration::Retired].map(Some);
        assert_eq!(standing(Some(7), None, None), Some((Presence::Present, false)));
        assert_eq!(standing(None, Some(10), None), Some((Presence::Vanished, true)));
        assert_eq!(standing(None, None, expected), Some((Presence::NeverSeen, false)));
        assert_eq!(standing(None, Some(10), retired), None);
        assert_eq!(standing(Some(7), Some(10), retired), None);
        assert_eq!(standing(Some(8), Some(10), retired), Some((Presence::Present, false)));
        assert_eq!(standing(None, Some(60), retired), Some((Presence::Vanished, true)));
    }
}
