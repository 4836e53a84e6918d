//! Finds an input record at which the instances wait for the Schema Registry.

use assent_codec::{DecodeError, Decoder};
use assent_cube::State;
use assent_kafka::{Edge, StreamError};

use crate::{Client, InputTopic, TIMEOUT, key_record, value_record};

/// The manifests may be a little behind the views.
const RECORDS_TRIED: i64 = 1000;

impl Client {
    /// Decodes the first records that the datasets do not reflect yet. Gives the place of one that must wait, and why.
    #[doc(hidden)]
    pub fn find_waiting_record(&self, decoder: &mut Decoder) -> Result<Option<String>, StreamError> {
        let mut manifests = self.manifests()?;
        manifests.retain(|manifest| manifest.state != State::Cancelled);
        let (mut reader, mut found) = (self.reader()?, None);
        for topic in InputTopic::ALL.map(|input| self.connection.prefixed(input.as_str())) {
            for (partition, span) in (0..).zip(self.inspector.extent_if_any(&topic, Edge::Stable)?.spans) {
                let reached = manifests.iter().filter_map(|part| part.input_offsets.get(&topic)?.get(&partition)).max();
                let from = reached.map_or(span.start, |next| span.start.max(*next));
                let range = from..span.end.min(from.saturating_add(RECORDS_TRIED));
                reader.read_range((&topic, partition), range, TIMEOUT, |message| {
                    let record = value_record(message).or_else(|| key_record(message)).filter(|_| found.is_none());
                    if let Some(Err(DecodeError::Unavailable(cause))) = record.map(|record| decoder.json(record)) {
                        let offset = message.position().offset;
                        found = Some(format!("{topic} partition {partition} waits at offset {offset}: {cause}"));
                    }
                    Ok(())
                })?;
            }
        }
        Ok(found)
    }
}
