//! The proof for one person: the explanation and the receipt.

use std::sync::Arc;

use assent_codec::report::{self, FullExplanation, Question};
use assent_core::links::LinkedHistory;
use assent_stream::{
    StreamError,
    person::{Inquiry, Names},
};
use axum::{
    Json,
    extract::{RawQuery, State},
    http::header,
    response::{IntoResponse, Response},
};

use crate::{app::App, params::Params, positions::Positions, problem::Problem};

const PARAMETERS: [&str; 8] = ["subject", "alias", "policy", "purpose", "as_of", "known_at", "after", "datasets"];

pub(super) async fn explain(State(app): State<Arc<App>>, RawQuery(query): RawQuery) -> Result<Response, Problem> {
    let query = Params::of_query(query.as_deref(), &PARAMETERS)?;
    let wants_datasets = query.one("datasets")?.map(str::parse).transpose();
    let mut in_datasets = None;
    if wants_datasets.map_err(|_| Problem::invalid("`datasets` is true or false"))? == Some(true) {
        app.require_fresh()?;
        let (client, person) = (app.api.client.clone(), query.person()?);
        let look = move || {
            let inquiry = Inquiry::new(&client, &person)?;
            let found = (inquiry.datasets(), inquiry.people_with_address(), client.datasets_with_conditions()?);
            Ok::<_, StreamError>((inquiry.names, found))
        };
        in_datasets = Some(app.downloads.run(look).await?);
    }
    let (names, found) = in_datasets.unzip();
    report_on(app, query, names, move |app, question, history| {
        let view = app.api.handle.view();
        let mut report =
            FullExplanation::new(question, history, &view.voided_links(question.spellings)?, &view.policies());
        if let Some((datasets, address_of, with_conditions)) = found {
            (report.datasets, report.address_of) = (Some(datasets), address_of);
            report.add_conditions(&with_conditions, question, history, &view.policies());
        }
        Ok(Json(report).into_response())
    })
    .await
}

pub(super) async fn receipt(State(app): State<Arc<App>>, RawQuery(query): RawQuery) -> Result<Response, Problem> {
    let query = Params::of_query(query.as_deref(), &PARAMETERS[..PARAMETERS.len() - 1])?;
    report_on(app, query, None, |app, question, history| {
        let receipt =
            report::receipt_with_links(question, history, &app.api.handle.view().policies(), &app.api.controller);
        Ok(([(header::CONTENT_TYPE, "application/ld+json")], Json(receipt)).into_response())
    })
    .await
}

async fn report_on(
    app: Arc<App>,
    query: Params,
    names: Option<Names>,
    report: impl FnOnce(&App, &Question<'_>, &LinkedHistory<'_>) -> Result<Response, Problem> + Send + 'static,
) -> Result<Response, Problem> {
    let person = query.person()?;
    app.catch_up(&Positions::after(query.one("after")?)?).await?;
    let shared = app.clone();
    let look_up = move || {
        let app = &*shared;
        app.require_fresh()?;
        let topic = app.api.client.connection().consents_topic();
        let question = Question {
            as_of: query.time("as_of", app.api.zone)?,
            known_at: query.time("known_at", app.api.zone)?,
            policy: query.one("policy")?,
            purpose: query.one("purpose")?,
            topic: Some(&topic),
            ..Question::new(&person, app.now())
        };
        let history = names
            .unwrap_or_else(|| app.api.handle.names(&person))
            .history(app.api.handle.view(), question.links_as_of())?;
        report(app, &question, &history.with_routes())
    };
    app.lookups.run(look_up).await
}
