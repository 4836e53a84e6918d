//! What a request asks of this instance.

use std::{sync::Arc, time::Duration};

use assent_core::{Action, DatasetName, DatasetRequest, Timestamp, ValueFormat};
use assent_cube::{Cube, Dsd, Encoder};
use assent_source::{Source, SourceError, source_named};
use assent_view::Standing;

use crate::{Settings, shared::Shared};

/// With these, a manifest fits the largest record that Kafka takes by default.
const LARGEST_STRUCTURE: usize = 800_000;
const LONGEST_NAME: usize = 2048;

pub(crate) enum Plan {
    Publish(Box<Recipe>),
    Cancel,
    /// The request cannot be served, for this reason.
    Fail(String),
}

#[derive(Clone)]
pub(crate) struct Recipe {
    pub dataset: DatasetName,
    pub request_offset: i64,
    pub cube: Arc<Cube>,
    pub format: ValueFormat,
    pub until: Option<Timestamp>,
    pub source_name: String,
    pub source: Source,
    pub refresh: Duration,
}

impl Plan {
    pub fn new(standing: &Standing, settings: &Settings, now: Timestamp) -> Self {
        match &standing.request {
            Err(cause) => Self::Fail(cause.clone()),
            Ok(request) if request.action == Action::Cancel || request.until.is_some_and(|until| until <= now) => {
                Self::Cancel
            }
            Ok(request) => Recipe::new(request, standing.offset, settings)
                .map_or_else(Self::Fail, |recipe| Self::Publish(recipe.into())),
        }
    }

    pub fn recipe(&self) -> Option<&Recipe> {
        match self {
            Self::Publish(recipe) => Some(recipe),
            Self::Cancel | Self::Fail(_) => None,
        }
    }
}

impl Recipe {
    fn new(request: &DatasetRequest, request_offset: i64, settings: &Settings) -> Result<Self, String> {
        let dsd = request.dsd.as_deref().ok_or("a PUBLISH request needs a `dsd`")?;
        let cube = Dsd::parse_logged(dsd).and_then(|dsd| Cube::new(dsd, &request.dataset, &settings.base_iri));
        let cube = Arc::new(cube.map_err(|error| error.to_string())?);
        let structure_bytes = serde_json::to_vec(&cube.structure()).map_or(0, |json| json.len());
        if structure_bytes > LARGEST_STRUCTURE
            || cube.policy().as_str().len().max(cube.purpose().as_str().len()) > LONGEST_NAME
        {
            return Err(format!(
                "the DSD does not fit in a manifest: keep ont:forPolicy and ont:forPurpose under {LONGEST_NAME} bytes, \
                 and leave out long comments and code lists"
            ));
        }
        let name = request.source.as_deref().or(cube.default_source());
        let name = name.ok_or("the DSD has a query and no table name, so the request must name its `source`")?.trim();
        let Some((source_name, source_settings)) = source_named(&settings.sources, name) else {
            // Whoever sent a URL here may have put a password in it.
            let shown = name.parse::<DatasetName>().map_or("of that name".to_owned(), |name| format!("`{name}`"));
            let known = settings.sources.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
            return Err(format!(
                "there is no source {shown} in the configuration (it has: {}). Name one of those, or add it with --source NAME=FILE",
                if known.is_empty() { "none" } else { &known }
            ));
        };
        let source = Source::new(source_name, source_settings).map_err(|error| error.to_string())?;
        source.permits(cube.table()).map_err(|error| error.to_string())?;
        Ok(Self {
            dataset: request.dataset.clone(),
            request_offset,
            format: request.format,
            until: request.until,
            source_name: source_name.clone(),
            source,
            refresh: source_settings.refresh.max(Duration::from_millis(100)),
            cube,
        })
    }

    /// Registers the schema where the values are Avro and there is a registry.
    pub fn encoder(&self, shared: &Shared) -> Result<Arc<Encoder>, SourceError> {
        let encoder = Encoder::new(self.cube.clone(), self.format);
        let (Some(schema), Some(registry)) = (encoder.avro_schema(), &shared.settings.registry) else {
            return Ok(Arc::new(encoder));
        };
        let subject = format!("{}-value", shared.settings.connection.dataset_topic(&self.dataset));
        match registry.register(&subject, &schema) {
            Ok(id) => Ok(Arc::new(encoder.with_schema_id(id))),
            Err(error) => {
                shared.metrics.registry_errors.inc();
                Err(SourceError::Unavailable(format!("cannot register the schema of {subject}: {error}")))
            }
        }
    }
}
