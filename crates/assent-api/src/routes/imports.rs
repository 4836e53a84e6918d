//! The webhooks of imports.

use std::{sync::Arc, time::Instant};

use assent_codec::text;
use assent_source::import::{Event, Import};
use axum::{
    Extension, Json,
    body::Body,
    extract::{Path, RawQuery, State},
    http::HeaderMap,
};

use super::consents::Recorded;
use crate::{
    app::App,
    body,
    guard::{Budget, Caller},
    params::Params,
    positions::Positions,
    problem::{Code, Problem},
    submission::{object_in_form, objects_in_json},
    table::AnyScope,
};

/// Some services try a webhook's URL with a GET before they use it.
pub(super) async fn find(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Json<Recorded>, Problem> {
    let (import, caller) = admit(&app, caller, &name, query.as_deref(), None)?;
    import?;
    app.guard.spend(caller, Budget::Reads, Instant::now())?;
    Ok(Json(Recorded { recorded: 0, position: Positions::default(), notes: Vec::new() }))
}

pub(super) async fn record(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(name): Path<String>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Recorded>, Problem> {
    let bytes = body::read(body, app.api.settings.max_body_bytes).await?;
    let (import, caller) =
        admit(&app, caller, &name, query.as_deref(), app.signatures.is_valid(&name, &headers, &bytes))?;
    let text = text::decode(&bytes);
    let objects = match text.trim() {
        json if body::is_json(&headers, json) => objects_in_json(json)?,
        "" => Vec::new(),
        _ => vec![object_in_form(body::form(&headers, bytes.clone()).await?)],
    };

    let import = import?;

    // A no goes in whatever is wrong with the objects beside it.
    let (mut events, mut refusal, now) = (Vec::new(), None, app.now());
    for (index, object) in objects.iter().enumerate() {
        let posted = import.posted(object, now);
        let cause = match &posted {
            Ok(Some(Event::Unreadable { subject: None, .. })) => Some("it has no value for the import's `subject`"),
            other => other.as_ref().err().copied(),
        };
        refusal = refusal.or_else(|| Some(Problem::invalid(format_args!("at index {index}: {}", cause?))));
        events.extend(posted.ok().flatten());
    }
    if let Some(Err(flood)) =
        events.iter().any(Event::is_yes).then(|| app.guard.spend(caller, Budget::Writes, Instant::now()))
    {
        events.retain(|event| !event.is_yes());
        refusal = Some(flood);
    }
    if !events.iter().all(Event::is_yes) {
        app.guard.spend(caller, Budget::Withdrawals, Instant::now())?;
    }
    let note = |event: &Event| {
        if let Event::Unreadable { cause, .. } = event {
            Some(format!("a dead letter was recorded. {cause}"))
        } else {
            None
        }
    };
    let (notes, shared, import) = (Vec::from_iter(events.iter().find_map(note)), app.clone(), import.clone());
    let send = move || {
        assent_stream::send_events(&shared.api.client, &import, &events)
            .inspect(|_| shared.api.handle.count_imported(&import, &events))
    };
    let positions = app.sends.run(send).await?;
    let (recorded, position) = (positions.len(), Positions::from_iter(positions));
    match refusal {
        Some(refusal) => Err(refusal.with("recorded", recorded).with("position", position)),
        None => Ok(Json(Recorded { recorded, position, notes })),
    }
}

/// A stranger is not told which imports there are.
fn admit<'a>(
    app: &'a App,
    caller: Caller,
    name: &str,
    query: Option<&str>,
    is_signed: Option<bool>,
) -> Result<(Result<&'a Import, Problem>, Caller), Problem> {
    let import = app.api.handle.imports().iter().find(|import| import.name == name && import.source.is_none());
    let scope = if import.is_some_and(Import::makes_links) { AnyScope::Link } else { AnyScope::Record };
    let query = Params::parse(query.unwrap_or_default().as_bytes())?;
    let caller =
        query.one("access_token")?.map_or(Ok(caller), |secret| app.guard.with_url_token(caller, secret, scope))?;
    match is_signed {
        Some(true) => {}
        Some(false) => {
            return Err(
                Code::Unauthenticated.because("the signature is not that of this body under the import's secret")
            );
        }
        None => caller.require(scope)?,
    }
    Ok((import.ok_or_else(|| Code::NotFound.because("no import of that name has `from = \"webhook\"`")), caller))
}
