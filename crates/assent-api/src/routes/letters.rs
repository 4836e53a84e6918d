//! The dead letters that are open.

use std::sync::Arc;

use assent_stream::{StreamError, client::DeadLetter};
use axum::{Json, extract::State};
use serde_json::{Value, json};

use crate::{app::App, problem::Problem};

const MOST_SHOWN: usize = 200;
const EXCERPT_BYTES: usize = 2048;

pub(super) async fn list(State(app): State<Arc<App>>) -> Result<Json<Value>, Problem> {
    let client = app.api.client.clone();
    let read = move || {
        let (mut shown, mut open) = (Vec::new(), 0_u64);
        client.dead_letters(|letter| {
            open += 1;
            shown.extend((shown.len() < MOST_SHOWN).then(|| describe(&letter)));
            Ok::<_, StreamError>(())
        })?;
        Ok::<_, StreamError>(Json(json!({"open": open, "dead_letters": shown})))
    };
    app.listings.run(read).await
}

fn describe(letter: &DeadLetter) -> Value {
    let excerpt = |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(EXCERPT_BYTES)]).into_owned();
    json!({
        "id": letter.id.to_string(),
        "arrived": letter.timestamp,
        "cause": letter.cause,
        "holds": letter.holds,
        "key": letter.key.as_deref().map(excerpt),
        "value": excerpt(&letter.value),
        "truncated": letter.truncated || letter.value.len() > EXCERPT_BYTES,
    })
}
