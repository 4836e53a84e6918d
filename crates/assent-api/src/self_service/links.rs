//! The pages behind mailed links. Mail scanners follow links, so only a POST changes anything.

use std::sync::Arc;

use assent_core::{Name, Status, Subject};
use axum::{
    Extension,
    body::Body,
    extract::{Path, State},
};
use serde_json::{Value, json};

use super::{
    choices::{self, MOST_BODY_BYTES},
    page::{Page, button, escaped},
};
use crate::{
    app::App,
    body,
    guard::Caller,
    problem::{Code, Problem},
    signing::{Bearer, Confirmation, Link, Unsubscription},
};

pub(crate) const CONFIRMATION_DAYS: u32 = 7;

fn open<L: Link>(app: &App, token: &str) -> Result<L, Problem> {
    app.signer()?
        .open(token)
        .ok_or_else(|| Code::NotFound.because("the link was not made with a signing secret that is known"))
}

fn what(link: &Unsubscription) -> String {
    match (&link.purpose, &link.policy) {
        (Some(purpose), _) => escaped(purpose).to_string(),
        (None, Some(policy)) => format!("everything under {}", escaped(policy)),
        (None, None) => "everything".to_owned(),
    }
}

pub(crate) async fn offer_to_unsubscribe(State(app): State<Arc<App>>, Path(token): Path<String>) -> Result<Page, Page> {
    let what = what(&open(&app, &token)?);
    Ok(Page::new("Unsubscribe", format!("<p>This withdraws your consent to {what}.</p>{}", button("Unsubscribe"))))
}

/// RFC 8058 has a mail program post `List-Unsubscribe=One-Click`. Any other body is a no all the same.
pub(crate) async fn unsubscribe(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(token): Path<String>,
    body: Body,
) -> Result<Page, Page> {
    let link: Unsubscription = open(&app, &token)?;
    let Unsubscription { subject, policy, purpose } = &link;
    let no = json!({"subject": subject, "status": Status::Withdrawn, "policy": policy, "purpose": purpose, "source": "unsubscribe-link"});
    super::record(&app, caller, vec![no]).await?;
    // The connection can be used again only once the body is read.
    drop(body::read(body, MOST_BODY_BYTES).await);
    Ok(Page::new("You are unsubscribed", format!("<p>Your consent to {} is withdrawn.</p>", what(&link))))
}

fn unexpired(app: &App, token: &str) -> Result<Confirmation, Problem> {
    let link: Confirmation = open(app, token)?;
    (app.now() < link.asked.plus_days(CONFIRMATION_DAYS))
        .then_some(link)
        .ok_or_else(|| Code::NotFound.because("the link has expired"))
}

fn text<'g>(grant: &'g Value, field: &str) -> &'g str {
    grant[field].as_str().unwrap_or_default()
}

fn purposes<'g>(grants: impl Iterator<Item = &'g Value>) -> String {
    escaped(&Vec::from_iter(grants.map(|grant| text(grant, "purpose"))).join(" and ")).to_string()
}

pub(crate) async fn offer_to_confirm(State(app): State<Arc<App>>, Path(token): Path<String>) -> Result<Page, Page> {
    let purposes = purposes(unexpired(&app, &token)?.grants.iter());
    Ok(Page::new(
        "Confirm your consent",
        format!("<p>Do you agree to {purposes}? If not, just close this page.</p>{}", button("Yes, I agree")),
    ))
}

/// A grant keeps the time at which it was asked for, so every no since then outvotes it, whenever that no arrives.
pub(crate) async fn confirm(
    State(app): State<Arc<App>>,
    Extension(caller): Extension<Caller>,
    Path(token): Path<String>,
) -> Result<Page, Page> {
    let Confirmation { asked, mut grants } = unexpired(&app, &token)?;
    for grant in &mut grants {
        grant["event_id"] = format!("{} asked {asked} confirmed {}", text(grant, "event_id"), app.now()).trim().into();
    }
    let position = super::record(&app, caller, grants.clone()).await?;

    let subject = grants.first().and_then(|grant| Subject::new(text(grant, "subject").to_owned()));
    let look = |subject| choices::offers(&app, &Bearer { subject, policy: None }).ok();
    let offers = app.catch_up(&position).await.ok().and(subject).and_then(look).unwrap_or_default();
    let is_outvoted = |grant: &&Value| {
        let of_policy = offers.iter().filter(|offer| Name::new(&offer.policy) == Name::new(text(grant, "policy")));
        of_policy
            .flat_map(|offer| &offer.purposes)
            .any(|own| !own.allowed && Name::new(&own.purpose) == Name::new(text(grant, "purpose")))
    };
    Ok(match purposes(grants.iter().filter(is_outvoted)) {
        none if none.is_empty() => Page::new("Thank you", "<p>Your confirmation is recorded.</p>".to_owned()),
        some => Page::new(
            "This link is out of date",
            format!(
                "<p>Since it was sent, you have withdrawn or the terms have changed. So you have not agreed to {some}. To agree, sign up again.</p>"
            ),
        ),
    })
}
