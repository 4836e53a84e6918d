//! Recording links.

use std::sync::Arc;

use assent_codec::{Decoder, text};
use assent_core::SkippedLinks;
use axum::{Json, body::Body, extract::State};

use super::consents::Recorded;
use crate::{app::App, body, problem::Problem, submission};

/// A link with a placeholder is recorded too, since the log skips and counts it.
pub(super) async fn record(State(app): State<Arc<App>>, body: Body) -> Result<Json<Recorded>, Problem> {
    let bytes = body::read(body, app.api.settings.max_body_bytes).await?;
    let client = app.api.client.clone();
    let mut decoder = Decoder::new(app.api.zone, None).with_link_placeholders(&client.tuning().link_placeholders);
    let events = submission::links(&text::decode(&bytes), &mut decoder, app.now())?;
    let mut skipped = SkippedLinks::default();
    events.iter().for_each(|event| _ = skipped.skips(event, decoder.placeholders()));
    let notes = Vec::from_iter((!skipped.is_empty()).then(|| skipped.to_string()));
    let positions = app.sends.run(move || client.send_links(&events)).await?;
    Ok(Json(Recorded { recorded: positions.len(), position: positions.into_iter().collect(), notes }))
}
