//! Copies the input topics to a file and back, with every record's time of arrival.

mod file;
mod renumbering;
mod restore;

use std::{io::Write, time::Duration};

use assent_kafka::{Edge, Extent, LogRecord, StreamError, wire};

use self::file::{Line, Stored};
use crate::{
    Client, InputTopic,
    archive::{Archive, OnKafka, Partitions, Topic, read_archived_in_order},
};

/// Longer than a form's transaction should stay open.
const PATIENCE: Duration = Duration::from_secs(60);

impl Client {
    /// Writes every committed record of the input topics, and gives their number. The service may run meanwhile.
    pub fn backup(&self, out: &mut dyn Write) -> Result<u64, StreamError> {
        let mut partitions = OnKafka::new(&self.connection, "client")?.with_patience(PATIENCE);
        let (mut extents, mut records) = (Vec::new(), 0);
        let is_trimmed = self.extent_of(InputTopic::Consents)?.spans.iter().any(|span| span.start > 0);
        let has_archive = if is_trimmed || self.tuning.erasable_log {
            partitions.surely_has_archive()
        } else {
            partitions.has_archive()
        }?;
        let archive = if has_archive { Archive::read(&mut partitions)? } else { Archive::default() };
        // The consents come last, so that they hold every no which was made before a revision, a void or a request.
        for input in [InputTopic::Requests, InputTopic::Policies, InputTopic::Links, InputTopic::Consents] {
            let topic = self.connection.prefixed(input.as_str());
            let mut extent = self.extent_of(input)?;
            let archived = archive.state.moved.get(&input).filter(|all| all.iter().any(|own| own.next > 0));
            if let Some(archived) = archived {
                // What the archive has can be saved even where the input topic is gone.
                extent.spans.resize(extent.spans.len().max(archived.len()), 0..0);
            } else if input == InputTopic::Links && extent.spans.iter().all(|span| span.end == 0) {
                continue;
            } else if extent.info.is_none() {
                return Err(StreamError::Refused(format!(
                    "there is no topic {topic}: check --brokers and --topic-prefix"
                )));
            }
            extents.insert(0, (input, extent.spans));
        }
        let counts = extents.iter().map(|(input, spans)| (*input, spans.len() as u16)).collect();
        Line::Start { version: file::VERSION, partitions: counts }.write(out)?;
        for (input, spans) in extents {
            let mut write = |record: LogRecord<'_>| {
                if has_archive && record.value == Some(wire::ROLL) {
                    return Ok(());
                }
                records += 1;
                Line::Record(Stored::of(input, record)).write(out)
            };
            for (partition, mut span) in (0..).zip(spans) {
                if has_archive {
                    // The archive has the residues where the input, until it is trimmed, has the erased records.
                    span.start = partitions.span((Topic::Input(input), partition), Edge::End)?.start;
                    let moved = Archive::read(&mut partitions)?.state.moved(input, partition).next;
                    if moved < span.start {
                        tracing::warn!(
                            "offsets {moved} to {} of partition {partition} of the {} are lost",
                            span.start,
                            input.as_str()
                        );
                    }
                    let end = moved.min(span.end.max(archive.state.moved(input, partition).next));
                    read_archived_in_order(&mut partitions, (input, partition), end, &mut write)?;
                    span.start = span.start.max(moved);
                }
                partitions.read((Topic::Input(input), partition), span, &mut write)?;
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
