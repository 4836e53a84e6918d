//! The input topics that this instance follows.

use std::sync::{Arc, OnceLock};

use assent_engine::Offsets;
use assent_kafka::{Edge, Inspector, TopicInfo};
use assent_view::{InputProgress, InputTopic};

use crate::{Connection, StreamError};

/// Each array is in the order of `InputTopic`.
#[derive(Clone)]
pub(crate) struct Inputs {
    pub names: [String; 4],
    /// As first seen. The links topic may appear while the service runs, or never.
    infos: Arc<[OnceLock<TopicInfo>; 4]>,
    pub slots: u16,
}

impl Inputs {
    pub fn names(connection: &Connection) -> [String; 4] {
        InputTopic::ALL.map(|input| connection.prefixed(input.as_str()))
    }

    pub fn new(connection: &Connection, infos: [Option<TopicInfo>; 4], slots: u16) -> Self {
        let infos = Arc::new(infos.map(|info| info.map_or_else(OnceLock::new, OnceLock::from)));
        Self { names: Self::names(connection), infos, slots }
    }

    pub fn name(&self, input: InputTopic) -> &str {
        &self.names[input as usize]
    }

    pub fn infos(&self) -> [Option<TopicInfo>; 4] {
        self.infos.each_ref().map(|info| info.get().copied())
    }

    pub fn found_links(&self, info: TopicInfo) {
        self.infos[InputTopic::Links as usize].get_or_init(|| info);
    }

    /// What a view stores once it has read up to `next`. `None` for a topic that is absent.
    pub fn progress(&self, input: InputTopic, next: &[i64]) -> Option<InputProgress> {
        let topic_id = format!("{:x}", self.infos[input as usize].get()?.id);
        Some(InputProgress { topic: self.name(input).to_owned(), topic_id, next: next.to_vec() })
    }

    /// One edge of every partition that `infos` count.
    pub fn edges(
        &self,
        inspector: &Inspector,
        infos: [Option<TopicInfo>; 4],
        edge: Edge,
    ) -> Result<Offsets, StreamError> {
        let partitions_of = |input: InputTopic| 0..infos[input as usize].map_or(0, |info| info.partitions);
        let all = InputTopic::ALL.map(|input| partitions_of(input).map(move |partition| (self.name(input), partition)));
        let mut found = inspector.offsets(&all.into_iter().flatten().collect::<Vec<_>>(), edge)?.into_iter();
        Ok(Offsets(InputTopic::ALL.map(|input| found.by_ref().take(partitions_of(input).len()).collect())))
    }
}
