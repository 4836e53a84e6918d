//! Recording consent.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use assent_codec::{limits, text};
use assent_core::{ConsentEvent, Status};
use axum::{
    Extension, Json,
    body::Body,
    extract::State,
    http::{HeaderMap, header},
    response::{IntoResponse, Redirect, Response},
};
use serde::Serialize;

use crate::{
    app::App,
    body, console,
    guard::{Budget, Caller},
    positions::Positions,
    problem::Problem,
    submission::{Submission, Submitted},
    table::AnyScope,
};

const NOTES_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Serialize)]
pub(crate) struct Recorded {
    pub recorded: usize,
    pub position: Positions,
    pub notes: Vec<String>,
}

/// A request whose sender may record.
struct Posted {
    caller: Caller,
    submission: Submission,
    redirect: Option<String>,
}

pub(super) async fn record(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let Posted { caller, submission, redirect } = receive(&app, caller, &headers, body).await?;
    let (recorded, submitted, position) = send(&app, caller, submission).await?;
    if let Some(target) = redirect {
        return Ok(Redirect::to(&with_position(&target, &position)).into_response());
    }
    let notes = notes(&app, caller, submitted, &position).await;
    Ok(if wants_a_page(&headers) {
        console::recorded_page(&notes)
    } else {
        Json(Recorded { recorded, position, notes }).into_response()
    })
}

/// Gives how many events were recorded, and where.
pub(crate) async fn send(
    app: &Arc<App>,
    caller: Caller,
    mut submission: Submission,
) -> Result<(usize, Submitted, Positions), Problem> {
    let refusal = keep_what_may_be_recorded(app, caller, &mut submission);
    let (recorded, submitted) = (submission.events.len(), submission.submitted());
    let mut position = Positions::default();
    if recorded > 0 {
        let shared = app.clone();
        let send = move || {
            submission.date_noes_after_grants(shared.api.handle.view());
            shared.api.client.send_consents(&submission.events)
        };
        position = app.sends.run(send).await?.into_iter().collect();
    }
    match refusal {
        Some(refusal) => Err(refusal.with("recorded", recorded).with("position", position)),
        None => Ok((recorded, submitted, position)),
    }
}

/// The events are recorded by now, so whatever goes wrong here only costs notes.
async fn notes(app: &Arc<App>, caller: Caller, submitted: Submitted, position: &Positions) -> Vec<String> {
    // The person's yes may have come just before, and must be in the view.
    let may_look = submitted.has_no()
        && caller.require(AnyScope::Read).is_ok()
        && matches!(tokio::time::timeout(NOTES_PATIENCE, app.catch_up(position)).await, Ok(Ok(())));
    let handle = app.api.handle.clone();
    let look = move || submitted.notes(handle.view(), may_look.then(|| handle.spellings()));
    if may_look { app.lookups.run(look).await.ok() } else { look().ok() }.unwrap_or_default()
}

async fn receive(app: &App, caller: Caller, headers: &HeaderMap, body: Body) -> Result<Posted, Problem> {
    let limit = app.api.settings.max_body_bytes;
    // A stranger gets only as much room as a form with a token in it needs.
    let bytes = match caller.require(AnyScope::Record) {
        Ok(()) => body::read(body, limit).await?,
        Err(refusal) => body::read(body, limit.min(limits::EVENT_BYTES)).await.map_err(|_| refusal)?,
    };
    let text = text::decode(&bytes);
    if body::is_json(headers, &text) {
        caller.require(AnyScope::Record)?;
        return Ok(Posted {
            caller,
            submission: Submission::from_json(&text, app.api.zone, app.now())?,
            redirect: None,
        });
    }

    let fields = body::form(headers, bytes.clone()).await;
    let mut fields = fields.map_err(|problem| caller.require(AnyScope::Record).err().unwrap_or(problem))?;
    let caller = match fields.remove("access_token").pop() {
        Some(secret) => app.guard.with_form_token(caller, &secret)?,
        None => caller,
    };
    caller.require(AnyScope::Record)?;
    let asked = fields.remove("redirect").pop();
    let redirect = asked.clone().filter(|target| app.guard.origins.may_redirect_to(target));
    let mut submission = Submission::from_form(fields, app.api.zone, app.now())?;
    if asked != redirect {
        submission.note("`redirect` was not followed: it must be a full URL on one of [http] allowed_origins");
    }
    Ok(Posted { caller, submission, redirect })
}

/// Grants go in only with the whole request. A no goes in whatever is wrong with the events beside it.
fn keep_what_may_be_recorded(app: &App, caller: Caller, submission: &mut Submission) -> Option<Problem> {
    let is_grant = |event: &ConsentEvent<'_>| event.status == Status::Given;
    let spend = |budget| app.guard.spend(caller, budget, Instant::now()).err();
    let mut refusal = submission.refusal();
    let events = &mut submission.events;
    if refusal.is_none() && events.iter().any(is_grant) {
        refusal = spend(Budget::Writes);
    }
    if refusal.is_some() {
        events.retain(|event| !is_grant(event));
    }
    if !events.iter().all(is_grant)
        && let Some(flood) = spend(Budget::Withdrawals)
    {
        events.clear();
        return Some(flood);
    }
    refusal
}

fn wants_a_page(headers: &HeaderMap) -> bool {
    headers.get(header::ACCEPT).is_some_and(|accept| accept.as_bytes().starts_with(b"text/html,application/xhtml"))
}

fn with_position(target: &str, position: &Positions) -> String {
    let (address, fragment) = target.split_at(target.find('#').unwrap_or(target.len()));
    format!("{address}{}position={position}{fragment}", if address.contains('?') { '&' } else { '?' })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_position_joins_the_query_before_the_fragment() {
        let position = Positions::after(Some("0:1,2:3")).unwrap();
        assert_eq!(with_position("https://example.org/a", &position), "https://example.org/a?position=0:1,2:3");
        assert_eq!(with_position("https://example.org?a#b?", &position), "https://example.org?a&position=0:1,2:3#b?");
    }
}
