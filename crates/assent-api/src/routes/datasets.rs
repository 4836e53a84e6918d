//! Listing, requesting and cancelling datasets.

use std::sync::Arc;

use assent_codec::{Decoder, Record, limits, text};
use assent_core::{Action, DatasetName, DatasetRequest, TableFormat};
use assent_cube::{Cube, DEFAULT_BASE_IRI, Dsd};
use assent_stream::{StreamError, client::DatasetSummary};
use axum::{
    Json,
    body::Body,
    extract::{FromRequestParts, Path, RawQuery, State},
    http::{HeaderMap, StatusCode, request::Parts},
};
use serde_json::{Value, json};

use crate::{
    app::App,
    body,
    object::Object,
    params::Params,
    problem::{Code, Problem},
};

/// The dataset that the path names.
pub(super) struct Named(pub(super) DatasetName);

type Accepted = (StatusCode, Json<Value>);

impl<S: Send + Sync> FromRequestParts<S> for Named {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let name = Path::<String>::from_request_parts(parts, state).await.map(|Path(name)| name).unwrap_or_default();
        name.parse().map(Self).map_err(Problem::invalid)
    }
}

pub(super) async fn list(State(app): State<Arc<App>>) -> Result<Json<Value>, Problem> {
    let client = app.api.client.clone();
    let mut datasets = app.listings.run(move || client.datasets()).await?;
    datasets.iter_mut().for_each(|dataset| dataset.structure = None);
    Ok(Json(json!({"datasets": datasets})))
}

pub(super) async fn show(State(app): State<Arc<App>>, Named(name): Named) -> Result<Json<DatasetSummary>, Problem> {
    summary(&app, &name).await.map(Json)
}

pub(super) async fn request(
    State(app): State<Arc<App>>,
    Named(name): Named,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Accepted, Problem> {
    let query = Params::of_query(query.as_deref(), &["source", "format", "until", "dry_run"])?;
    let is_dry_run = query.flag("dry_run")? == Some(true);
    let bytes = body::read(body, app.api.settings.max_body_bytes).await?;
    let text = text::decode(&bytes);
    // Turtle may begin with a bracket, but never with a brace.
    let is_json = body::is_json(&headers, &text) && !text.trim_start().starts_with('[');
    let mut fields = match is_json {
        true => Object::parse(&text).map_err(Problem::invalid)?,
        false => Object::default().with("dsd", &text),
    };
    query.0.iter().filter(|(key, _)| key != "dry_run").for_each(|(key, value)| fields.push(key.as_str(), value));
    fields.push("dataset", name.as_str());
    let json = fields.to_json(limits::REQUEST_BYTES);
    let (request, table) =
        Decoder::new(app.api.zone, None).any_request(Record::new(&json)).map_err(Problem::invalid)?;
    let checked = app.lookups.run(move || check(&request, table).map(|()| request)).await?;
    let client = app.api.client.clone();
    match app.listings.run(move || client.objection_to_format(&name, table)).await? {
        Some(objection) => Err(Problem::invalid(objection)),
        None if is_dry_run => preview(app, checked, table).await,
        None => send(&app, checked, table).await,
    }
}

/// A misspelt name is not found, so that nobody believes a dataset cancelled while it lives on.
pub(super) async fn cancel(State(app): State<Arc<App>>, Named(name): Named) -> Result<Accepted, Problem> {
    match summary(&app, &name).await {
        Err(problem) if problem.code == Code::NotFound => Err(problem),
        _ => send(&app, DatasetRequest::cancel(name), None).await,
    }
}

pub(super) async fn summary(app: &App, name: &DatasetName) -> Result<DatasetSummary, Problem> {
    let (client, wanted) = (app.api.client.clone(), name.clone());
    let found = app.listings.run(move || client.dataset(&wanted)).await?;
    found.ok_or_else(|| Code::NotFound.because(format!("no dataset named {name} was ever requested")))
}

/// In the log a bad request would empty the dataset that it replaces. Here it can be refused before that.
fn check(request: &DatasetRequest, table: Option<TableFormat>) -> Result<(), Problem> {
    let (Action::Publish, Some(dsd)) = (request.action, &request.dsd) else {
        return Err(Problem::invalid("to cancel a dataset, use DELETE"));
    };
    let cube = Dsd::parse(&[dsd]).and_then(|dsd| Cube::new(dsd, &request.dataset, DEFAULT_BASE_IRI));
    cube.and_then(|cube| table.into_iter().try_fold(cube, Cube::into_table)).map(drop).map_err(Problem::invalid)
}

async fn preview(app: Arc<App>, request: DatasetRequest, table: Option<TableFormat>) -> Result<Accepted, Problem> {
    app.require_fresh()?;
    let handle = app.api.handle.clone();
    let look = move || {
        handle.preview(&request, table).map_err(|error| match error {
            StreamError::Refused(cause) => Problem::invalid(cause),
            outage => outage.into(),
        })
    };
    Ok((StatusCode::OK, Json(json!(app.downloads.run(look).await?))))
}

async fn send(app: &App, request: DatasetRequest, table: Option<TableFormat>) -> Result<Accepted, Problem> {
    let (client, name) = (app.api.client.clone(), request.dataset.clone());
    let position = app
        .sends
        .run(move || match table {
            Some(format) => client.send_table_request(&request, format),
            None => client.send_request(&request),
        })
        .await?;
    Ok((StatusCode::ACCEPTED, Json(json!({"dataset": name, "request_offset": position.offset}))))
}
