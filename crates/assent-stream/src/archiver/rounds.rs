//! Looks whether a round's erasures have left each place, and closes the segments that hold them in the inputs.

use std::collections::{BTreeMap, BTreeSet};

use assent_client::archive::{Partitions, Place, Round, Topic};
use assent_core::Timestamp;
use assent_kafka::Edge;
use assent_view::{InputTopic, LetterId};

use super::term::{Cluster, PERSONAL, Term};
use crate::{StreamError, threads::refused};

impl Term<'_> {
    pub fn advance_rounds(
        &mut self,
        partitions: &mut dyn Partitions,
        cluster: &mut dyn Cluster,
        now: Timestamp,
    ) -> Result<(), StreamError> {
        if self.archive.rounds.iter().all(|round| round.completed().is_some()) {
            return Ok(());
        }
        let (purged_as_of, oldest_letter) = (cluster.purged_as_of()?, self.oldest_closed_letter(partitions)?);
        let segment_age = cluster.segment_age(InputTopic::Consents)?.max(cluster.segment_age(InputTopic::Links)?);
        let (mut rolled, mut changed) = (None, Vec::new());
        for round in self.archive.rounds.iter_mut().filter(|round| round.completed().is_none()) {
            let (Some(replaced), before) = (round.replaced, round.clone()) else { continue };
            if round.rolled.is_none() && now.since(replaced) > segment_age {
                round.rolled = Some(rolled.take().map_or_else(|| roll_inputs(partitions, cluster), Ok)?);
                rolled.clone_from(&round.rolled);
            }
            for place in Place::ALL.into_iter().filter(|place| !before.done.contains_key(place)) {
                let is_done = match place {
                    Place::Inputs => is_trimmed(partitions, round)?,
                    Place::Archive => is_compacted(partitions, round)?,
                    // A letter under an identifier is closed when the view is purged of its holder.
                    Place::DeadLetters => {
                        purged_as_of >= Some(replaced) && oldest_letter.is_none_or(|written| written > replaced)
                    }
                    Place::Views => purged_as_of >= Some(replaced),
                };
                round.done.extend(is_done.then_some((place, now)));
            }
            changed.extend((*round != before).then(|| round.record()));
        }
        changed.iter().try_for_each(|(key, value)| cluster.send(0, key.as_bytes(), Some(value)))?;
        cluster.commit()
    }

    /// When the oldest letter was written whose bytes the topic still has, although it is closed.
    fn oldest_closed_letter(&self, partitions: &mut dyn Partitions) -> Result<Option<Timestamp>, StreamError> {
        let (mut open, mut oldest) = (BTreeSet::new(), None);
        let span = partitions.span((Topic::DeadLetters, 0), Edge::Stable)?;
        self.view.letters(|letter| open.extend([letter.id])).map_err(refused)?;
        partitions.read((Topic::DeadLetters, 0), span, &mut |record| {
            let id = record.value.and(record.key).and_then(|key| str::from_utf8(key).ok()?.parse::<LetterId>().ok());
            oldest = oldest.or(record.timestamp.filter(|_| id.is_some_and(|id| !open.contains(&id))));
            Ok(())
        })?;
        Ok(oldest)
    }
}

/// A broker deletes only closed segments, and closes one only when something is appended.
fn roll_inputs(
    partitions: &mut dyn Partitions,
    cluster: &mut dyn Cluster,
) -> Result<BTreeMap<InputTopic, Vec<i64>>, StreamError> {
    let mut offsets = BTreeMap::new();
    for input in PERSONAL {
        let spans = (0..).zip(partitions.spans(Topic::Input(input), Edge::End)?);
        let own = spans.map(|(partition, span)| if span.end == 0 { Ok(0) } else { cluster.roll(input, partition) });
        offsets.insert(input, own.collect::<Result<_, _>>()?);
    }
    Ok(offsets)
}

fn is_trimmed(partitions: &mut dyn Partitions, round: &Round) -> Result<bool, StreamError> {
    for (input, offsets) in round.rolled.iter().flatten() {
        let spans = partitions.spans(Topic::Input(*input), Edge::End)?;
        if offsets.iter().zip(spans).any(|(offset, span)| span.start < *offset) {
            return Ok(false);
        }
    }
    Ok(round.rolled.is_some())
}

/// The cleaner goes through a partition in order, so the last superseded record is the last to go.
fn is_compacted(partitions: &mut dyn Partitions, round: &Round) -> Result<bool, StreamError> {
    let mut is_there = false;
    for (&partition, &offset) in &round.superseded {
        let start = partitions.span((Topic::Archive, partition), Edge::Stable)?.start;
        partitions.read((Topic::Archive, partition), start.max(offset)..offset + 1, &mut |_| {
            is_there = true;
            Ok(())
        })?;
    }
    Ok(!is_there)
}
