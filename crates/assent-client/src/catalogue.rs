//! Which datasets there are. The client keeps what it has read, so asking again reads only what is new.

use std::collections::{BTreeMap, BTreeSet};

use assent_codec::Decoder;
use assent_core::{DatasetName, Zone};
use assent_cube::Manifest;
use assent_kafka::{Connection, Inspector, LogRecord, Reader, StreamError};

use crate::{
    InputTopic,
    archive::{OnKafka, read_archived},
    followed::Followed,
};

pub(crate) struct Catalogue {
    reader: Reader,
    /// By record key.
    manifests: Followed<Vec<u8>, Manifest>,
    /// The offset of each dataset's latest readable request.
    requests: Followed<DatasetName, i64>,
}

impl Catalogue {
    pub fn new(reader: Reader) -> Self {
        Self { reader, manifests: Followed::new(), requests: Followed::new() }
    }

    pub fn manifests(&self) -> impl Iterator<Item = &Manifest> {
        self.manifests.latest.values()
    }

    pub fn request_offset(&self, dataset: &DatasetName) -> Option<i64> {
        self.requests.latest.get(dataset).copied()
    }

    pub fn names(&self) -> BTreeSet<&DatasetName> {
        self.manifests.latest.values().map(|part| &part.dataset).chain(self.requests.latest.keys()).collect()
    }

    pub fn catch_up(&mut self, connection: &Connection, inspector: &Inspector) -> Result<(), StreamError> {
        let mut decoder = None;
        let mut note = |latest: &mut BTreeMap<_, _>, record: LogRecord<'_>| {
            let decoder = decoder.get_or_insert_with(|| Decoder::new(Zone::Utc, None));
            if let Some(Ok((request, _))) = crate::value_record(record).map(|value| decoder.any_request(value)) {
                let offset = latest.entry(request.dataset).or_default();
                *offset = record.position.offset.max(*offset);
            }
        };
        let topic = connection.requests_topic();
        let requests =
            self.requests.catch_up(inspector, &mut self.reader, &topic, |latest, message| note(latest, message.into()));
        let requests = requests.and_then(|()| {
            let Some(trimmed) = self.requests.skipped.clone() else { return Ok(()) };
            let mut partitions = OnKafka::new(connection, "client")?;
            if partitions.has_archive()? {
                read_archived(&mut partitions, (InputTopic::Requests, 0), trimmed, &mut |record| {
                    note(&mut self.requests.latest, record);
                    Ok(())
                })?;
            }
            self.requests.skipped = None;
            Ok(())
        });
        // A dataset's consumer may not read the requests, and goes by the manifests alone.
        if !matches!(requests, Err(StreamError::Refused(_))) {
            requests?;
        }
        self.manifests.catch_up(inspector, &mut self.reader, &connection.manifests_topic(), |latest, message| {
            let key = message.key().unwrap_or_default().to_vec();
            match message.value().and_then(|value| serde_json::from_slice(value).ok()) {
                Some(manifest) => latest.insert(key, manifest),
                None => latest.remove(&key),
            };
        })
    }
}
