//! The latest request for each dataset, and what it asks of this instance.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use assent_core::{Action, DatasetName, DatasetRequest, Subject, TableFormat, ValueFormat};
use assent_cube::{Cube, Dsd, PersonTemplate};
use assent_engine::{Plan, Request};
use assent_source::{Source, source_named};
use assent_view::Standing;
use parking_lot::Mutex;

use crate::Settings;

/// With these, a manifest fits the largest record that Kafka takes by default.
const LARGEST_STRUCTURE: usize = 800_000;
const LONGEST_NAME: usize = 2048;

type Standings = Arc<(BTreeMap<DatasetName, Standing>, BTreeMap<DatasetName, TableFormat>)>;

/// The follower sets them. They are planned when a slot first asks, so that no DSD keeps the follower from a withdrawal.
#[derive(Clone)]
pub(crate) struct Requests {
    settings: Arc<Settings>,
    standing: Arc<Mutex<Standings>>,
    planned: Arc<Mutex<Arc<Planned>>>,
}

#[derive(Default)]
pub(crate) struct Planned {
    from: Standings,
    pub requests: assent_engine::Requests,
    pub recipes: BTreeMap<DatasetName, Arc<Recipe>>,
    templates: Vec<PersonTemplate>,
}

/// What a feed needs to bring a dataset's rows.
pub(crate) struct Recipe {
    pub dataset: DatasetName,
    pub request_offset: i64,
    pub cube: Arc<Cube>,
    pub format: ValueFormat,
    pub source_name: String,
    pub source: Source,
    pub refresh: Duration,
}

impl Requests {
    pub fn new(settings: Arc<Settings>) -> Self {
        Self { settings, standing: Arc::default(), planned: Arc::default() }
    }

    pub fn set(&self, standing: BTreeMap<DatasetName, Standing>, tables: BTreeMap<DatasetName, TableFormat>) {
        *self.standing.lock() = Arc::new((standing, tables));
    }

    pub fn planned(&self) -> Arc<Planned> {
        let mut planned = self.planned.lock();
        let standing = self.standing.lock().clone();
        if !Arc::ptr_eq(&planned.from, &standing) {
            *planned = Arc::new(planned.updated(standing, &self.settings));
        }
        planned.clone()
    }

    /// Gives the other names that the datasets have for a person: the terms of a bare id, or the id in a term.
    pub fn spellings(&self) -> impl Fn(&Subject<'_>) -> Vec<Subject<'static>> + use<> {
        let planned = self.planned();
        move |subject| planned.templates.iter().flat_map(|template| template.spellings(subject.as_str())).collect()
    }
}

impl Planned {
    fn updated(&self, from: Standings, settings: &Settings) -> Self {
        let (mut requests, mut recipes, mut templates) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
        let (standings, tables) = &*from;
        for (name, standing) in standings {
            let (request, recipe) = match self.requests.get(name).filter(|known| known.offset == standing.offset) {
                Some(known) => (known.clone(), self.recipes.get(name).cloned()),
                None => plan(standing, tables.get(name).copied(), settings),
            };
            let template = recipe.as_ref().and_then(|recipe| recipe.cube.person_template());
            templates.extend(template.filter(|template| !templates.contains(template)));
            recipes.extend(recipe.map(|recipe| (name.clone(), recipe)));
            requests.insert(name.clone(), request);
        }
        Self { from, requests: Arc::new(requests), recipes, templates }
    }
}

fn plan(
    Standing { offset, request }: &Standing,
    table: Option<TableFormat>,
    settings: &Settings,
) -> (Arc<Request>, Option<Arc<Recipe>>) {
    let recipe = request.as_ref().map_err(String::clone).and_then(|request| {
        (request.action == Action::Publish)
            .then(|| Recipe::new(request, table, *offset, settings).map(Arc::new))
            .transpose()
    });
    let plan = match &recipe {
        Ok(Some(recipe)) => Plan::Publish(recipe.cube.clone()),
        Ok(None) => Plan::Cancel,
        Err(cause) => Plan::Fail(cause.clone()),
    };
    let (format, until) = request.as_ref().map(|request| (request.format, request.until)).unwrap_or_default();
    (Arc::new(Request { offset: *offset, format, until, plan }), recipe.ok().flatten())
}

impl Recipe {
    pub fn new(
        request: &DatasetRequest,
        table: Option<TableFormat>,
        request_offset: i64,
        settings: &Settings,
    ) -> Result<Self, String> {
        let dsd = request.dsd.as_deref().ok_or("a PUBLISH request needs a `dsd`")?;
        let cube = Dsd::parse_logged(dsd)
            .and_then(|dsd| Cube::new(dsd.with_zone(settings.zone), &request.dataset, &settings.base_iri));
        let secret = settings.tuning.secret().map_err(|error| error.to_string())?;
        let cube = cube.and_then(|cube| cube.with_secret(secret));
        let cube = cube.and_then(|cube| table.into_iter().try_fold(cube, Cube::into_table));
        let cube = Arc::new(cube.map_err(|error| error.to_string())?);
        if table == Some(TableFormat::ConnectAvro) && settings.registry.is_none() {
            return Err(
                "the format connect-avro needs a Schema Registry: set [registry] url, or use connect-json".into()
            );
        }
        let structure_bytes =
            serde_json::to_vec(&(cube.structure(), cube.sink_table(), cube.conditions())).map_or(0, |json| json.len());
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
            source_name: source_name.clone(),
            source,
            refresh: source_settings.refresh.max(Duration::from_millis(100)),
            cube,
        })
    }
}
