//! Reads what a compacted topic holds right now.

use assent_core::{DatasetName, Subject};
use hashbrown::{HashMap, HashSet};
use siphasher::sip128::SipHasher13;

use crate::{Client, PATIENCE};
use assent_kafka::{Edge, Message, StreamError, wire};

impl Client {
    /// Calls `each` with the key and value of every observation in the dataset. An error from it ends the reading.
    pub fn read_dataset<E: From<StreamError>>(
        &self,
        name: &DatasetName,
        mut each: impl FnMut(&[u8], &[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        self.read_current(&self.connection.dataset_topic(name), |message| {
            each(message.key().unwrap_or_default(), message.value().unwrap_or_default())
        })
    }

    /// Calls `each` once for everybody who has an observation in the dataset, with their spellings.
    pub fn people_in<E: From<StreamError>>(
        &self,
        name: &DatasetName,
        mut each: impl FnMut(&[Subject<'_>]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut seen = HashSet::new();
        self.read_current(&self.connection.dataset_topic(name), |message| {
            let spelling = |header| Subject::new(str::from_utf8(message.header(header)?).ok()?);
            let spellings: Vec<_> = [wire::SUBJECT, wire::BARE_SUBJECT].into_iter().filter_map(spelling).collect();
            let is_new =
                |term: &Subject<'_>| seen.insert(SipHasher13::new().hash(term.identity().as_bytes()).as_bytes());
            if spellings.first().is_some_and(is_new) { each(&spellings) } else { Ok(()) }
        })
    }

    /// The datasets that have an observation of the person.
    pub fn datasets_holding(&self, spellings: &[Subject<'_>]) -> Result<Vec<DatasetName>, StreamError> {
        let found = self.finder()?.records_of(spellings)?.into_iter();
        Ok(found.filter(|own| own.rows_of(spellings).next().is_some()).map(|own| own.summary.dataset).collect())
    }

    /// Each key's last record, unless it is a tombstone. Reading twice keeps the values out of memory.
    pub(crate) fn read_current<E: From<StreamError>>(
        &self,
        topic: &str,
        mut each: impl FnMut(Message<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut reader = self.reader()?;
        // The very end, since an open transaction may hide tombstones that were committed behind it.
        for (partition, span) in (0..).zip(self.inspector.extent(topic, Edge::End)?.spans) {
            let mut last = HashMap::new();
            reader.read_range((topic, partition), span, PATIENCE, |message| {
                match message.key().and(message.value()) {
                    Some(_) => last.insert(fingerprint(message), message.position().offset),
                    None => last.remove(&fingerprint(message)),
                };
                Ok(())
            })?;
            let mut live: Vec<i64> = last.into_values().collect();
            live.sort_unstable();
            let (Some(&first), Some(&final_one)) = (live.first(), live.last()) else { continue };
            let mut stopped = None;
            let outcome = reader.read_range((topic, partition), first..final_one + 1, PATIENCE, |message| {
                if live.binary_search(&message.position().offset).is_ok() {
                    stopped = each(message).err();
                }
                if stopped.is_some() { Err(StreamError::Refused("the reading was stopped".into())) } else { Ok(()) }
            });
            stopped.map_or_else(|| outcome.map_err(E::from), Err)?;
        }
        Ok(())
    }
}

fn fingerprint(message: Message<'_>) -> [u8; 16] {
    SipHasher13::new().hash(message.key().unwrap_or_default()).as_bytes()
}
