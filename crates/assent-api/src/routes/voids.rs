//! Taking a revision or some events back, and saying beforehand what a change would do.

use std::sync::Arc;

use assent_codec::{read_void, report::Impact, text};
use assent_core::{EventVoid, Policies, Void, VoidError};
use axum::{
    Json,
    body::Body,
    extract::{RawQuery, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::Value;

use crate::{
    app::{App, Wait},
    body,
    params::{self, Params},
    problem::{Code, Problem},
};

/// It needs a fresh view, since a void names a revision by when that arrived.
pub(super) async fn record(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    body: Body,
) -> Result<Response, Problem> {
    let is_dry_run = is_dry_run(query.as_deref())?;
    let void = read(&body::read(body, app.api.settings.max_body_bytes).await?, &app)?;
    app.require_fresh()?;
    let (before, now) = (app.api.handle.view().policies(), app.now());
    let (void, mut after) = (before.pinned(void, now), Policies::clone(&before));
    let is_new = after.void(&void, now).map_err(|error| match error {
        VoidError::UnknownVersion { .. } => Code::NotFound.because(error.to_string()),
        _ => Problem::invalid(error),
    })?;
    if is_dry_run {
        return Ok(Json(impact(&app, after).await?).into_response());
    } else if !is_new {
        return Ok(Json(void).into_response());
    }
    let (client, sent) = (app.api.client.clone(), void.clone());
    app.sends.run(move || client.send_void(&sent)).await?;
    let wait = Wait::begin();
    while !app.api.handle.view().policies().has_void(&void) {
        if !wait.pause().await {
            return Ok((StatusCode::ACCEPTED, Json(void)).into_response());
        }
    }
    Ok((StatusCode::CREATED, Json(void)).into_response())
}

fn read(bytes: &[u8], app: &App) -> Result<Void, Problem> {
    let mut fields: Value = serde_json::from_str(&text::decode(bytes)).map_err(Problem::invalid)?;
    // In the log they are exact, and in UTC.
    for name in ["arrived_from", "arrived_to"] {
        if let Some(Value::String(text)) = fields.get_mut(name) {
            let time = params::time(name, text, app.api.zone)?;
            *text = if name == "arrived_to" { EventVoid::end_of(time) } else { time }.to_string();
        }
    }
    let void = read_void(fields.to_string().as_bytes());
    void.ok_or_else(|| Problem::invalid(r#"`void` must be "policy", "consents" or "links""#))?.map_err(Problem::invalid)
}

pub(super) fn is_dry_run(query: Option<&str>) -> Result<bool, Problem> {
    Ok(Params::of_query(query, &["dry_run"])?.flag("dry_run")? == Some(true))
}

pub(super) async fn impact(app: &Arc<App>, after: Policies) -> Result<Impact, Problem> {
    app.require_fresh()?;
    let own = app.clone();
    app.downloads.run(move || assent_stream::impact(own.api.handle.view(), &own.api.client, &after, own.now())).await
}
