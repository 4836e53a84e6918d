//! Copies the input topics to a file and back, with every record's time of arrival.

mod file;
mod renumbering;
mod restore;

use std::{io::Write, time::Duration};

use assent_kafka::{Edge, Extent, StreamError};

use self::file::{Line, Stored};
use crate::{Client, InputTopic};

/// Longer than a form's transaction should stay open.
const PATIENCE: Duration = Duration::from_secs(60);

impl Client {
    /// Writes every committed record of the input topics, and gives their number. The service may run meanwhile.
    pub fn backup(&self, out: &mut dyn Write) -> Result<u64, StreamError> {
        let mut extents = Vec::new();
        // The consents come last, so that they hold every no which was made before a revision, a void or a request.
        for input in [InputTopic::Requests, InputTopic::Policies, InputTopic::Links, InputTopic::Consents] {
            let topic = self.connection.prefixed(input.as_str());
            let extent = self.extent_of(input)?;
            if input == InputTopic::Links && extent.spans.iter().all(|span| span.is_empty()) {
                continue;
            } else if extent.info.is_none() {
                return Err(StreamError::Refused(format!(
                    "there is no topic {topic}: check --brokers and --topic-prefix"
                )));
            }
            extents.insert(0, (input, topic, extent.spans));
        }
        let partitions = extents.iter().map(|(input, _, spans)| (*input, spans.len() as u16)).collect();
        Line::Start { version: file::VERSION, partitions }.write(out)?;
        let (mut reader, mut records) = (self.reader()?, 0);
        for (input, topic, spans) in extents {
            for (partition, span) in (0..).zip(spans) {
                reader.read_range((&topic, partition), span, PATIENCE, |message| {
                    records += 1;
                    Line::Record(Stored::of(input, message)).write(out)
                })?;
            }
        }
        Line::End { records }.write(out).map(|()| records)
    }

    fn extent_of(&self, input: InputTopic) -> Result<Extent, StreamError> {
        let topic = self.connection.prefixed(input.as_str());
        match input {
            InputTopic::Links => self.inspector.extent_if_any(&topic, Edge::End),
            _ => self.inspector.extent(&topic, Edge::End),
        }
    }
}
