//! `assent send --import NAME`.

use std::io::Write;

use assent_core::Zone;
use assent_source::import::Event;
use assent_view::View;

use super::imports;
use crate::{context::Context, output::Output};

/// Reads the imports, and gives what sends them. `files` adds the events that are sent beside them to a view.
pub(super) fn prepare(
    names: &[String],
    (zone, is_dry_run): (Zone, bool),
    files: impl FnOnce(&View) -> anyhow::Result<()>,
    context: &Context,
) -> anyhow::Result<impl FnOnce() -> anyhow::Result<()>> {
    let all = imports::named(names, zone, context)?;
    let (client, connection) = (context.client()?, context.connection()?);
    let events = imports::events(&all, || {
        let topic = connection.consents_topic();
        let has_log = if is_dry_run { client.answers_for(&topic) } else { client.has_topic(&topic)? };
        if is_dry_run && !has_log {
            tracing::warn!("no log was found at {}, so the yeses are not held against its noes", connection.brokers());
        }
        let view = if has_log { context.replay(None)? } else { View::in_memory() };
        files(&view).map(|()| view)
    })?;
    Ok(move || {
        let mut output = Output::create(None)?;
        for (import, events) in all.iter().zip(&events) {
            let causes: Vec<_> = events
                .iter()
                .filter_map(|event| if let Event::Unreadable { cause, .. } = event { Some(cause) } else { None })
                .collect();
            causes.iter().take(1).for_each(|cause| {
                tracing::warn!("rows that become dead letters: {}, such as for this cause: {cause}", causes.len())
            });
            if is_dry_run {
                events
                    .iter()
                    .try_for_each(|event| output.write_all(&event.encoded().1).and_then(|()| writeln!(output)))?;
                tracing::info!("import {} has {} events; nothing was sent", import.name, events.len());
            } else {
                assent_stream::send_events(&client, import, events)?;
                tracing::info!("sent {} events of import {}", events.len(), import.name);
            }
        }
        output.finish()
    })
}
