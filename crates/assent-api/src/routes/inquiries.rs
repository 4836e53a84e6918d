//! What needs a person's records in the datasets: the trace of their noes, and their own copy.

use std::sync::Arc;

use assent_core::links::AsOf;
use assent_stream::person::Inquiry;
use axum::{
    Json,
    extract::{RawQuery, State},
    http::header,
    response::{Html, IntoResponse, Response},
};

use crate::{app::App, params::Params, positions::Positions, problem::Problem};

const PAGE_HEADERS: [(header::HeaderName, &str); 2] = [
    (header::CONTENT_SECURITY_POLICY, "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"),
    (header::REFERRER_POLICY, "no-referrer"),
];

pub(super) async fn trace(State(app): State<Arc<App>>, RawQuery(query): RawQuery) -> Result<Response, Problem> {
    let query = Params::of_query(query.as_deref(), &["subject", "alias", "after"])?;
    inquire(app, &query, |app, inquiry| {
        let view = app.api.handle.view();
        let history = inquiry.names.history(view, AsOf::LATEST)?;
        Ok(Json(inquiry.trace(view, &history, app.now())?).into_response())
    })
    .await
}

pub(super) async fn copy(State(app): State<Arc<App>>, RawQuery(query): RawQuery) -> Result<Response, Problem> {
    let query = Params::of_query(query.as_deref(), &["subject", "alias", "after", "format"])?;
    let is_page = match query.one("format")? {
        None | Some("json") => false,
        Some("html") => true,
        Some(_) => return Err(Problem::invalid("`format` is json or html")),
    };
    inquire(app, &query, move |app, inquiry| {
        let copy = inquiry.copy(app.api.handle.view(), &app.api.controller, app.now())?;
        Ok(if is_page { (PAGE_HEADERS, Html(copy.to_html())).into_response() } else { Json(copy).into_response() })
    })
    .await
}

async fn inquire(
    app: Arc<App>,
    query: &Params,
    answer: impl FnOnce(&App, &mut Inquiry<'_>) -> Result<Response, Problem> + Send + 'static,
) -> Result<Response, Problem> {
    let person = query.person()?;
    app.catch_up(&Positions::after(query.one("after")?)?).await?;
    let own = app.clone();
    let look = move || {
        let mut inquiry = Inquiry::new(&own.api.client, &person)?;
        own.require_fresh()?;
        answer(&own, &mut inquiry)
    };
    app.downloads.run(look).await
}
