//! Closing dead letters, and saying beforehand what that would do.

use std::{collections::BTreeSet, sync::Arc};

use assent_codec::{DecodeError, Decoder, Record, text};
use assent_core::{ConsentEvent, LinkEvent};
use assent_stream::{
    Dismissal, StreamError,
    client::{DeadLetter, InputTopic, LetterId},
};
use axum::{
    Json,
    body::Body,
    extract::{RawQuery, State},
};
use serde::Deserialize;
use serde_json::{Value, json};

use super::voids::is_dry_run;
use crate::{
    app::App,
    body,
    problem::{Code, Problem},
};

const MOST_LETTERS: usize = 1000;
const SHAPE: &str =
    "the body must have `ids` and an `action`: \"dismiss\", \"withdraw\", or \"correct\" with one id and `events`";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Outcome {
    action: Action,
    ids: Vec<String>,
    #[serde(default)]
    events: Vec<Value>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Action {
    Dismiss,
    Withdraw,
    Correct,
}

/// What takes the place of each letter.
#[derive(Default)]
struct Corrections {
    consents: Vec<(DeadLetter, Vec<ConsentEvent<'static>>)>,
    links: Vec<(DeadLetter, Vec<LinkEvent<'static>>)>,
}

pub(super) async fn close(
    State(app): State<Arc<App>>,
    RawQuery(query): RawQuery,
    body: Body,
) -> Result<Json<Value>, Problem> {
    let is_dry_run = is_dry_run(query.as_deref())?;
    let bytes = body::read(body, app.api.settings.max_body_bytes).await?;
    let outcome: Outcome = serde_json::from_str(&text::decode(&bytes)).map_err(|_| Problem::invalid(SHAPE))?;
    let (is_correction, count) = (outcome.action == Action::Correct, outcome.ids.len());
    if count == 0 || is_correction == outcome.events.is_empty() || (is_correction && count > 1) {
        return Err(Problem::invalid(SHAPE));
    } else if count.max(outcome.events.len()) > MOST_LETTERS {
        return Err(
            Code::TooLarge.because(format!("one request may have {MOST_LETTERS} ids or events: send it in parts"))
        );
    }
    let own = app.clone();
    app.listings.run(move || outcome.carry_out(&own, is_dry_run)).await.map(Json)
}

impl Outcome {
    fn carry_out(self, app: &App, is_dry_run: bool) -> Result<Value, Problem> {
        let (client, handle, letters) = (&app.api.client, &app.api.handle, self.letters(app)?);
        let (mut decoder, mut held) = (handle.decoder(), BTreeSet::new());
        for letter in &letters {
            held.extend(letter.people(&mut decoder).map_err(problem)?);
        }
        let (held, Corrections { consents, links }) = (Vec::from_iter(held), self.corrections(&letters, &mut decoder)?);
        let events = consents.iter().flat_map(|(_, events)| events).map(|event| json!(event));
        let events: Vec<_> =
            events.chain(links.iter().flat_map(|(_, events)| events).map(|event| json!(event))).collect();
        let mut answer = json!({"letters": letters.len(), "held": held, "events": events, "sent": !is_dry_run});
        if is_dry_run && self.action != Action::Withdraw {
            app.require_fresh()?;
            let dismissal = Dismissal::new(&letters, &handle.view().policies(), app.now());
            answer["brought_back"] = json!(dismissal.among(&held, handle.view())?);
        }
        match self.action {
            _ if is_dry_run => {}
            Action::Dismiss => client.dismiss(&Vec::from_iter(letters.iter().map(|letter| letter.id)))?,
            _ if links.is_empty() => client.correct_all(&consents)?,
            _ => client.correct_links(&links)?,
        }
        Ok(answer)
    }

    fn letters(&self, app: &App) -> Result<Vec<DeadLetter>, Problem> {
        let ids = self.ids.iter().map(|id| id.parse::<LetterId>());
        let (mut unseen, mut letters) =
            (ids.collect::<Result<BTreeSet<_>, _>>().map_err(Problem::invalid)?, Vec::new());
        app.api.client.dead_letters(|letter| {
            letters.extend(unseen.remove(&letter.id).then_some(letter));
            Ok::<_, StreamError>(())
        })?;
        unseen.first().map_or(Ok(letters), |id| Err(Code::NotFound.because(format!("{id} is not an open dead letter"))))
    }

    fn corrections(&self, letters: &[DeadLetter], decoder: &mut Decoder) -> Result<Corrections, Problem> {
        let (mut all, texts) = (Corrections::default(), Vec::from_iter(self.events.iter().map(Value::to_string)));
        let records = || texts.iter().map(|text| Record::new(text.as_bytes()));
        for letter in letters.iter().filter(|_| self.action != Action::Dismiss).cloned() {
            let cannot = |what| Problem::invalid(format_args!("{} {what}: dismiss it instead", letter.id));
            match (self.action, letter.id.topic()) {
                (Action::Withdraw, _) => {
                    let events = Some(letter.as_withdrawals(decoder).map_err(problem)?).filter(|own| !own.is_empty());
                    let events = events.ok_or_else(|| cannot("names nobody"))?;
                    all.consents.push((letter, events));
                }
                (_, InputTopic::Consents) => {
                    let events = records().map(|record| decoder.consent(record).map(ConsentEvent::into_owned));
                    all.consents.push((letter, events.collect::<Result<_, _>>().map_err(problem)?));
                }
                (_, InputTopic::Links) => {
                    let events = records().map(|record| decoder.link(record).map(LinkEvent::into_owned));
                    all.links.push((letter, events.collect::<Result<_, _>>().map_err(problem)?));
                }
                _ => return Err(cannot("is no consent or link event")),
            }
        }
        Ok(all)
    }
}

fn problem(error: DecodeError) -> Problem {
    match error {
        DecodeError::Unavailable(cause) => StreamError::Unavailable(cause).into(),
        unreadable => Problem::invalid(format_args!("the event is still unreadable: {unreadable}")),
    }
}
