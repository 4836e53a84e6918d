//! Copies the inputs' records into the archive, and later trims the inputs.

use assent_client::archive::{Entry, Moved, Partitions, Topic};
use assent_kafka::{Edge, LogRecord, wire};
use assent_view::InputTopic;

use super::term::{Cluster, PERSONAL, Term, pack_residue};
use crate::{StreamError, follower::Outage, threads::refused};

/// A producer refuses a record of a million bytes.
const LONGEST_VALUE: usize = 990_000;
const LONGEST_KEY: usize = 16_384;
/// Of those that Assent reads.
const LONGEST_HEADER: usize = 2048;

impl Term<'_> {
    pub fn move_inputs(
        &mut self,
        partitions: &mut dyn Partitions,
        cluster: &mut dyn Cluster,
    ) -> Result<(), StreamError> {
        // All ends are of one moment, so that the archive has every record that came before one that it has.
        let spans = InputTopic::ALL.map(|input| partitions.spans(Topic::Input(input), Edge::Stable));
        let (before, mut value) = (self.archive.state.moved.clone(), Vec::new());
        for (input, spans) in InputTopic::ALL.into_iter().zip(spans) {
            for (partition, span) in (0..).zip(spans?) {
                self.archive.state.check_goes_on((input, partition), span.clone())?;
                let Moved { next, last } = self.archive.state.moved(input, partition);
                // The last record is read again: another in its place shows that the partition was truncated.
                let mut expected = last.filter(|(offset, _)| *offset >= span.start && next < span.end);
                let range = expected.map_or(next, |(offset, _)| offset)..span.end;
                partitions.read((Topic::Input(input), partition), range, &mut |record| {
                    let own = (record.position.offset, record.timestamp);
                    match expected.take() {
                        Some(last) if last == own => return Ok(()),
                        None if own.0 >= next => {}
                        _ => return Err(truncated(input, partition)),
                    }
                    if record.value != Some(wire::ROLL) {
                        self.pack(input, record, &mut value)?;
                        let place = self.archive.state.partition_of(input, partition);
                        cluster.send(place, &Entry::key(input, record.position), Some(&value))?;
                    }
                    *self.moved(input, partition) = Moved { next: own.0 + 1, last: Some(own) };
                    if cluster.is_commit_due()? { self.commit(cluster) } else { Ok(()) }
                })?;
                expected.map_or(Ok(()), |_| Err(truncated(input, partition)))?;
                self.moved(input, partition).next = span.end;
            }
        }
        if before == self.archive.state.moved { Ok(()) } else { self.commit(cluster) }
    }

    fn moved(&mut self, input: InputTopic, partition: i32) -> &mut Moved {
        let all = self.archive.state.moved.entry(input).or_default();
        all.resize(all.len().max(partition as usize + 1), Moved::default());
        &mut all[partition as usize]
    }

    /// A record that is too large for the archive keeps all that the view would make of it.
    fn pack(&mut self, input: InputTopic, record: LogRecord<'_>, out: &mut Vec<u8>) -> Result<(), StreamError> {
        Entry::value(record, record.headers(), out);
        if out.len() <= LONGEST_VALUE {
            return Ok(());
        }
        let is_read = |name: &[u8]| name.starts_with(b"assent.") || name.ends_with(b"_schema_id");
        let headers =
            || record.headers().filter(|(name, value)| is_read(name) && name.len() + value.len() <= LONGEST_HEADER);
        let key = record.key.map(|key| &key[..key.len().min(LONGEST_KEY)]);
        Entry::value(record.with(key, record.value), headers().take(8), out);
        match input {
            _ if out.len() <= LONGEST_VALUE => {}
            // A request that is cut short cannot be read, so its dataset fails in a view that is built anew.
            InputTopic::Requests => {
                Entry::value(record.with(key, record.value.map(|value| &value[..LONGEST_KEY])), [], out)
            }
            // No event or revision may be so large.
            _ => {
                let changes =
                    self.fold.changes_of(input, record).map_err(|Outage(cause)| StreamError::Unavailable(cause))?;
                pack_residue(&self.view.no_erasures().residue_in_any_case(changes).map_err(refused)?, record, out);
            }
        }
        Ok(())
    }

    /// Nothing may be uncommitted.
    pub fn trim_inputs(
        &mut self,
        partitions: &mut dyn Partitions,
        cluster: &mut dyn Cluster,
    ) -> Result<(), StreamError> {
        for input in PERSONAL {
            let moved = self.archive.state.moved.get(&input).into_iter().flatten();
            let later = moved.map(|own| own.last.map_or(0, |(offset, _)| offset)).collect();
            let Some(starts) = self.next_starts.insert(input, later) else { continue };
            let spans = partitions.spans(Topic::Input(input), Edge::End)?;
            if starts.iter().zip(&spans).any(|(start, span)| *start > span.start) {
                cluster.trim(input, &starts)?;
            }
        }
        Ok(())
    }
}

fn truncated(input: InputTopic, partition: i32) -> StreamError {
    StreamError::Refused(format!(
        "partition {partition} of the {} was truncated after it was archived. docs/erasure.md says how to go on",
        input.as_str()
    ))
}
