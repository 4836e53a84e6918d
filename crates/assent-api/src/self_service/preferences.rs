//! The preference page.

use std::{fmt::Write, sync::Arc, time::Instant};

use assent_core::Status;
use axum::{
    Extension,
    body::Body,
    extract::{Path, RawQuery, State},
    http::HeaderMap,
    response::Redirect,
};
use serde_json::json;

use super::{
    choices::{self, Choice, MOST_BODY_BYTES, Offer},
    page::{Page, escaped},
};
use crate::{
    app::App,
    body,
    guard::{Budget, Caller},
    params::Params,
    positions::Positions,
};

const TITLE: &str = "Your choices";
const WITHDRAW_ALL: &str =
    r#"<form method="post"><button name="withdraw" value="all">Withdraw all consent</button></form>"#;

pub(crate) async fn show(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(token): Path<String>,
    RawQuery(query): RawQuery,
) -> Result<Page, Page> {
    let (bearer, query) = (choices::bearer(&app, &token)?, Params::parse(query.unwrap_or_default().as_bytes())?);
    app.guard.spend(caller, Budget::Reads, Instant::now())?;
    let saved = if query.0.iter().any(|(name, _)| name == "saved") {
        r#"<p role="status">Your choices are saved.</p>"#
    } else {
        ""
    };
    let after = Positions::after(query.one("saved")?)?;
    Ok(match app.catch_up(&after).await.and_then(|()| choices::offers(&app, &bearer)) {
        Ok(offers) => {
            let forms: String = offers.iter().map(form).collect();
            Page::new(
                TITLE,
                format!("{saved}<p>Tick what you agree to. You can change it at any time.</p>{forms}{WITHDRAW_ALL}"),
            )
        }
        // A withdrawal needs no view.
        Err(problem) => Page::new(
            TITLE,
            format!("{saved}<p>They cannot be shown just now. You can still withdraw.</p>{WITHDRAW_ALL}"),
        )
        .with_status(problem.code.status()),
    })
}

fn form(Offer { policy, version, purposes }: &Offer) -> String {
    let hidden = |name: &str, value: &str| format!(r#"<input type="hidden" name="{name}" value="{}">"#, escaped(value));
    let mut boxes = hidden("policy", policy) + &hidden("version", version);
    for Choice { purpose, allowed, .. } in purposes {
        let (shown, tick) = if *allowed { ("ticked", " checked") } else { ("unticked", "") };
        let (shown, purpose) = (hidden(shown, purpose), escaped(purpose));
        _ = write!(
            boxes,
            r#"{shown}<label><input type="checkbox" name="purpose" value="{purpose}"{tick}> {purpose}</label>"#
        );
    }
    format!(
        r#"<form method="post"><fieldset><legend>{}, version {}</legend>{boxes}</fieldset><button>Save</button></form>"#,
        escaped(policy),
        escaped(version)
    )
}

/// A box that was shown ticked gives no grant, or a page that was left open would outvote a later withdrawal.
pub(crate) async fn save(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(token): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<Redirect, Page> {
    let bearer = choices::bearer(&app, &token)?;
    let fields = body::form(&headers, body::read(body, MOST_BODY_BYTES).await?).await?;
    let (policy, version, present) =
        (fields.one("policy")?, fields.one("version")?, choices::offers(&app, &bearer).ok());
    let wish = |status: Status, purpose: &str| json!({"status": status, "policy": policy, "version": version, "purpose": purpose});
    let is_ticked = |purpose: &str| fields.all("purpose").any(|own| own == purpose);
    let may_consent = |purpose: &str| {
        let has = |offer: &Offer| {
            Some(offer.policy.trim()) == policy
                && offer.purposes.iter().any(|own| own.allowed && own.purpose.trim() == purpose)
        };
        present.as_ref().is_none_or(|offers| offers.iter().any(has))
    };
    let noes = fields
        .all("ticked")
        .chain(fields.all("unticked").filter(|purpose| may_consent(purpose)))
        .filter(|purpose| !is_ticked(purpose));
    let mut wishes = Vec::from_iter(noes.map(|purpose| wish(Status::Withdrawn, purpose)));
    wishes.extend(
        fields.all("unticked").filter(|purpose| is_ticked(purpose)).map(|purpose| wish(Status::Given, purpose)),
    );
    wishes.extend(fields.one("withdraw")?.map(|_| json!({"status": Status::Withdrawn})));
    let (_, position) = choices::record_wishes(&app, (caller, &bearer), &wishes, "preference-page").await?;
    Ok(Redirect::to(&format!("?saved={position}")))
}
