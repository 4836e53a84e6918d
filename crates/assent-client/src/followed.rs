//! What a compacted topic has said so far. Asking again reads only what is new.

use std::{collections::BTreeMap, ops::Range};

use assent_kafka::{Edge, Inspector, Message, Reader, StreamError, TopicId};

use crate::TIMEOUT;

pub(crate) struct Followed<K, V> {
    pub id: Option<TopicId>,
    next: BTreeMap<i32, i64>,
    pub latest: BTreeMap<K, V>,
    /// For a topic with one partition: offsets that were deleted before they were read.
    pub skipped: Option<Range<i64>>,
}

impl<K, V> Followed<K, V> {
    pub fn new() -> Self {
        Self { id: None, next: BTreeMap::new(), latest: BTreeMap::new(), skipped: None }
    }

    pub fn catch_up(
        &mut self,
        inspector: &Inspector,
        reader: &mut Reader,
        topic: &str,
        mut fold: impl FnMut(&mut BTreeMap<K, V>, Message<'_>),
    ) -> Result<(), StreamError> {
        let extent = inspector.extent(topic, Edge::Stable)?;
        let id = extent.info.map(|info| info.id);
        if id != self.id {
            *self = Self { id, ..Self::new() };
        }
        for (partition, span) in (0..).zip(extent.spans) {
            let from = self.next.get(&partition).map_or(span.start, |next| span.start.max(*next));
            if self.next.get(&partition).unwrap_or(&0) < &span.start {
                self.skipped = Some(0..span.start);
            }
            reader.read_range((topic, partition), from..span.end, TIMEOUT, |message| {
                fold(&mut self.latest, message);
                Ok(())
            })?;
            self.next.insert(partition, span.end.max(from));
        }
        Ok(())
    }
}
