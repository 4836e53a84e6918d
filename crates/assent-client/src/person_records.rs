//! Finds the records that datasets have of one person, and reads only where the index says that they can be.

use std::{collections::BTreeMap, ops::Range};

use assent_core::{Position, Subject, Timestamp};
use assent_cube::{opaque_person, parts_of_key};
use assent_kafka::{Edge, Message, Reader, StreamError};
use hashbrown::HashSet;

use crate::{
    Client, DatasetSummary, PATIENCE,
    index::{Entry, Index, addresses_of, person_of, without},
};

const MOST_BYTES: usize = 512 << 20;

/// It answers for the datasets as they stood when it was made, with records that are at least as new.
pub struct Finder<'c> {
    client: &'c Client,
    reader: Reader,
    index: Index,
    pub datasets: Vec<DatasetSummary>,
    /// How much of people's records it has been asked to keep.
    bytes: usize,
    records_read: u64,
}

pub struct DatasetRecords {
    pub summary: DatasetSummary,
    /// By partition and key, oldest first. Compaction may have left only the last.
    pub by_key: BTreeMap<(i32, Vec<u8>), Vec<PersonRecord>>,
}

pub struct PersonRecord {
    pub position: Position,
    pub written: Timestamp,
    /// `None` for a tombstone.
    pub value: Option<Vec<u8>>,
    /// A row's term and its bare value, or what a tombstone's key says.
    pub person: Vec<Subject<'static>>,
    pub addresses: Vec<Subject<'static>>,
}

impl Client {
    #[doc(hidden)]
    pub fn finder(&self) -> Result<Finder<'_>, StreamError> {
        let (datasets, mut reader) = (self.datasets()?, self.reader()?);
        let index = Index::read(self, &mut reader, |_| ())?;
        Ok(Finder { client: self, reader, index, datasets, bytes: 0, records_read: 0 })
    }
}

impl DatasetRecords {
    /// The key and the last record of each row that is in the dataset now, and is that of one of these people.
    pub fn rows_of(&self, people: &[Subject<'_>]) -> impl Iterator<Item = (&[u8], &PersonRecord)> {
        let last = self.by_key.iter().filter_map(|((_, key), records)| Some((&key[..], records.last()?)));
        last.filter(|(_, record)| record.value.is_some() && record.person.iter().any(|name| people.contains(name)))
    }
}

impl Finder<'_> {
    /// For each dataset: all records under the keys of the rows for which a no under one of the names counts.
    pub fn records_of(&mut self, names: &[Subject<'_>]) -> Result<Vec<DatasetRecords>, StreamError> {
        let all = self.datasets.clone().into_iter().map(|summary| self.records_in(summary, names));
        let all = all.collect::<Result<_, _>>()?;
        tracing::debug!("{} records of datasets were read", self.records_read);
        Ok(all)
    }

    /// Each name by the hash that stands for it in the dataset's opaque keys.
    fn opaque_names(
        &self,
        summary: &DatasetSummary,
        names: &[Subject<'_>],
    ) -> Result<BTreeMap<Subject<'static>, Subject<'static>>, StreamError> {
        let Some(secret) = self.client.tuning.secret()? else {
            let cause = format!("dataset {} has opaque keys, so this needs [service] erasure_secret", summary.dataset);
            return if summary.has_opaque_keys() { Err(StreamError::Refused(cause)) } else { Ok(BTreeMap::new()) };
        };
        let pair = |name: &Subject<'_>| {
            Some((Subject::new(opaque_person(&secret, &summary.dataset, name))?, name.clone().into_owned()))
        };
        Ok(names.iter().filter_map(pair).collect())
    }

    fn records_in(&mut self, summary: DatasetSummary, names: &[Subject<'_>]) -> Result<DatasetRecords, StreamError> {
        let (table, person_in_key) = (summary.table(), summary.person_in_key());
        let opaque = self.opaque_names(&summary, names)?;
        let entries: Vec<_> = names.iter().chain(opaque.keys()).map(Entry::of_name).collect();
        let spellings: HashSet<_> = names.iter().map(Subject::spelling_for_noes).collect();
        let is_wanted = |name: &Subject<'_>| spellings.contains(&name.spelling_for_noes());
        // Without a structure, any part of a key may be the person, also as the end of their IRI.
        let in_key = |key: &[u8]| {
            let parts =
                parts_of_key(key).into_iter().map(|part| opaque.get(&part).cloned().unwrap_or(part)).enumerate();
            let is_it = |place: usize, part: &Subject<'_>| match person_in_key {
                Some(own) => place == own && is_wanted(part),
                None => entries.contains(&Entry::of_name(part)),
            };
            Vec::from_iter(parts.filter(|(place, part)| is_it(*place, part)).map(|(_, part)| part))
        };
        let has_name = |message: Message<'_>| {
            let (key, mut is_found) = (message.key().unwrap_or_default(), false);
            let Some(value) = message.value() else { return !in_key(key).is_empty() };
            addresses_of((key, value), table.as_ref(), |address| is_found |= is_wanted(address));
            is_found || person_of(message).any(|name| is_wanted(&name))
        };
        let record = |message: Message<'_>| {
            let (key, value, mut addresses) = (message.key().unwrap_or_default(), message.value(), Vec::new());
            if let Some(value) = value {
                addresses_of((key, value), table.as_ref(), |address| addresses.push(address.clone().into_owned()));
            }
            PersonRecord {
                position: message.position(),
                written: message.timestamp().unwrap_or_default(),
                value: value.map(<[u8]>::to_vec),
                person: value.map_or_else(|| in_key(key), |_| person_of(message).map(Subject::into_owned).collect()),
                addresses,
            }
        };

        // The very end, since an open transaction may hide tombstones that were committed behind it.
        let extent = self.client.inspector.extent(&summary.topic, Edge::End)?;
        let mut by_key = BTreeMap::new();
        for (partition, span) in (0..).zip(extent.spans) {
            let place = (&summary.dataset, extent.info.map_or(0, |info| info.id), partition);
            let (mut found, first) = (BTreeMap::new(), self.index.ranges(place, span.clone(), &entries));
            self.collect((&summary.topic, partition), &first, &mut found, &has_name, &record)?;
            // A key's other records need not have the name: a tombstone has no address, and a row's may change.
            let owners = found.values().flatten().flat_map(|own| own.person.iter().map(Entry::of_name));
            let mut more: Vec<_> = found.keys().map(|key| Entry::of_bytes(key)).chain(owners).collect();
            more.sort_unstable();
            more.dedup();
            let second = self.index.ranges(place, span, &more).into_iter().flat_map(|own| without(own, first.clone()));
            self.collect((&summary.topic, partition), &Vec::from_iter(second), &mut found, &|_| false, &record)?;
            found.values_mut().for_each(|records| records.sort_by_key(|own| own.position));
            by_key.extend(found.into_iter().map(|(key, records)| ((partition, key), records)));
        }
        Ok(DatasetRecords { summary, by_key })
    }

    /// Adds the records whose keys are `found` already, and those that are wanted.
    fn collect(
        &mut self,
        partition: (&str, i32),
        ranges: &[Range<i64>],
        found: &mut BTreeMap<Vec<u8>, Vec<PersonRecord>>,
        is_wanted: &dyn Fn(Message<'_>) -> bool,
        record: &dyn Fn(Message<'_>) -> PersonRecord,
    ) -> Result<(), StreamError> {
        let mut each = |message: Message<'_>| {
            let key = message.key().unwrap_or_default();
            self.records_read += 1;
            if found.contains_key(key) || is_wanted(message) {
                self.bytes += 2 * key.len() + message.value().map_or(0, <[u8]>::len) + size_of::<PersonRecord>();
                found.entry(key.to_vec()).or_default().push(record(message));
            }
            let too_many =
                || StreamError::Refused("the person has over 512 MiB of records: use `assent export`".into());
            (self.bytes <= MOST_BYTES).then_some(()).ok_or_else(too_many)
        };
        ranges.iter().try_for_each(|range| self.reader.read_range(partition, range.clone(), PATIENCE, &mut each))
    }

    /// Whether a group at these offsets has yet to read some tombstone.
    pub fn has_tombstone_after(
        &mut self,
        dataset: &DatasetSummary,
        offsets: &BTreeMap<i32, i64>,
    ) -> Result<bool, StreamError> {
        let extent = self.client.inspector.extent(&dataset.topic, Edge::End)?;
        for (partition, span) in (0..).zip(extent.spans) {
            let place = (&dataset.dataset, extent.info.map_or(0, |info| info.id), partition);
            let unread = offsets.get(&partition).map_or(span.start, |next| span.start.max(*next))..span.end;
            for range in self.index.ranges(place, unread, &[Entry::TOMBSTONE]) {
                if self
                    .reader
                    .find((&dataset.topic, partition), range, PATIENCE, |own| own.value().is_none())?
                    .is_some()
                {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}
