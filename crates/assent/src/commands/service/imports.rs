//! What `assent doctor` says of the imports.

use assent_source::import::Import;
use assent_stream::client::{Edge, Finding, ImportStatus, ImportStatuses, Verdict};

use crate::{commands::now, config::Config, context::Context};

pub(super) fn examine(config: &Config, context: &Context) -> Vec<Finding> {
    let read = || {
        let mut statuses = ImportStatuses::new(&context.connection()?)?;
        statuses.refresh(Edge::Stable)?;
        anyhow::Ok(statuses.latest)
    };
    // Where Kafka is down, the check of the brokers says so.
    let statuses = if config.imports.is_empty() { Default::default() } else { read().unwrap_or_default() };
    let finding = |(name, settings): (&String, _)| {
        let checked = Import::new(name, settings, config.time_zone).map_err(anyhow::Error::from);
        let found = checked.and_then(|import| examine_one(&import, statuses.get(name), context));
        let (verdict, detail) = found.unwrap_or_else(|error| (Verdict::Problem, format!("{error:#}")));
        Finding::new(verdict, format!("import {name}"), detail)
    };
    config.imports.iter().map(finding).collect()
}

fn examine_one(import: &Import, status: Option<&ImportStatus>, context: &Context) -> anyhow::Result<(Verdict, String)> {
    let Some(source) = &import.source else {
        return Ok((Verdict::Ok, format!("takes POST /v1/imports/{}", import.name)));
    };
    match (source.topic(), status) {
        (Some(topic), _) => {
            anyhow::ensure!(context.client()?.has_topic(topic)?, "there is no topic {topic}: correct `from`")
        }
        (None, Some(status)) if status.fingerprint == import.fingerprint() => source.check()?,
        // Only a reading shows that the table and its columns are there.
        (None, _) => drop(import.snapshot(now(), &|_| true)?),
    }
    Ok(match status.map(|status| (status.lack(now()), status)) {
        None => (Verdict::Warning, "can be read, but no instance has read it yet: is `assent run` up?".to_owned()),
        Some((Some(cause), _)) => (Verdict::Problem, format!("is down or behind, so nothing is added: {cause}")),
        Some((None, status)) => {
            let lag = now().since(status.complete_as_of.unwrap_or_default()).as_secs();
            (Verdict::Ok, format!("{} rows, complete as of {lag} s ago", status.rows))
        }
    })
}
