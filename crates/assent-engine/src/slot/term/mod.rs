//! All that a slot knows between one fencing and the next. A failure ends the term, and the next one starts from what
//! Kafka holds, since only reading back can tell what a failed transaction has left.

mod datasets;
mod reconciliation;
mod round;

use std::collections::BTreeMap;

use assent_core::{DatasetName, Timestamp};
use assent_cube::State;
use assent_view::View;

pub(super) use self::{datasets::Answer, round::Failure};
use self::{reconciliation::Reconciling, round::Round};
use super::{
    config::{Sabotage, SlotConfig},
    dataset::Dataset,
    input::{Requests, Ticket},
    manifests::Manifests,
    pace::Pace,
    read_backs::ReadBacks,
    transaction::{Tombstones, Transaction},
    turns::Turns,
};
use crate::{CatchUp, Now, SegmentRoll, job::Work};

pub(super) struct Term<'v> {
    pub config: SlotConfig,
    pub view: &'v View,
    /// It begins with the first news after the fencing.
    pub catch_up: Option<CatchUp>,
    pub datasets: BTreeMap<DatasetName, Dataset>,
    /// As last acted on.
    pub requests: Requests,
    pub read_backs: ReadBacks,
    reconciling: Option<Reconciling>,
    pub answers: Vec<Answer>,
    pub transaction: Transaction,
    pub manifests: Manifests,
    pub additions: Turns<'v>,
    pub removals: Turns<'v>,
    pub builds: Turns<'v>,
    pub pace: Pace,
    pub roll: SegmentRoll,
    /// `None` while it waits for news.
    round: Option<Round>,
    /// The latest time that the wall clock has shown, so that a consent that has ended stays ended.
    pub time: Timestamp,
}

impl<'v> Term<'v> {
    pub fn new(config: &SlotConfig, view: &'v View, transaction: Transaction, last_ticket: Ticket, now: Now) -> Self {
        let needs_fences = config.has_markers && config.sabotage != Some(Sabotage::PartitionFence);
        let turns = |kind| Turns::new(kind, view, tombstones(config, Tombstones::InTransaction));
        Self {
            config: config.clone(),
            view,
            catch_up: None,
            datasets: BTreeMap::new(),
            requests: Requests::default(),
            read_backs: ReadBacks::new(needs_fences, last_ticket, now.steady),
            reconciling: None,
            answers: Vec::new(),
            transaction,
            manifests: Manifests::new(now.steady),
            additions: turns(Work::FewAdditions),
            removals: turns(Work::Removals),
            builds: turns(Work::Build),
            pace: Pace::new(config.started, config.slot, config.slots),
            roll: SegmentRoll::new(config.max_compaction_lag, now.steady),
            round: None,
            time: now.wall,
        }
    }

    /// Whether it has no manifest to renew.
    pub fn is_idle(&self) -> bool {
        self.datasets.values().all(|dataset| dataset.manifest.state == State::Cancelled)
    }
}

fn tombstones(config: &SlotConfig, usual: Tombstones) -> Tombstones {
    if config.sabotage == Some(Sabotage::Removals) { Tombstones::Dropped } else { usual }
}
