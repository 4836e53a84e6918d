//! Which dead letters a command is about.

use std::{collections::BTreeSet, path::PathBuf};

use anyhow::{Context as _, bail, ensure};
use assent_stream::client::{Client, DeadLetter, LetterId};
use serde_json::Value;

use super::entries;
use crate::{commands::consents::input::ArrivalFlags, context::Context};

/// The chosen records are held in memory.
const MOST_BYTES: usize = 2 << 30;

/// A letter must meet all of the conditions.
#[derive(clap::Args, Default)]
pub(super) struct Choice {
    #[arg(value_name = "ID")]
    ids: Vec<LetterId>,
    /// Only those whose cause has this text in it
    #[arg(long, value_name = "TEXT")]
    cause: Option<String>,
    #[command(flatten)]
    arrival: ArrivalFlags,
    /// Only those whose ids are in this file: one a line, or as `list --json` prints them
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// Every open one
    #[arg(long, conflicts_with_all = ["ids", "file"])]
    all: bool,
}

impl Choice {
    /// Visits them, oldest first. It fails where one that is named is not open.
    pub fn each(
        &self,
        client: &Client,
        context: &Context,
        mut each: impl FnMut(DeadLetter) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let mut unseen: BTreeSet<_> = self.ids.iter().copied().collect();
        if let Some(path) = &self.file {
            let id = |entry: &Value| entry.get("id").unwrap_or(entry).as_str()?.parse::<LetterId>().ok();
            for (entry, number) in entries::read(path)?.iter().zip(1..) {
                unseen
                    .insert(id(entry).with_context(|| {
                        format!("entry {number} of {} is no id like consents/0/12", path.display())
                    })?);
            }
        }
        let (is_named, [from, to]) = (self.file.is_some() || !unseen.is_empty(), self.arrival.times(context)?);
        let cause = self.cause.as_deref().map(str::to_lowercase);
        client.dead_letters(|letter| {
            let is_chosen = (unseen.remove(&letter.id) || !is_named)
                && cause.as_ref().is_none_or(|cause| letter.cause.to_lowercase().contains(cause))
                && from.is_none_or(|from| from.millis() <= letter.timestamp.millis())
                && to.is_none_or(|to| letter.timestamp <= to);
            if is_chosen { each(letter) } else { Ok(()) }
        })?;
        unseen.first().map_or(Ok(()), |id| bail!(not_open(*id)))
    }

    /// For a command that closes them, which takes all only if told to.
    pub fn letters(&self, client: &Client, context: &Context) -> anyhow::Result<Vec<DeadLetter>> {
        let has_condition = self.cause.as_ref().is_some_and(|cause| !cause.trim().is_empty())
            || self.arrival.times(context)? != [None; 2];
        ensure!(
            self.all || has_condition || self.file.is_some() || !self.ids.is_empty(),
            "say which: give their ids, --cause, --arrived-from, --arrived-to, --file or --all"
        );
        let (mut letters, mut bytes) = (Vec::new(), 0);
        self.each(client, context, |letter| {
            bytes += letter.value.len() + size_of::<DeadLetter>() + letter.cause.len();
            ensure!(bytes <= MOST_BYTES, "these letters take over 2 GiB: choose fewer at a time, with --arrived-to");
            letters.push(letter);
            Ok(())
        })?;
        ensure!(
            !letters.is_empty(),
            "no open dead letter meets the conditions: `assent dead-letters list` shows those that are open"
        );
        Ok(letters)
    }
}

pub(super) fn not_open(id: LetterId) -> String {
    format!("{id} is not an open dead letter: `assent dead-letters list` shows those that are")
}
