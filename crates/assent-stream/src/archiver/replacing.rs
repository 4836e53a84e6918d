//! Finds the archived records that erasures cover, and writes a residue or a tombstone under the key of each.

use assent_client::archive::{Entry, Partitions, Round, Topic};
use assent_core::Timestamp;
use assent_kafka::{Edge, LogRecord, wire};
use assent_view::{Erasures, InputTopic, LetterId, Residue};

use super::term::{Cluster, Term, corrected, pack_residue};
use crate::{StreamError, follower::Outage, threads::refused};

impl Term<'_> {
    /// The view must have read all that is archived. After a new erasure this reads the whole archive, and else only
    /// what is new.
    pub fn replace_erased(
        &mut self,
        partitions: &mut dyn Partitions,
        cluster: &mut dyn Cluster,
        now: Timestamp,
    ) -> Result<(), StreamError> {
        let (erasures, spans) =
            (self.view.erasures().map_err(refused)?, partitions.spans(Topic::Archive, Edge::Stable)?);
        let (fingerprint, (mut examined, examined_for)) = (erasures.fingerprint(), self.archive.state.examined.clone());
        if fingerprint != examined_for {
            examined.clear();
            self.open_round(now);
        }
        let mut value = Vec::new();
        for (partition, span) in (0..).zip(&spans) {
            if !self.archive.state.partitions_with_people().contains(&partition) {
                continue;
            }
            let from = examined.get(partition as usize).map_or(span.start, |next| span.start.max(*next));
            partitions.read((Topic::Archive, partition), from..span.end, &mut |stored| {
                if let Entry { input, position, record: Some(mut record) } = Entry::read(stored)?
                    && let Some(residue) = self.residue(&erasures, input, record)?
                {
                    record.is_replacement = true;
                    pack_residue(&residue, record, &mut value);
                    let is_needed = !residue.is_empty() || corrected(&residue, record).is_some();
                    cluster.send(partition, &Entry::key(input, position), is_needed.then_some(&value))?;
                    self.open_round(now).superseded.insert(partition, stored.position.offset);
                }
                if cluster.is_commit_due()? { self.commit(cluster) } else { Ok(()) }
            })?;
        }
        if let Some(round) = self.archive.rounds.last_mut().filter(|round| round.replaced.is_none()) {
            round.replaced = Some(now);
            let (key, value) = round.record();
            cluster.send(0, key.as_bytes(), Some(&value))?;
        }
        self.archive.state.examined = (spans.iter().map(|span| span.end).collect(), fingerprint);
        self.archive.state.examined_at = Some(now);
        self.commit(cluster)
    }

    /// `None` where the record stays as it is.
    fn residue(
        &mut self,
        erasures: &Erasures<'_>,
        input: InputTopic,
        record: LogRecord<'_>,
    ) -> Result<Option<Residue>, StreamError> {
        let old = record.header(wire::RESIDUE).and(record.value).and_then(|json| self.view.read_residue(input, json));
        if let Some(old) = old {
            let origin = (LetterId::new(input, record.position), record.timestamp.unwrap_or_default());
            return erasures.revised(&old, origin).map_err(refused);
        }
        self.fold.news.skipped_links = Default::default();
        let changes = self.fold.changes_of(input, record).map_err(|Outage(cause)| StreamError::Unavailable(cause))?;
        let residue = erasures.residue(changes).map_err(refused)?;
        // The view knows nothing of a link with a placeholder, and so not whether its other name is erased.
        Ok(residue.or_else(|| (!self.fold.news.skipped_links.is_empty()).then(|| erasures.empty_residue())))
    }

    /// One that a former term left unfinished is taken up, and keeps the time at which it began.
    fn open_round(&mut self, now: Timestamp) -> &mut Round {
        let (state, rounds) = (&self.archive.state, &mut self.archive.rounds);
        if rounds.last().is_none_or(|round| round.replaced.is_some()) {
            let number = rounds.last().map_or(0, |round| round.number + 1);
            rounds.push(Round { number, began: now, ..Round::default() });
        }
        let last = rounds.len() - 1;
        rounds[last].consents =
            state.moved.get(&InputTopic::Consents).into_iter().flatten().map(|own| own.next).collect();
        &mut rounds[last]
    }
}
