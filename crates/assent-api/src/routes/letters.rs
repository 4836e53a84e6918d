//! The dead letters that are open.

use std::{collections::BTreeMap, sync::Arc};

use assent_codec::Decoder;
use assent_core::EventVoid;
use assent_stream::{
    StreamError,
    client::{DeadLetter, LetterId},
};
use axum::{
    Json,
    extract::{RawQuery, State},
};
use serde_json::{Value, json};

use crate::{app::App, params::Params, problem::Problem};

const USUAL_LIMIT: usize = 200;
const EXCERPT_BYTES: usize = 2048;
const MOST_PEOPLE: usize = 20;

pub(super) async fn list(State(app): State<Arc<App>>, RawQuery(query): RawQuery) -> Result<Json<Value>, Problem> {
    let query =
        Params::of_query(query.as_deref(), &["limit", "after", "cause", "holds", "arrived_from", "arrived_to"])?;
    let (limit, holds) = (query.limit(USUAL_LIMIT)?, query.flag("holds")?);
    let after = query.one("after")?.map(read_cursor).transpose()?;
    let cause = query.one("cause")?.map(str::to_lowercase).unwrap_or_default();
    let from = query.time("arrived_from", app.api.zone)?;
    let to = query.time("arrived_to", app.api.zone)?.map(EventVoid::end_of);
    let is_chosen = move |letter: &DeadLetter| {
        letter.cause.to_lowercase().contains(&cause)
            && holds.is_none_or(|holds| holds == letter.holds)
            && from.is_none_or(|from| from.millis() <= letter.timestamp.millis())
            && to.is_none_or(|to| letter.timestamp <= to)
    };
    let (client, mut decoder) = (app.api.client.clone(), app.api.handle.decoder());
    let read = move || {
        let (mut page, mut open, mut matching, mut has_more) = (BTreeMap::new(), 0_u64, 0_u64, false);
        client.dead_letters(|letter| {
            let (place, is_chosen) = ((letter.timestamp.millis(), letter.id), is_chosen(&letter));
            (open, matching) = (open + 1, matching + u64::from(is_chosen));
            let has_room = page.len() < limit || page.last_key_value().is_some_and(|(last, _)| place < *last);
            if is_chosen && Some(place) > after {
                page.extend(has_room.then(|| (place, describe(&letter, &mut decoder))));
                has_more |= !has_room || (page.len() > limit && page.pop_last().is_some());
            }
            Ok::<_, StreamError>(())
        })?;
        let next = page.last_key_value().filter(|_| has_more).map(|((millis, id), _)| format!("{millis}/{id}"));
        let shown = Vec::from_iter(page.into_values());
        Ok::<_, StreamError>(Json(json!({"open": open, "matching": matching, "dead_letters": shown, "next": next})))
    };
    app.listings.run(read).await
}

/// It holds the letter's place in the order, so that it serves also once that letter is closed.
fn read_cursor(text: &str) -> Result<(i64, LetterId), Problem> {
    let cursor = text.split_once('/').and_then(|(millis, id)| Some((millis.parse().ok()?, id.parse().ok()?)));
    cursor.ok_or_else(|| Problem::invalid("`after` is not the `next` of a page"))
}

fn describe(letter: &DeadLetter, decoder: &mut Decoder) -> Value {
    let excerpt = |bytes: &[u8]| String::from_utf8_lossy(&bytes[..bytes.len().min(EXCERPT_BYTES)]).into_owned();
    json!({
        "id": letter.id.to_string(),
        "arrived": letter.timestamp,
        "cause": letter.cause,
        "holds": letter.holds,
        "people": Vec::from_iter(letter.people(decoder).into_iter().flatten().take(MOST_PEOPLE)),
        "key": letter.key.as_deref().map(excerpt),
        "value": excerpt(&letter.value),
        "truncated": letter.truncated || letter.value.len() > EXCERPT_BYTES,
    })
}
