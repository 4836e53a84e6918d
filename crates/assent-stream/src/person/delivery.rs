//! What became of one no in one dataset, and how far that dataset's consumer groups are. No I/O and no clock.

use std::collections::BTreeMap;

use assent_client::{ConsumerGroup, PersonRecord, Presence};
use assent_core::{Act, Kind, Rule, Timestamp};
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Removal {
    /// The dataset has had no row that the no is about.
    NoRow,
    /// The row is in, by a yes that outvotes the no.
    Outvoted,
    /// No record is left to tell whether there was a row.
    Untraceable,
    Written,
    /// The dataset does not reflect the no yet.
    Pending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum GroupState {
    Committed,
    Behind,
    Vanished,
    NeverSeen,
    /// It has been away for longer than tombstones are kept.
    Missed,
}

/// What a dataset asks of a person.
pub(super) struct Needs {
    pub of_rows: Vec<Rule>,
    pub of_columns: Vec<Rule>,
}

impl Needs {
    pub fn are_met_by(&self, acts: &[Act<'_>]) -> bool {
        !self.of_rows.is_empty() && self.of_rows.iter().all(|rule| rule.decide(acts).allowed())
    }

    /// A dataset that is cancelled or has failed no longer says what it was for, so any no may be about it.
    fn of_rows_concern(&self, act: &Act<'_>) -> bool {
        self.of_rows.is_empty() || self.of_rows.iter().any(|rule| rule.concerns(act))
    }

    pub fn concern(&self, act: &Act<'_>) -> bool {
        self.of_rows_concern(act) || self.of_columns.iter().any(|rule| rule.concerns(act))
    }

    /// What the no has done to one key, with the record that takes its row or its value back. `acts` are those of its person.
    pub fn removal<'r>(
        &self,
        no: &Act<'_>,
        acts: &[Act<'_>],
        records: &'r [PersonRecord],
    ) -> (Removal, Option<&'r PersonRecord>) {
        let is_later_yes = |act: &&Act<'_>| act.kind == Kind::Given && arrived(act) > arrived(no) && self.concern(act);
        let next_yes = acts.iter().filter(is_later_yes).map(arrived).min().unwrap_or(Timestamp::MAX);
        let last = records.iter().rposition(|record| record.written < next_yes);
        let tombstone = records[last.unwrap_or(0)..].iter().find(|record| record.value.is_none());
        let is_column_out = || self.of_columns.iter().any(|rule| rule.concerns(no) && !rule.decide(acts).allowed());
        match tombstone {
            _ if !self.of_rows_concern(no) && is_column_out() => (Removal::Written, records.last()),
            Some(tombstone) => (Removal::Written, Some(tombstone)),
            None if self.are_met_by(acts) => (Removal::Outvoted, None),
            None => (Removal::Pending, None),
        }
    }
}

pub(super) fn arrived(act: &Act<'_>) -> Timestamp {
    act.origin.map_or(act.at, |origin| origin.arrived)
}

impl GroupState {
    /// `removals` has the offset of the last one in each partition.
    pub(super) fn past(group: &ConsumerGroup, removals: &BTreeMap<i32, i64>) -> Self {
        let is_past = |(partition, offset)| group.committed.get(partition).is_some_and(|next| next > offset);
        match group.presence {
            Presence::Vanished => Self::Vanished,
            Presence::NeverSeen => Self::NeverSeen,
            Presence::Present if removals.iter().all(is_past) => Self::Committed,
            Presence::Present => Self::Behind,
        }
    }
}

#[cfg(test)]
mod tests {
    use assent_core::{Name, Origin, Policies, PolicyRevision, Position};

    use super::*;

    /// Each act is a yes or a no to the newsletter, and each record a row or a tombstone, with its time in seconds.
    fn removal(acts: &[(bool, i64)], records: &[(bool, i64)]) -> (Removal, Option<i64>) {
        let at = |seconds: i64| Timestamp::from_millis(seconds * 1000);
        let place = |offset| Position { partition: 0, offset };
        let mut policies = Policies::default();
        policies.add(PolicyRevision::new("shop", "v1", at(0), ["news"]), None).unwrap();
        let [policy, purpose] = ["shop", "news"].map(Name::new);
        let needs = Needs { of_rows: vec![policies.rule(policy, purpose, at(100))], of_columns: Vec::new() };
        let act = |&(is_yes, time): &(bool, i64)| {
            let (kind, origin) = (
                if is_yes { Kind::Given } else { Kind::Withdrawn },
                Origin { position: place(time), arrived: at(time) },
            );
            Act { policy: Some(policy), purpose: Some(purpose), ..Act::blanket(kind, at(time), Some(origin)) }
        };
        let record = |&(is_row, time): &(bool, i64)| PersonRecord {
            position: place(time),
            written: at(time),
            value: is_row.then(Vec::new),
            person: Vec::new(),
            addresses: Vec::new(),
        };
        let (acts, records) = (Vec::from_iter(acts.iter().map(act)), Vec::from_iter(records.iter().map(record)));
        let first_no = acts.iter().find(|act| act.kind != Kind::Given).unwrap();
        let (state, found) = needs.removal(first_no, &acts, &records);
        (state, found.map(|record| record.position.offset))
    }

    #[test]
    fn a_no_is_served_by_the_tombstone_that_no_row_follows_before_the_next_yes() {
        let (yes, no, row, tombstone) = (true, false, true, false);
        let written = |offset| (Removal::Written, Some(offset));
        assert_eq!(removal(&[(yes, 1), (no, 5)], &[(row, 2)]), (Removal::Pending, None));
        assert_eq!(removal(&[(yes, 1), (no, 5)], &[(row, 2), (tombstone, 6)]), written(6));
        assert_eq!(removal(&[(yes, 1), (no, 5)], &[(tombstone, 3)]), written(3));
        assert_eq!(removal(&[(yes, 1), (no, 5)], &[(tombstone, 3), (row, 6)]), (Removal::Pending, None));
        let again = [(yes, 1), (no, 5), (yes, 8), (no, 20)];
        assert_eq!(removal(&again, &[(row, 2), (tombstone, 6), (row, 9), (tombstone, 21)]), written(6));
        assert_eq!(removal(&again, &[(tombstone, 21)]), written(21));
        assert_eq!(removal(&again[..3], &[(row, 2)]), (Removal::Outvoted, None));
    }
}
