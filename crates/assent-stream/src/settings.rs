//! The service's settings.

use std::{collections::BTreeMap, path::PathBuf, sync::Arc};

use assent_codec::Registry;
use assent_core::Zone;
use assent_source::SourceSettings;

use crate::{Connection, Tuning};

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
        }
    }
}
