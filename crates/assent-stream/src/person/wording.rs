//! A trace as text for people.

use std::fmt::{self, Display, Formatter};

use assent_codec::report::{Event, printable};

use super::{
    delivery::{GroupState, Removal},
    trace::{Delivery, Trace, Written},
};

const MOST_LINES: usize = 5;

impl Display for Trace<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let verdict = match self.noes[..] {
            _ if !self.known => "Assent knows nobody by that name",
            [] => "there is no withdrawal, refusal or erasure to trace",
            _ if self.complete => "every consumer group has committed past every removal",
            _ => "NOT every removal is known to have arrived",
        };
        writeln!(out, "{}: {verdict}", printable(self.subject.as_str()))?;
        if self.noes_not_shown > 0 {
            writeln!(out, "\nOlder noes that are not shown: {}", self.noes_not_shown)?;
        }
        for no in &self.noes {
            writeln!(out, "\n{}", Event { act: no.event, topic: Some("consents"), unknown: None })?;
            if let Some(cause) = no.unmatched {
                writeln!(out, "  NO   it reaches nobody: {}", cause.sentence())?;
            } else if no.datasets.is_empty() {
                writeln!(out, "  YES  it is about no dataset")?;
            }
            no.datasets.iter().try_for_each(|delivery| delivery.fmt(out))?;
        }
        self.erasure.iter().try_for_each(|erasure| write!(out, "\n{erasure}"))?;
        if self.noes.is_empty() { Ok(()) } else { writeln!(out, "\n{}", self.note) }
    }
}

impl Display for Delivery {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let what = match self.state {
            Removal::NoRow => "it had no such row",
            Removal::Outvoted => "the row is in, by a yes that outvotes this no",
            Removal::Untraceable => "no record is left to tell, so each group must have read every tombstone",
            Removal::Written => "taken back",
            Removal::Pending => "not taken back yet",
        };
        writeln!(out, "  {}  dataset {}: {what}", if self.complete { "YES" } else { "NO " }, self.dataset)?;
        for Written { partition, offset, written, tombstone } in self.removals.iter().take(MOST_LINES) {
            let record = if *tombstone { "tombstone" } else { "row without the value" };
            writeln!(
                out,
                "       {record} at {} partition {partition} offset {offset}, written {written}",
                self.topic
            )?;
        }
        if self.removal_count > MOST_LINES {
            writeln!(out, "       and {} more", self.removal_count - MOST_LINES)?;
        }
        for reading in &self.groups {
            let what = match reading.state {
                GroupState::Committed => "has committed past it",
                GroupState::Behind => "has not committed past it",
                GroupState::Vanished => {
                    "has vanished from Kafka: bring it back, or retire it with `assent groups retire`"
                }
                GroupState::NeverSeen => "is expected, and has never been seen",
                GroupState::Missed => "was away for longer than tombstones are kept, and must read the topic anew",
            };
            writeln!(out, "       group {} {what}", printable(&reading.group))?;
        }
        if self.groups.is_empty() && matches!(self.state, Removal::Written | Removal::Untraceable) {
            writeln!(out, "       no consumer group is known, so nothing shows that anybody has read it")?;
        }
        Ok(())
    }
}
