//! Listing and publishing policies.

use std::sync::Arc;

use assent_codec::{Decoder, Record, text};
use assent_core::{Policies, PolicyRevision, Version};
use axum::{
    Json,
    body::Body,
    extract::{RawQuery, State},
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde_json::{Value, json};

use super::voids;
use crate::{
    app::{App, Wait},
    body,
    problem::{Code, Problem},
};

pub(super) async fn list(State(app): State<Arc<App>>) -> Json<Value> {
    let now = app.now();
    let describe = |versions: &[Version]| {
        let revisions: Vec<_> = versions.iter().map(|version| &version.revision).collect();
        let in_force = revisions.iter().rfind(|revision| revision.effective_from <= now);
        json!({
            "policy": revisions.first().map(|revision| &revision.policy),
            "in_force": in_force.map(|revision| &revision.version),
            "versions": revisions,
        })
    };
    let policies: Vec<_> = app.api.handle.view().policies().iter().map(describe).collect();
    Json(json!({"policies": policies, "fresh": app.api.handle.is_fresh()}))
}

/// A stale view does not stop it, since a revision may take consent back.
pub(super) async fn publish(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    body: Body,
) -> Result<Response, Problem> {
    let bytes = body::read(body, app.api.settings.max_body_bytes).await?;
    // Clients could always add parameters of their own, but a misspelt `dry_run` must not publish.
    let query = query.filter(|query| query.to_lowercase().contains("dry") || bytes.is_empty());
    let is_dry_run = voids::is_dry_run(query.as_deref())?;
    let revision = Decoder::new(app.api.zone, None).policy(Record::new(text::decode(&bytes).as_bytes()));
    let revision = revision.map_err(Problem::invalid)?;
    let (after, is_new) = with_revision(&app, &revision)?;
    if is_dry_run {
        return Ok(Json(voids::impact(&app, after).await?).into_response());
    } else if !is_new {
        return Ok(Json(revision).into_response());
    }
    let (client, revisions) = (app.api.client.clone(), [revision.clone()]);
    app.sends.run(move || client.send_policies(&revisions)).await?;

    // Only the log can tell whether somebody else took this version's name a moment sooner.
    let wait = Wait::begin();
    while with_revision(&app, &revision)?.1 {
        if !wait.pause().await {
            return Ok((StatusCode::ACCEPTED, Json(revision)).into_response());
        }
    }
    Ok((StatusCode::CREATED, Json(revision)).into_response())
}

/// The policies as they would be, and whether the revision is new to them.
fn with_revision(app: &App, revision: &PolicyRevision) -> Result<(Policies, bool), Problem> {
    let mut policies = Policies::clone(&app.api.handle.view().policies());
    let is_new = policies.add(revision.clone(), Some(app.now()));
    Ok((policies, is_new.map_err(|conflict| Code::PolicyConflict.because(conflict.to_string()))?))
}
