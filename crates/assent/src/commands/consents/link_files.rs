//! Files of link events.

use assent_codec::files::EventFile;
use assent_core::{LinkEvent, Placeholders, SkippedLinks};

use super::input::warn_of_guesses;
use crate::context::Context;

/// Shows `each` the events that have no placeholder, and counts the others.
pub fn read(
    files: &[EventFile],
    context: &Context,
    mut each: impl FnMut(&LinkEvent<'_>),
) -> anyhow::Result<SkippedLinks> {
    let (placeholders, mut skipped) =
        (Placeholders::with(&context.config().service.link_placeholders), SkippedLinks::default());
    let bar = context.progress_in_bytes("Reading links", Some(files.iter().map(EventFile::bytes).sum()));
    let mut unless_skipped = |event: &LinkEvent<'_>| {
        if !skipped.skips(event, &placeholders) {
            each(event);
        }
        anyhow::Ok(())
    };
    let outcome = files.iter().try_for_each(|file| file.links(&|bytes| bar.inc(bytes), &mut unless_skipped));
    bar.finish_and_clear();
    outcome?;
    warn_of_guesses(files);
    if !skipped.is_empty() {
        tracing::warn!("{skipped}");
    }
    Ok(skipped)
}
