//! The service's settings.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::PathBuf,
    sync::Arc,
};

use assent_client::SharedSettings;
use assent_codec::{Decoder, Registry};
use assent_core::Zone;
use assent_source::{
    SourceSettings,
    import::{Import, ImportSettings},
};

use crate::{Connection, StreamError, Tuning};

/// All that a [`Service`](crate::Service) needs. Start from [`Settings::new`].
#[derive(Clone)]
#[non_exhaustive]
pub struct Settings {
    pub connection: Connection,
    pub state_dir: PathBuf,
    pub tuning: Tuning,
    /// The zone of times that are written without one.
    pub zone: Zone,
    /// A dataset's IRI is this and its name.
    pub base_iri: String,
    pub registry: Option<Arc<Registry>>,
    pub sources: BTreeMap<String, SourceSettings>,
    pub imports: BTreeMap<String, ImportSettings>,
}

impl Settings {
    pub fn new(connection: Connection, state_dir: PathBuf) -> Self {
        Self {
            connection,
            state_dir,
            tuning: Tuning::default(),
            zone: Zone::default(),
            base_iri: assent_cube::DEFAULT_BASE_IRI.to_owned(),
            registry: None,
            sources: BTreeMap::new(),
            imports: BTreeMap::new(),
        }
    }

    /// Those in which all instances must agree, but for the number of slots.
    #[doc(hidden)]
    pub fn shared(&self) -> SharedSettings {
        let sources = self.sources.iter().map(|(name, source)| (format!("sources.{name}"), source.identity()));
        let imports = self
            .imports
            .iter()
            .filter_map(|(name, import)| Some((format!("imports.{name}"), import.source()?.identity())));
        let own = [
            ("time_zone", self.zone.name()),
            ("base_iri", self.base_iri.trim().to_owned()),
            ("person_key_field", self.tuning.person_key_field.clone().unwrap_or_default()),
            ("link_placeholders", self.link_placeholders()),
        ];
        let key = if self.tuning.erasable_log { SharedSettings::ERASABLE_LOG } else { "erasure_secret" };
        let erasable =
            self.tuning.secret().ok().flatten().map(|secret| (key, format!("the secret with id {}", secret.id())));
        SharedSettings(
            own.into_iter()
                .chain(erasable)
                .map(|(key, value)| (key.to_owned(), value))
                .chain(sources)
                .chain(imports)
                .collect(),
        )
    }

    pub(crate) fn checked_imports(&self) -> Result<Vec<Import>, StreamError> {
        let imports = self.imports.iter().map(|(name, settings)| Import::new(name, settings, self.zone));
        imports.collect::<Result<_, _>>().map_err(|error| StreamError::Refused(error.to_string()))
    }

    /// Those that a record's meaning depends on. A view that was made with others has to read the log again.
    pub(crate) fn decoded_with(&self) -> String {
        let key_field = self.tuning.person_key_field.as_deref().unwrap_or_default();
        format!("{} {key_field} {}", self.zone.name(), self.link_placeholders())
    }

    pub(crate) fn decoder(&self) -> Decoder {
        Decoder::new(self.zone, self.registry.clone())
            .with_person_key_field(self.tuning.person_key_field.as_deref())
            .with_link_placeholders(&self.tuning.link_placeholders)
    }

    fn link_placeholders(&self) -> String {
        let names: BTreeSet<_> = self.tuning.link_placeholders.iter().map(|name| name.trim()).collect();
        Vec::from_iter(names).join(", ")
    }
}
