//! The three ways to close dead letters: correcting them, counting them as withdrawals, and dismissing them.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::Path,
};

use anyhow::{Context as _, anyhow, bail, ensure};
use assent_codec::{Decoder, Record};
use assent_core::{ConsentEvent, LinkEvent, Subject};
use assent_stream::{
    Dismissal,
    client::{Client, DeadLetter, InputTopic, LetterId},
};
use serde_json::Value;

use super::{choice::not_open, entries};
use crate::{commands::now, context::Context};

pub(super) type Corrections = Vec<(DeadLetter, Vec<ConsentEvent<'static>>)>;

/// Of unreadable consent events, and of unreadable link events.
pub(super) type Mended = (Corrections, Vec<(DeadLetter, Vec<LinkEvent<'static>>)>);

/// From entries with an `id` and a `value`, which is an event, a list of them, or either as text.
pub(super) fn corrections_in(path: &Path, client: &Client, mut decoder: Decoder) -> anyhow::Result<Mended> {
    let (mut consents, mut links) = (BTreeMap::new(), BTreeMap::new());
    for (entry, number) in entries::read(path)?.into_iter().zip(1..) {
        let place = || format!("entry {number} of {}", path.display());
        let id = entry.get("id").and_then(Value::as_str).and_then(|id| id.parse::<LetterId>().ok());
        let id = id.with_context(|| format!("{} needs an `id` like consents/0/12, and a `value`", place()))?;
        let value = match entry.get("value") {
            Some(Value::String(text)) => {
                serde_json::from_str(text).map_err(|_| anyhow!("the `value` of {} is not mended JSON", place()))?
            }
            other => other.cloned().unwrap_or_default(),
        };
        let values = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice).iter().map(Value::to_string);
        let unreadable = |error| anyhow!("the `value` of {} is still unreadable: {error}", place());
        let is_new = match id.topic() {
            InputTopic::Consents if values.len() > 0 => {
                let read = |json: String| decoder.consent(Record::new(json.as_bytes())).map(ConsentEvent::into_owned);
                consents.insert(id, values.map(read).collect::<Result<_, _>>().map_err(unreadable)?).is_none()
            }
            InputTopic::Links if values.len() > 0 => {
                let read = |json: String| decoder.link(Record::new(json.as_bytes())).map(LinkEvent::into_owned);
                links.insert(id, values.map(read).collect::<Result<_, _>>().map_err(unreadable)?).is_none()
            }
            _ => bail!("{} corrects no consent or link event: dismiss {id} instead", place()),
        };
        ensure!(is_new, "{} has {id} once more", place());
    }
    let mut mended = Mended::default();
    client.dead_letters(|letter| {
        match links.remove(&letter.id) {
            Some(events) => mended.1.push((letter, events)),
            None => mended.0.extend(consents.remove(&letter.id).map(|events| (letter, events))),
        }
        anyhow::Ok(())
    })?;
    consents.keys().chain(links.keys()).next().map_or(Ok(mended), |id| Err(anyhow!(not_open(*id))))
}

pub(super) fn withdrawals(letters: Vec<DeadLetter>, mut decoder: Decoder) -> anyhow::Result<Corrections> {
    let (count, mut corrections) = (letters.len(), Vec::new());
    for letter in letters {
        let events = letter.as_withdrawals(&mut decoder)?;
        corrections.extend((!events.is_empty()).then_some((letter, events)));
    }
    ensure!(!corrections.is_empty(), "none of these letters names anybody: correct or dismiss them");
    if corrections.len() < count {
        tracing::warn!("letters that name nobody, and so stay open: {}", count - corrections.len());
    }
    Ok(corrections)
}

/// How many people would consent to some purpose again if these letters were dismissed.
pub(super) fn people_brought_back(letters: &[DeadLetter], context: &Context) -> anyhow::Result<usize> {
    let (mut decoder, mut people) = (context.decoder()?, BTreeSet::<Subject<'_>>::new());
    for letter in letters {
        people.extend(letter.people(&mut decoder)?);
    }
    if people.is_empty() {
        return Ok(0);
    }
    let people = Vec::from_iter(people);
    let view = context.replay(Some(&people))?;
    let (dismissal, mut count) = (Dismissal::new(letters, &view.policies(), now()), 0);
    view.for_each_person(|_, acts| count += usize::from(dismissal.brings_back(acts)))?;
    Ok(count)
}
