//! Which datasets there are. The client keeps what it has read, so asking again reads only what is new.

use std::collections::BTreeSet;

use assent_codec::Decoder;
use assent_core::{DatasetName, Zone};
use assent_cube::Manifest;
use assent_kafka::{Connection, Inspector, Reader, StreamError};

use crate::followed::Followed;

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
        let requests =
            self.requests.catch_up(inspector, &mut self.reader, &connection.requests_topic(), |latest, message| {
                let decoder = decoder.get_or_insert_with(|| Decoder::new(Zone::Utc, None));
                if let Some(Ok((request, _))) = crate::value_record(message).map(|record| decoder.any_request(record)) {
                    latest.insert(request.dataset, message.position().offset);
                }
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
