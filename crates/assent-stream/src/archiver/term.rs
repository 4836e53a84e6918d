//! What one owner knows of the archive, from its fencing until its first failure.

use std::{collections::BTreeMap, ops::Range, time::Duration};

use assent_client::archive::{Archive, Entry, Partitions, Topic};
use assent_core::{Position, Timestamp};
use assent_engine::Offsets;
use assent_kafka::{Edge, LogRecord, wire};
use assent_view::{InputTopic, Residue, View};

use crate::{Settings, StreamError, follower::Fold};

/// All that the archiver does to the cluster, and asks of it besides records.
pub(super) trait Cluster {
    /// Adds a record to the open transaction on the archive.
    fn send(&mut self, partition: i32, key: &[u8], value: Option<&[u8]>) -> Result<(), StreamError>;

    /// Whether that transaction should end before it takes more. It fails once the slot is lost.
    fn is_commit_due(&mut self) -> Result<bool, StreamError>;

    /// Returns once every reader can see the records.
    fn commit(&mut self) -> Result<(), StreamError>;

    fn trim(&mut self, input: InputTopic, starts: &[i64]) -> Result<(), StreamError>;

    /// How old the input's open segments can be before an append closes them.
    fn segment_age(&mut self, input: InputTopic) -> Result<Duration, StreamError>;

    /// Appends a record that means nothing, and gives its offset.
    fn roll(&mut self, input: InputTopic, partition: i32) -> Result<i64, StreamError>;

    /// The earliest time as of which a running instance has purged its view.
    fn purged_as_of(&mut self) -> Result<Option<Timestamp>, StreamError>;
}

/// The inputs that name people. The others are archived too, and left to their retention.
pub(super) const PERSONAL: [InputTopic; 2] = [InputTopic::Consents, InputTopic::Links];

pub(super) struct Term<'t> {
    pub view: &'t View,
    /// Only to see what a record says. Nothing of it is applied.
    pub fold: Fold<'t>,
    /// As committed, with what the open transaction adds.
    pub archive: Archive,
    /// Where the inputs are trimmed to next time. By then the other instances have read that far, unless they are away.
    pub next_starts: BTreeMap<InputTopic, Vec<i64>>,
}

impl<'t> Term<'t> {
    /// The former owner must have been fenced.
    pub fn begin(
        view: &'t View,
        settings: &Settings,
        partitions: &mut dyn Partitions,
        cluster: &mut dyn Cluster,
    ) -> Result<Self, StreamError> {
        let spans = partitions.spans(Topic::Archive, Edge::End)?;
        if spans.is_empty() || spans != partitions.spans(Topic::Archive, Edge::Stable)? {
            return Err(StreamError::Unavailable("it is absent, or has an open transaction".to_owned()));
        }
        let (archive, fold) = (Archive::read(partitions)?, Fold::new(view, settings.decoder()));
        let mut term = Self { view, fold, archive, next_starts: BTreeMap::new() };
        if let Some(secret) = settings.tuning.secret_of_log()? {
            term.archive.state.check_secret(&secret)?;
            if term.archive.state.secret.replace(secret.id()).is_none() {
                term.archive.state.width = (spans.len() as i32 - 3) / 2;
                term.commit(cluster)?;
            }
        }
        Ok(term)
    }

    pub fn partitions(&self) -> Range<i32> {
        0..self.archive.state.partitions_with_people().end
    }

    /// Whether a view at these positions has read all that is archived.
    pub fn is_within(&self, positions: &Offsets) -> bool {
        let moved = |input| self.archive.state.moved.get(&input).into_iter().flatten().map(|own| own.next).collect();
        let moved = Offsets(InputTopic::ALL.map(moved));
        InputTopic::ALL.into_iter().all(|input| positions.behind(&moved, input) == 0)
    }

    /// With the state, and the round that records are being replaced for.
    pub fn commit(&self, cluster: &mut dyn Cluster) -> Result<(), StreamError> {
        let open = self.archive.rounds.last().filter(|round| round.replaced.is_none());
        for (key, value) in open.map(|round| round.record()).into_iter().chain([self.archive.state.record()]) {
            cluster.send(0, key.as_bytes(), Some(&value))?;
        }
        cluster.commit()
    }
}

/// Packs the archive's value for a residue. It goes on closing the dead letter that the record has corrected.
pub(super) fn pack_residue(residue: &Residue, record: LogRecord<'_>, out: &mut Vec<u8>) {
    let (json, corrects) = (serde_json::to_vec(residue).unwrap_or_default(), corrected(residue, record));
    let corrects = corrects.as_ref().map(|position| (wire::CORRECTS.as_bytes(), position.as_bytes()));
    let headers = [(wire::RESIDUE.as_bytes(), &b"1"[..])].into_iter().chain(corrects);
    Entry::value(record.with(None, Some(&json)), headers, out);
}

pub(super) fn corrected(residue: &Residue, record: LogRecord<'_>) -> Option<String> {
    let position = |header| str::from_utf8(record.header(header)?).ok()?.parse::<Position>().ok();
    Some(position(wire::DISMISSES).or_else(|| position(wire::CORRECTS)).filter(|_| residue.closes_letter)?.to_string())
}
