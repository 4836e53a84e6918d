//! Links for a site to put in its mails.

use std::{sync::Arc, time::Instant};

use assent_codec::text;
use assent_core::{Act, Kind, Name, Status, Subject};
use axum::{Extension, Json, body::Body, extract::State};
use serde::Deserialize;
use serde_json::{Value, json, value::RawValue};

use super::checks::identifier;
use crate::{
    app::App,
    body,
    guard::{Budget, Caller},
    problem::{Code, Problem},
    self_service::links::CONFIRMATION_DAYS,
    signing::Confirmation,
    submission::Submission,
    table::AnyScope,
};

const MOST_PEOPLE: usize = 10_000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Mailing<'a> {
    policy: String,
    purpose: Option<String>,
    #[serde(borrow)]
    subjects: Vec<&'a RawValue>,
}

async fn receive(app: &App, caller: Caller, body: Body) -> Result<String, Problem> {
    caller.require(AnyScope::Record)?;
    app.guard.spend(caller, Budget::Writes, Instant::now())?;
    Ok(text::decode(&body::read(body, app.api.settings.max_body_bytes).await?).into_owned())
}

/// A link cannot be mended once it is mailed.
fn require_known_names(app: &App, act: &Act<'_>) -> Result<(), Problem> {
    match app.api.handle.view().policies().unknown_name(act) {
        None => Ok(()),
        Some(_) => {
            app.require_fresh().and(Err(Problem::invalid("no revision defines this policy, version or purpose")))
        }
    }
}

pub(super) async fn unsubscribe_urls(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let text = receive(&app, caller, body).await?;
    let Mailing { policy, purpose, subjects } = serde_json::from_str(&text).map_err(|_| {
        Problem::invalid("the body must be an object with `policy` and `subjects`, and may have `purpose`")
    })?;
    if subjects.len() > MOST_PEOPLE {
        return Err(Code::TooLarge.because(format!("one request may have {MOST_PEOPLE} people: send it in parts")));
    }
    let no = Act {
        policy: Some(Name::new(&policy)),
        purpose: purpose.as_deref().map(Name::new),
        ..Act::blanket(Kind::Withdrawn, app.now(), None)
    };
    require_known_names(&app, &no)?;
    let (names, shared) = (subjects.into_iter().map(identifier).collect::<Result<Vec<_>, _>>()?, app.clone());
    let make = move || {
        let url = |name: String| {
            let subject = Subject::new(name).ok_or_else(|| Problem::invalid("a subject is blank"))?;
            shared.signer()?.unsubscribe_url(&subject, Some(&policy), purpose.as_deref()).map_err(Problem::invalid)
        };
        names.into_iter().map(url).collect::<Result<Vec<_>, Problem>>()
    };
    Ok(Json(json!({"urls": app.lookups.run(make).await?})))
}

/// It records nothing, so asking again disturbs no consent.
pub(super) async fn confirmation(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let (text, asked) = (receive(&app, caller, body).await?, app.now());
    let submission = Submission::from_json(&text, app.api.zone, asked)?;
    submission.refusal().map_or(Ok(()), Err)?;
    let mut grants = Vec::new();
    for event in &submission.events {
        if event.status != Status::Given || event.subject != submission.events[0].subject {
            return Err(Problem::invalid("only one person's grants can await confirmation: send a no to /v1/consents"));
        }
        let mut event = event.clone();
        event.registered_on = event.registered_on.min(asked);
        require_known_names(&app, &event.act(None))?;
        grants.push(json!(event));
    }
    let url = app.signer()?.url(&Confirmation { asked, grants }).map_err(Problem::invalid)?;
    Ok(Json(json!({"url": url, "expires": asked.plus_days(CONFIRMATION_DAYS)})))
}
