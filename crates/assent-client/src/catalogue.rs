//! Which datasets there are. The client keeps what it has read, so asking again reads only what is new.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, SystemTime},
};

use assent_codec::Decoder;
use assent_core::{DatasetName, Zone};

use crate::{Client, DatasetSummary, client::TIMEOUT, summary::Freshness};
use assent_cube::Manifest;
use assent_kafka::{Edge, Message, Reader, StreamError, TopicId};

/// Manifests are renewed every few seconds, and this machine's clock is not the service's.
const GRACE: Duration = Duration::from_secs(10);

pub(crate) struct Catalogue {
    reader: Reader,
    /// By record key.
    manifests: Followed<Vec<u8>, Manifest>,
    /// The offset of each dataset's latest readable request.
    requests: Followed<DatasetName, i64>,
}

/// What a topic has said so far.
struct Followed<K, V> {
    id: Option<TopicId>,
    next: BTreeMap<i32, i64>,
    latest: BTreeMap<K, V>,
}

impl Client {
    /// The latest manifest of each partition of each dataset, in that order.
    pub fn manifests(&self) -> Result<Vec<Manifest>, StreamError> {
        let mut manifests: Vec<_> = self.consult(|catalogue| catalogue.manifests.latest.values().cloned().collect())?;
        manifests.sort_by(|one, other| (&one.dataset, one.partition).cmp(&(&other.dataset, other.partition)));
        Ok(manifests)
    }

    /// Every dataset that was ever requested, by name.
    pub fn datasets(&self) -> Result<Vec<DatasetSummary>, StreamError> {
        self.consult(|catalogue| catalogue.names().into_iter().map(|name| self.summarise(catalogue, name)).collect())
    }

    /// `None` where it was never requested.
    pub fn dataset(&self, name: &DatasetName) -> Result<Option<DatasetSummary>, StreamError> {
        self.consult(|catalogue| catalogue.names().contains(name).then(|| self.summarise(catalogue, name)))
    }

    fn summarise(&self, catalogue: &Catalogue, name: &DatasetName) -> DatasetSummary {
        let manifests: Vec<_> = catalogue.manifests.latest.values().filter(|part| part.dataset == *name).collect();
        let max_age = self.tuning.max_staleness.saturating_add(GRACE);
        let freshness = Freshness { now: SystemTime::now().into(), max_age };
        let requested = catalogue.requests.latest.get(name).copied();
        DatasetSummary::new((name.clone(), self.connection.dataset_topic(name)), &manifests, requested, freshness)
    }

    fn consult<T>(&self, answer: impl FnOnce(&Catalogue) -> T) -> Result<T, StreamError> {
        // In an outage each holder of the lock waits out a timeout, and those behind it must not add these up.
        let mut kept =
            self.catalogue.try_lock_for(TIMEOUT).ok_or_else(|| StreamError::kafka("reach Kafka", "no answer"))?;
        // After a failure it is not put back, so the next call starts afresh.
        let mut catalogue = match kept.take() {
            Some(catalogue) => catalogue,
            None => Catalogue { reader: self.reader()?, manifests: Followed::new(), requests: Followed::new() },
        };
        catalogue.catch_up(self)?;
        Ok(answer(kept.insert(catalogue)))
    }
}

impl Catalogue {
    fn names(&self) -> BTreeSet<&DatasetName> {
        self.manifests.latest.values().map(|part| &part.dataset).chain(self.requests.latest.keys()).collect()
    }

    fn catch_up(&mut self, client: &Client) -> Result<(), StreamError> {
        let mut decoder = None;
        let requests =
            self.requests.catch_up(client, &mut self.reader, &client.connection.requests_topic(), |latest, message| {
                let decoder = decoder.get_or_insert_with(|| Decoder::new(Zone::Utc, None));
                if let Some(Ok(request)) = crate::value_record(message).map(|record| decoder.request(record)) {
                    latest.insert(request.dataset, message.position().offset);
                }
            });
        // A dataset's consumer may not read the requests, and goes by the manifests alone.
        if !matches!(requests, Err(StreamError::Refused(_))) {
            requests?;
        }
        self.manifests.catch_up(client, &mut self.reader, &client.connection.manifests_topic(), |latest, message| {
            let key = message.key().unwrap_or_default().to_vec();
            match message.value().and_then(|value| serde_json::from_slice(value).ok()) {
                Some(manifest) => latest.insert(key, manifest),
                None => latest.remove(&key),
            };
        })
    }
}

impl<K, V> Followed<K, V> {
    fn new() -> Self {
        Self { id: None, next: BTreeMap::new(), latest: BTreeMap::new() }
    }

    fn catch_up(
        &mut self,
        client: &Client,
        reader: &mut Reader,
        topic: &str,
        mut fold: impl FnMut(&mut BTreeMap<K, V>, Message<'_>),
    ) -> Result<(), StreamError> {
        let extent = client.inspector.extent(topic, Edge::Stable)?;
        let id = extent.info.map(|info| info.id);
        if id != self.id {
            *self = Self { id, ..Self::new() };
        }
        for (partition, span) in (0..).zip(extent.spans) {
            let from = self.next.get(&partition).map_or(span.start, |next| span.start.max(*next));
            reader.read_range((topic, partition), from..span.end, TIMEOUT, |message| {
                fold(&mut self.latest, message);
                Ok(())
            })?;
            self.next.insert(partition, span.end.max(from));
        }
        Ok(())
    }
}
