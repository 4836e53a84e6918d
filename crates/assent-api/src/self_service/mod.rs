//! All under `/self/`, where a person acts for themselves with a token or a link. docs/self-service.md is the manual.

pub(crate) mod choices;
pub(crate) mod links;
pub(crate) mod page;
pub(crate) mod preferences;

use std::sync::Arc;

use serde_json::Value;

use crate::{
    app::App, guard::Caller, positions::Positions, problem::Problem, routes::consents, submission::Submission,
};

/// The events take the way of all that are posted, with its limits, and its care for the time of a no.
async fn record(app: &Arc<App>, caller: Caller, events: Vec<Value>) -> Result<Positions, Problem> {
    if events.is_empty() {
        return Ok(Positions::default());
    }
    let submission = Submission::from_json(&Value::from(events).to_string(), app.api.zone, app.now())?;
    consents::send(app, caller, submission).await.map(|(.., position)| position)
}
