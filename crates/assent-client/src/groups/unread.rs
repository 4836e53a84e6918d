//! Finds each group's oldest unread removal. Asking again reads only what is new.

use std::{collections::BTreeMap, ops::Range};

use assent_core::{DatasetName, Timestamp};
use assent_kafka::{Edge, Message, Reader, StreamError};

use super::{ConsumerGroup, Presence};
use crate::{Client, PATIENCE};

#[derive(Default)]
pub struct UnreadRemovals {
    searches: BTreeMap<(DatasetName, String, i32), Search>,
}

struct Search {
    /// It has no removal.
    passed: Range<i64>,
    /// When the removal at the end of that was written, if there is one. It is kept when the tombstone expires.
    found: Option<Timestamp>,
}

impl UnreadRemovals {
    /// For each group, when its oldest unread removal was written. One that is not present has read none.
    pub fn oldest(&mut self, client: &Client, groups: &[ConsumerGroup]) -> Result<Vec<Option<Timestamp>>, StreamError> {
        self.searches
            .retain(|(dataset, name, _), _| groups.iter().any(|own| own.dataset == *dataset && own.group == *name));
        let mut reader = None;
        groups.iter().map(|group| self.of_group(client, &mut reader, group)).collect()
    }

    fn of_group(
        &mut self,
        client: &Client,
        reader: &mut Option<Reader>,
        group: &ConsumerGroup,
    ) -> Result<Option<Timestamp>, StreamError> {
        let Some(dataset) = client.dataset(&group.dataset)? else { return Ok(None) };
        // There any row may be one that is written again without a value.
        let has_column_purposes = dataset.conditions().is_some_and(|own| !own.column_purposes.is_empty());
        let is_removal = |message: Message<'_>| has_column_purposes || message.value().is_none();
        let mut oldest = None::<Timestamp>;
        for (partition, span) in (0..).zip(client.inspector.extent(&dataset.topic, Edge::Stable)?.spans) {
            let place = (group.dataset.clone(), group.group.clone(), partition);
            let known = self.searches.remove(&place);
            let next = match (group.committed.get(&partition), &known) {
                (None, Some(known)) if group.presence == Presence::Vanished => known.passed.start,
                (committed, _) => committed.copied().unwrap_or(0),
            };
            let known = known.filter(|known| (known.passed.start..=known.passed.end).contains(&next));
            let (mut end, mut found) = known.map_or((next, None), |known| (known.passed.end, known.found));
            if found.is_none() && end < span.end {
                let reader = match &mut *reader {
                    Some(reader) => reader,
                    none => none.insert(client.reader()?),
                };
                let first =
                    reader.find((&dataset.topic, partition), end.max(span.start)..span.end, PATIENCE, is_removal)?;
                (end, found) = first.map_or((span.end, None), |(offset, written)| (offset, Some(written)));
            }
            oldest = oldest.into_iter().chain(found).min();
            self.searches.insert(place, Search { passed: next..end, found });
        }
        Ok(oldest)
    }
}
