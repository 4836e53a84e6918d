//! A look into a running instance.

use std::sync::Arc;

use assent_codec::Decoder;
use assent_core::{DatasetRequest, Position, Subject, TableFormat, Timestamp};
use assent_source::import::{Event, Import};
use assent_view::View;

use crate::{
    Settings, StreamError,
    feed::read_once,
    freshness::LogPosition,
    health::Health,
    metrics::Metrics,
    person::Names,
    preview::DatasetPreview,
    requests::{Recipe, Requests},
    threads::Threads,
};

/// A look into a running instance. None of its documented calls wait for Kafka.
#[derive(Clone)]
pub struct Handle {
    pub(crate) settings: Arc<Settings>,
    pub(crate) view: Arc<View>,
    pub(crate) log: LogPosition,
    pub(crate) requests: Requests,
    pub(crate) health: Health,
    pub(crate) imports: Arc<[Import]>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) threads: Threads,
}

impl Handle {
    pub fn view(&self) -> &View {
        &self.view
    }

    /// Gives the other names that the requested datasets have for a person, such as the IRI of a bare id.
    pub fn spellings(&self) -> impl Fn(&Subject<'_>) -> Vec<Subject<'static>> + use<> {
        self.requests.spellings()
    }

    /// The names under which the datasets judge the person who was `asked` about.
    #[doc(hidden)]
    pub fn names(&self, asked: &[Subject<'_>]) -> Names {
        Names::new(asked, self.spellings())
    }

    #[doc(hidden)]
    pub fn decoder(&self) -> Decoder {
        self.settings.decoder()
    }

    /// What the dataset would hold. It reads the whole source, and may wait for Kafka. The error is the requester's to mend.
    #[doc(hidden)]
    pub fn preview(&self, request: &DatasetRequest, table: Option<TableFormat>) -> Result<DatasetPreview, StreamError> {
        let Settings { connection, tuning, .. } = &*self.settings;
        let Recipe { cube, source, .. } =
            Recipe::new(request, table, 0, &self.settings).map_err(StreamError::Refused)?;
        let kafka = || Ok((connection.clone(), self.decoder(), tuning.max_rows));
        DatasetPreview::new(&cube, &self.view, self.now(), |each| {
            read_once(&source, (cube.table(), cube.columns()), kafka, each)
        })
    }

    #[doc(hidden)]
    pub fn imports(&self) -> &[Import] {
        &self.imports
    }

    /// For a webhook's events, once they are in the log.
    #[doc(hidden)]
    pub fn count_imported(&self, import: &Import, events: &[Event]) {
        self.metrics.count_imported(&import.name, events);
    }

    /// Whether checks are refused because an import is down or behind.
    #[doc(hidden)]
    pub fn lacks_import(&self) -> bool {
        self.log.freshness().latest.is_some_and(|watermark| watermark.start.lacks_import)
    }

    /// The view holds every event that Kafka had acknowledged by this time.
    pub fn fresh_as_of(&self) -> Option<Timestamp> {
        self.log.fresh_as_of()
    }

    /// Whether the view has caught up, and was shown to be complete within `max_staleness`, on an instance whose
    /// clock and settings are right.
    pub fn is_fresh(&self) -> bool {
        !self.threads.stop.is_stopped()
            && self.log.is_fresh()
            && self.health.is_checked()
            && self.health.fitness().can_decide()
    }

    /// Why this instance cannot do the work of slots, if it cannot.
    pub fn trouble(&self) -> Option<String> {
        self.health.fitness().trouble()
    }

    /// This machine's time or the brokers', whichever is later.
    pub fn now(&self) -> Timestamp {
        self.health.clock.later()
    }

    /// Whether the view holds the record at this position of the consent topic, or at one that sending links has given.
    pub fn has_reached(&self, consent: Position) -> bool {
        self.log.freshness().positions.has(consent)
    }

    /// If so, [`Service::stop`](crate::Service::stop) gives the cause.
    pub fn has_failed(&self) -> bool {
        self.threads.failure().is_some()
    }
}
