//! Follows each of a person's noes to the tombstones that it caused, and on to the consumer groups.

use std::collections::{BTreeMap, BTreeSet, btree_map};

use assent_client::{ConsumerGroup, DatasetRecords, DatasetSummary, PersonRecord};
use assent_core::{Act, DatasetName, Kind, Name, Origin, Subject, Timestamp, Unmatched, links::AsOf};
use assent_view::{History, LinkQuestion, View};
use serde::Serialize;

use super::{
    Inquiry,
    delivery::{GroupState, Needs, Removal, arrived},
    erasure::ErasureProgress,
};
use crate::{State, StreamError, threads::refused};

/// Of a person's latest noes, and of the removals that one has caused in a dataset.
const MOST_SHOWN: usize = 100;
const PROOF: &str = "A committed offset shows that a consumer of the group has said that it is done with the record. \
    It does not show that the row is deleted from any copy. A consumer with no group is not seen, unless it is declared \
    with `assent groups expect`.";

#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct Trace<'a> {
    pub(super) subject: &'a Subject<'static>,
    pub(super) known: bool,
    /// Whether there is a no, and every group of every dataset has committed past the removals of all.
    pub complete: bool,
    /// Oldest first.
    pub(super) noes: Vec<TracedNo<'a>>,
    /// How many older ones there are. They count for `complete`.
    pub(super) noes_not_shown: usize,
    /// Only where the log is erasable. It does not count for `complete`.
    pub(super) erasure: Option<ErasureProgress>,
    pub(super) note: &'static str,
}

#[derive(Debug, Serialize)]
pub(super) struct TracedNo<'a> {
    pub event: Act<'a>,
    pub complete: bool,
    /// Why it reaches nobody, if it does.
    pub unmatched: Option<Unmatched>,
    pub datasets: Vec<Delivery>,
}

#[derive(Debug, Serialize)]
pub(super) struct Delivery {
    pub dataset: DatasetName,
    pub topic: String,
    pub state: Removal,
    pub complete: bool,
    pub removal_count: usize,
    pub removals: Vec<Written>,
    pub groups: Vec<Reading>,
}

#[derive(Debug, Serialize)]
pub(super) struct Written {
    pub partition: i32,
    pub offset: i64,
    pub written: Timestamp,
    /// If not, the row was written again without a column's value.
    pub tombstone: bool,
}

#[derive(Debug, Serialize)]
pub(super) struct Reading {
    pub group: String,
    pub state: GroupState,
    pub committed: BTreeMap<i32, i64>,
    pub last_seen: Option<Timestamp>,
}

/// A row's person, and its addresses.
type Owner = (Vec<Subject<'static>>, Vec<Subject<'static>>);

/// One dataset, with all that the noes are held against.
struct Evidence<'e> {
    summary: &'e DatasetSummary,
    needs: Needs,
    groups: Vec<&'e ConsumerGroup>,
    /// Each key's records, with the acts that count for its row.
    keys: Vec<(&'e [PersonRecord], Vec<Act<'e>>)>,
    /// For each group, whether it has yet to read any tombstone at all. It is looked up only where that is needed.
    has_unread: Option<Vec<bool>>,
}

impl Inquiry<'_> {
    /// `history` must be that of the [`names`](Self::names), from the same view.
    pub fn trace<'a>(
        &'a mut self,
        view: &View,
        history: &'a History,
        now: Timestamp,
    ) -> Result<Trace<'a>, StreamError> {
        let (linked, policies) = (history.with_routes(), view.policies());
        let acts = policies.standing(&linked.acts).into_owned();
        let reached = linked.reach.into_iter().flat_map(|reach| reach.reached_by_no(Timestamp::MIN));
        let names = BTreeSet::from_iter(reached.filter_map(|end| end.name.clone()).chain(self.names.spellings.clone()));
        if names.len() > self.names.spellings.len() {
            self.records = self.finder.records_of(&[Vec::from_iter(names), self.names.for_noes.clone()].concat())?;
        }
        let (groups, histories) = (self.client.consumer_groups()?, self.histories(view)?);
        let evidence = |records: &'_ DatasetRecords| -> (Needs, Vec<&ConsumerGroup>) {
            let own = groups.iter().filter(|group| group.dataset == records.summary.dataset);
            (needs(&records.summary, view, now), own.collect())
        };
        let mut datasets = Vec::new();
        for records in &self.records {
            let (needs, groups) = evidence(records);
            let acts_of = |own: &[PersonRecord]| match histories.get(&owner(own)) {
                Some(history) => history.acts(),
                None => acts.clone(),
            };
            let keys = records.by_key.values().map(|own| (&own[..], acts_of(own))).collect();
            datasets.push(Evidence { summary: &records.summary, needs, groups, keys, has_unread: None });
        }

        // A tombstone's key names the person, but not the addresses that the row had.
        let has_yes = acts.iter().any(|act| act.kind == Kind::Given || act.kind == Kind::Erased);
        let is_address = |name: &Subject<'_>| {
            name.identity().contains('@')
                || name.identity().starts_with(['+', '('])
                || name.identity().starts_with("tel:")
        };
        let is_in_keys = has_yes || !self.names.spellings.iter().any(is_address);
        let mut noes = Vec::new();
        for no in acts.iter().filter(|act| act.kind != Kind::Given) {
            let is_traceable = is_in_keys && now.since(arrived(no)) < self.client.tuning().tombstone_retention;
            let mut deliveries = Vec::new();
            for evidence in datasets.iter_mut().filter(|own| own.needs.concern(no)) {
                let mut delivery = evidence.delivery(no, self.is_reflected(evidence.summary, no), is_traceable);
                if delivery.state == Removal::Untraceable {
                    if evidence.has_unread.is_none() {
                        let unread =
                            |own: &&ConsumerGroup| self.finder.has_tombstone_after(evidence.summary, &own.committed);
                        evidence.has_unread = Some(evidence.groups.iter().map(unread).collect::<Result<_, _>>()?);
                    }
                    evidence.doubt(&mut delivery.groups);
                }
                deliveries.push(delivery.concluded());
            }
            let has_row = deliveries.iter().any(|own| matches!(own.state, Removal::Written | Removal::Outvoted));
            let unmatched = Unmatched::of(no, &acts, &policies).filter(|_| no.kind != Kind::Erased && !has_row);
            let complete = unmatched.is_none() && deliveries.iter().all(|own| own.complete);
            noes.push(TracedNo { event: *no, complete, unmatched, datasets: deliveries });
        }
        let complete = !noes.is_empty() && noes.iter().all(|no| no.complete);
        let noes_not_shown = noes.drain(..noes.len().saturating_sub(MOST_SHOWN)).count();
        let known = !acts.is_empty() || linked.reach.is_some();
        let erasure = ErasureProgress::of(self.client, &acts, &self.records)?;
        Ok(Trace { erasure, subject: &self.names.spellings[0], known, complete, noes, noes_not_shown, note: PROOF })
    }

    /// For the rows that are not the person's own, or that have no person left to tell by.
    fn histories(&self, view: &View) -> Result<BTreeMap<Owner, History>, StreamError> {
        let (mut all, policies) = (BTreeMap::new(), view.policies());
        for records in self.records.iter().flat_map(|own| own.by_key.values()) {
            let is_row = records.iter().any(|record| record.value.is_some());
            if let (true, btree_map::Entry::Vacant(place)) = (is_row, all.entry(owner(records))) {
                let (person, addresses) = place.key();
                let history = view.history_of_row(person, addresses, LinkQuestion::new(AsOf::LATEST, &policies));
                place.insert(history.map_err(refused)?);
            }
        }
        Ok(all)
    }

    fn is_reflected(&self, dataset: &DatasetSummary, no: &Act<'_>) -> bool {
        let has_read = |Origin { position, .. }| {
            let next =
                dataset.input_offsets.get(&self.client.connection().consents_topic())?.get(&position.partition)?;
            Some(*next > position.offset)
        };
        matches!(dataset.state, State::Cancelled | State::Failed)
            || no.origin.and_then(has_read) == Some(true)
            || dataset.fresh_as_of > Some(arrived(no))
    }
}

fn owner(records: &[PersonRecord]) -> Owner {
    let row = records.iter().rfind(|record| record.value.is_some());
    row.map(|row| (row.person.clone(), row.addresses.clone())).unwrap_or_default()
}

fn needs(dataset: &DatasetSummary, view: &View, now: Timestamp) -> Needs {
    let (policies, mut conditions) = (view.policies(), dataset.conditions().unwrap_or_default());
    if conditions.purposes.is_empty() {
        conditions.purposes.extend(dataset.purpose.clone());
    }
    let rule = |purpose| policies.rule(Name::new(dataset.policy.as_deref().unwrap_or_default()), purpose, now).live();
    Needs {
        of_rows: conditions.purposes.iter().map(|purpose| rule(Name::new(purpose))).collect(),
        of_columns: conditions.of_columns().into_iter().map(rule).collect(),
    }
}

impl Evidence<'_> {
    fn delivery(&self, no: &Act<'_>, is_reflected: bool, is_traceable: bool) -> Delivery {
        // A no that has crossed no link to a row is not about it.
        let counts = |acts: &[Act<'_>]| {
            acts.iter().any(|act| act.kind != Kind::Given && act.origin >= no.origin && act.at >= no.at)
        };
        let outcomes = self.keys.iter().filter(|(_, acts)| counts(acts) || !self.needs.are_met_by(acts));
        let outcomes: Vec<_> = outcomes.map(|(records, acts)| self.needs.removal(no, acts, records)).collect();
        let nothing = if is_traceable { Removal::NoRow } else { Removal::Untraceable };
        let found = outcomes.iter().map(|(state, _)| *state).max().unwrap_or(nothing);
        let state = if is_reflected { found } else { Removal::Pending };
        let mut records: Vec<_> = outcomes.into_iter().filter_map(|(_, record)| record).collect();
        records.sort_by_key(|record| record.position);
        let last = BTreeMap::from_iter(records.iter().map(|own| (own.position.partition, own.position.offset)));
        let reading = |group: &&ConsumerGroup| Reading {
            group: group.group.clone(),
            state: GroupState::past(group, &last),
            committed: group.committed.clone(),
            last_seen: group.last_seen,
        };
        let written = |record: &&PersonRecord| Written {
            partition: record.position.partition,
            offset: record.position.offset,
            written: record.written,
            tombstone: record.value.is_none(),
        };
        let has_readers = matches!(state, Removal::Written | Removal::Untraceable);
        Delivery {
            dataset: self.summary.dataset.clone(),
            topic: self.summary.topic.clone(),
            state,
            complete: false,
            removal_count: records.len(),
            removals: records.iter().take(MOST_SHOWN).map(written).collect(),
            groups: self.groups.iter().filter(|_| has_readers).map(reading).collect(),
        }
    }

    /// Where the tombstone cannot be found, a group must have read them all.
    fn doubt(&self, readings: &mut [Reading]) {
        for ((reading, group), has_unread) in
            readings.iter_mut().zip(&self.groups).zip(self.has_unread.iter().flatten())
        {
            reading.state = match reading.state {
                GroupState::Committed if group.missed_at.is_some() => GroupState::Missed,
                GroupState::Committed if *has_unread => GroupState::Behind,
                other => other,
            };
        }
    }
}

impl Delivery {
    fn concluded(self) -> Self {
        let have_all = !self.groups.is_empty() && self.groups.iter().all(|own| own.state == GroupState::Committed);
        Self { complete: matches!(self.state, Removal::NoRow | Removal::Outvoted) || have_all, ..self }
    }
}
