//! Listing and publishing policies.

use std::sync::Arc;

use assent_codec::{Decoder, Record, text};
use assent_core::{Policies, PolicyRevision, Version};
use axum::{Json, body::Body, extract::State, http::StatusCode};
use serde_json::{Value, json};

use crate::{
    app::{App, Wait, now},
    body,
    problem::{Code, Problem},
};

pub(super) async fn list(State(app): State<Arc<App>>) -> Json<Value> {
    let now = now();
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
    body: Body,
) -> Result<(StatusCode, Json<PolicyRevision>), Problem> {
    let bytes = body::read(body, app.api.settings.max_body_bytes).await?;
    let revision = Decoder::new(app.api.zone, None).policy(Record::new(text::decode(&bytes).as_bytes()));
    let revision = revision.map_err(Problem::invalid)?;
    if is_known(&app, &revision)? {
        return Ok((StatusCode::OK, Json(revision)));
    }
    let (client, revisions) = (app.api.client.clone(), [revision.clone()]);
    app.sends.run(move || client.send_policies(&revisions)).await?;

    // Only the log can tell whether somebody else took this version's name a moment sooner.
    let wait = Wait::begin();
    while !is_known(&app, &revision)? {
        if !wait.pause().await {
            return Ok((StatusCode::ACCEPTED, Json(revision)));
        }
    }
    Ok((StatusCode::CREATED, Json(revision)))
}

fn is_known(app: &App, revision: &PolicyRevision) -> Result<bool, Problem> {
    let is_new = Policies::clone(&app.api.handle.view().policies()).add(revision.clone(), None);
    is_new.map(|is_new| !is_new).map_err(|conflict| Code::PolicyConflict.because(conflict.to_string()))
}
