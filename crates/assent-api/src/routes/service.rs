//! About the service itself.

use std::sync::Arc;

use assent_view::ViewError;
use axum::{
    Extension, Json,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use prometheus::TextEncoder;
use serde_json::{Value, json};

use crate::{
    app::App,
    guard::Caller,
    problem::{Code, Problem},
    table::AnyScope,
};

pub(super) const DESCRIPTION: &str = include_str!("../../openapi.json");
const MOST_DEMO_PEOPLE: usize = 12;

pub(super) async fn health(State(app): State<Arc<App>>) -> Result<&'static str, Problem> {
    if app.api.handle.has_failed() {
        return Err(Code::Internal.because("the service has failed and is stopping; its log says why"));
    }
    Ok("ok\n")
}

pub(super) async fn readiness(State(app): State<Arc<App>>) -> Result<&'static str, Problem> {
    app.require_fresh().and_then(|()| app.require_fit()).map(|()| "ready\n")
}

pub(super) async fn metrics(State(app): State<Arc<App>>) -> Result<Response, Problem> {
    let text = TextEncoder::new().encode_to_string(&app.api.metrics.gather()).map_err(Problem::internal)?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

pub(super) async fn describe() -> Response {
    ([(header::CONTENT_TYPE, "application/json")], DESCRIPTION).into_response()
}

pub(super) async fn status(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
) -> Result<Json<Value>, Problem> {
    let mut status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "now": app.now(),
        "ready": app.api.handle.is_fresh() && app.require_fit().is_ok(),
        "fresh_as_of": app.api.handle.fresh_as_of(),
        "needs_token": app.guard.has_tokens(),
        "scopes": caller.scopes().collect::<Vec<_>>(),
    });
    if let Some(trouble) = app.api.handle.trouble().filter(|_| caller.require(AnyScope::Read).is_ok()) {
        status["trouble"] = trouble.into();
    }
    if app.api.demo && caller.require(AnyScope::Read).is_ok() {
        let shared = app.clone();
        status["demo"] = json!({"people": app.lookups.run(move || demo_people(&shared)).await?});
    }
    Ok(Json(status))
}

/// Those whom the demo's form offers. It reads the whole view, which in the demo is small.
fn demo_people(app: &App) -> Result<Vec<String>, ViewError> {
    let mut people = Vec::new();
    app.api.handle.view().for_each_person(|subject, _| {
        people.push(subject.to_string());
        people.sort_by(|one, other| (one.len(), one).cmp(&(other.len(), other)));
        people.truncate(MOST_DEMO_PEOPLE);
    })?;
    Ok(people)
}
