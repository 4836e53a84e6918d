//! The noes that reach nobody.

use std::sync::Arc;

use assent_codec::report::UnmatchedPage;
use assent_core::Position;
use axum::{
    Json,
    extract::{RawQuery, State},
};

use crate::{app::App, params::Params, problem::Problem};

const USUAL_LIMIT: usize = 100;

pub(super) async fn list(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
) -> Result<Json<UnmatchedPage>, Problem> {
    let query = Params::of_query(query.as_deref(), &["limit", "after"])?;
    let limit = query.limit(USUAL_LIMIT)?;
    let after = query.one("after")?;
    after.map(str::parse::<Position>).transpose().map_err(Problem::invalid)?;
    let mut page = UnmatchedPage::new(after, limit).map_err(Problem::invalid)?;
    let shared = app.clone();
    let read = move || {
        shared.require_fresh()?;
        let handle = &shared.api.handle;
        handle.view().for_each_unmatched(handle.spellings(), |subject, no, cause| page.add(subject, no, cause))?;
        Ok::<_, Problem>(Json(page.finish()))
    };
    app.downloads.run(read).await
}
