//! A person's present choices, for a page of their site that has their token.

use std::{sync::Arc, time::Instant};

use assent_codec::text;
use assent_core::{Name, Policies, Status, Subject, Timestamp};
use axum::{
    Extension, Json,
    body::Body,
    extract::{RawQuery, State},
    http::HeaderMap,
};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    app::App,
    body,
    guard::{self, Budget, Caller},
    params::Params,
    positions::Positions,
    problem::{Code, Problem},
    routes::consents::Recorded,
    signing::Bearer,
    submission::objects_in_json,
};

pub(super) const MOST_BODY_BYTES: usize = 64 << 10;
const FIELDS: [&str; 5] = ["subject", "status", "policy", "version", "purpose"];

/// One policy's version in force.
#[derive(Serialize)]
pub(super) struct Offer {
    pub policy: String,
    pub version: String,
    pub purposes: Vec<Choice>,
}

#[derive(Serialize)]
pub(super) struct Choice {
    pub purpose: String,
    pub allowed: bool,
    pub ends: Option<Timestamp>,
}

pub(super) fn bearer(app: &App, token: &str) -> Result<Bearer, Problem> {
    app.signer()?.bearer(token, app.now()).map_err(|cause| Code::Unauthenticated.because(cause))
}

/// As the datasets have them: also under the person's other spellings. The view must be fresh.
pub(super) fn offers(app: &App, Bearer { subject, policy: only }: &Bearer) -> Result<Vec<Offer>, Problem> {
    app.require_fresh()?;
    let (view, now) = (app.api.handle.view(), app.now());
    let (policies, names, mut offers) =
        (view.policies(), app.api.handle.names(std::slice::from_ref(subject)), Vec::new());
    for versions in policies.iter() {
        let Some(version) = versions.iter().rfind(|version| version.revision.effective_from <= now) else { continue };
        let (revision, mut purposes) = (&version.revision, Vec::new());
        if only.as_ref().is_some_and(|only| !is_same_policy(&policies, only, &revision.policy)) {
            continue;
        }
        let mut history = None;
        for purpose in &revision.purposes {
            let rule = policies.rule(Name::new(&revision.policy), Name::new(purpose), now).live();
            let history = match &mut history {
                Some(history) => history,
                unread => unread.insert(names.history(view, rule.as_of())?),
            };
            let decision = rule.decide(&history.with_routes().acts);
            purposes.push(Choice {
                purpose: purpose.clone(),
                allowed: decision.allowed(),
                ends: decision.ends.filter(|_| decision.allowed()),
            });
        }
        offers.push(Offer { policy: revision.policy.clone(), version: revision.version.clone(), purposes });
    }
    Ok(offers)
}

fn is_same_policy(policies: &Policies, one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(Name::new);
    one == other
        || policies.versions(one).zip(policies.versions(other)).is_some_and(|(one, other)| std::ptr::eq(one, other))
}

/// The event for one wish of the token's bearer. It has no time, and so gets the server's.
pub(super) fn event(bearer: &Bearer, wish: &Value, policies: &Policies, source: &str) -> Result<Value, Problem> {
    let text = |field: &str| wish[field].as_str().filter(|text| !text.trim().is_empty());
    let named = Some(&wish["subject"])
        .filter(|name| !name.is_null())
        .map(|name| name.as_str().map_or_else(|| name.to_string(), str::to_owned));
    let status: Status = text("status")
        .and_then(|status| status.parse().ok())
        .ok_or_else(|| Problem::invalid("`status` must be GIVEN, REFUSED or WITHDRAWN"))?;
    let policy = text("policy").or(bearer.policy.as_deref());
    if named.is_some_and(|name| Subject::new(name).is_none_or(|name| name != bearer.subject))
        || status == Status::Erased
    {
        return Err(Code::MissingScope.because("a person's token speaks for nobody else, and cannot erase"));
    } else if bearer.policy.as_deref().zip(policy).is_some_and(|(own, asked)| !is_same_policy(policies, own, asked)) {
        return Err(Code::MissingScope.because("the token is for another policy"));
    }
    // A no goes in without what it may not say.
    if status == Status::Given {
        let versions = policy.and_then(|policy| policies.versions(Name::new(policy))).unwrap_or_default();
        let mut named =
            versions.iter().filter(|version| text("version").is_none_or(|name| version.name() == Name::new(name)));
        if wish.as_object().is_some_and(|fields| fields.keys().any(|key| !FIELDS.contains(&key.as_str()))) {
            return Err(Problem::invalid("a person's grant has only `status`, `policy`, `version` and `purpose`"));
        } else if !named
            .any(|version| text("purpose").is_some_and(|purpose| version.revision.includes(Name::new(purpose))))
        {
            return Err(Problem::invalid("no revision defines this policy, version or purpose"));
        }
    }
    let (subject, version, purpose) = (&bearer.subject, text("version"), text("purpose"));
    Ok(
        json!({"subject": subject, "status": status, "policy": policy, "version": version, "purpose": purpose, "source": source}),
    )
}

/// As for any batch: where one wish is refused, the noes beside it are recorded and no grant is.
pub(super) async fn record_wishes(
    app: &Arc<App>,
    (caller, bearer): (Caller, &Bearer),
    wishes: &[Value],
    source: &str,
) -> Result<(usize, Positions), Problem> {
    let (policies, mut events, mut refusal) = (app.api.handle.view().policies(), Vec::new(), None);
    for wish in wishes {
        match event(bearer, wish, &policies, source) {
            Ok(event) => events.push(event),
            Err(problem) => refusal = refusal.or(Some(problem)),
        }
    }
    events.retain(|event| refusal.is_none() || event["status"] != Status::Given.as_str());
    let (recorded, position) = (events.len(), super::record(app, caller, events).await?);
    match refusal {
        Some(refusal) => Err(refusal.with("recorded", recorded).with("position", position)),
        None => Ok((recorded, position)),
    }
}

pub(crate) async fn show(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    RawQuery(query): RawQuery,
    headers: HeaderMap,
) -> Result<Json<Value>, Problem> {
    let query = Params::of_query(query.as_deref(), &["after"])?;
    let bearer = bearer(&app, guard::bearer(&headers).unwrap_or_default())?;
    app.guard.spend(caller, Budget::Reads, Instant::now())?;
    app.catch_up(&Positions::after(query.one("after")?)?).await?;
    Ok(Json(json!({"subject": bearer.subject, "policies": offers(&app, &bearer)?})))
}

pub(crate) async fn change(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Recorded>, Problem> {
    let bearer = bearer(&app, guard::bearer(&headers).unwrap_or_default())?;
    let wishes = objects_in_json(&text::decode(&body::read(body, MOST_BODY_BYTES).await?))?;
    if wishes.is_empty() {
        return Err(Problem::invalid("the body has no event"));
    }
    let (recorded, position) = record_wishes(&app, (caller, &bearer), &wishes, "own-token").await?;
    Ok(Json(Recorded { recorded, position, notes: Vec::new() }))
}
