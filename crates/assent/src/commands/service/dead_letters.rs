//! `assent dead-letters`.

use std::{
    collections::BTreeSet,
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context as _, bail, ensure};
use assent_codec::files::{EventFile, Options};
use assent_core::ConsentEvent;
use assent_stream::client::{Client, DeadLetter, LetterId};
use serde_json::json;

use crate::{commands::consents::input::TimeFlags, context::Context, output, table::Table};

/// A running instance closes a letter well within this time.
const CLOSING: Duration = Duration::from_secs(10);
const DEFAULT_LIMIT: usize = 1000;
/// In the correction of one record, which may have held a batch.
const MOST_EVENTS: usize = 1000;

/// List, correct and dismiss the records that could not be read
///
/// An unreadable consent event may have been a withdrawal, so the person whom it names is held out of every dataset
/// until it is corrected or dismissed.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  assent dead-letters list
  assent dead-letters show consents/0/12 > event.json
  assent dead-letters correct consents/0/12 event.json")]
pub struct DeadLetters {
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the open dead letters, oldest first
    #[command(after_help = "Example:\n  assent dead-letters list --json")]
    List {
        /// Print JSON, with each record's key and value
        #[arg(long)]
        json: bool,
        /// The most to list
        #[arg(long, value_name = "N", default_value_t = DEFAULT_LIMIT)]
        limit: usize,
    },
    /// Print an unreadable record's value, byte for byte
    #[command(after_help = "Example:\n  assent dead-letters show consents/0/12 > event.json")]
    Show { id: LetterId },
    /// Put the right event in the place of an unreadable consent event, which ends its hold
    ///
    /// The event counts no later than the unreadable record arrived.
    #[command(after_help = "Example:\n  assent dead-letters correct consents/0/12 event.json")]
    Correct {
        id: LetterId,
        /// What the record should have said, in any format that `assent send consents` reads
        file: PathBuf,
        #[command(flatten)]
        times: TimeFlags,
    },
    /// Declare that records meant nothing, which ends their holds: earlier consent counts again
    #[command(after_help = "Example:\n  assent dead-letters dismiss consents/0/12 policies/0/3")]
    Dismiss {
        #[arg(required = true, value_name = "ID")]
        ids: Vec<LetterId>,
    },
}

impl DeadLetters {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = context.client()?;
        match self.action.unwrap_or(Action::List { json: false, limit: DEFAULT_LIMIT }) {
            Action::List { json, limit } => list(&client, json, limit),
            Action::Show { id } => {
                let letter = find(&client, id)?;
                if letter.truncated {
                    tracing::warn!("the record was too large for a dead letter, so this is only its start");
                }
                output::print(letter.value)
            }
            Action::Correct { id, file, times } => {
                let events = read_events(&file, Options { zone: times.zone(context), date_order: times.date_order })?;
                client.correct(&find(&client, id)?, &events)?;
                await_closing(&client, &[id].into())
            }
            Action::Dismiss { ids } => {
                let ids = BTreeSet::from_iter(ids);
                if let Some(id) = ids.difference(&open_among(&client, &ids)?).next() {
                    bail!(not_open(*id));
                }
                client.dismiss(&Vec::from_iter(ids.iter().copied()))?;
                await_closing(&client, &ids)
            }
        }
    }
}

fn list(client: &Client, json: bool, limit: usize) -> anyhow::Result<()> {
    let mut table = Table::new(&["ID", "ARRIVED", "HOLDS", "CAUSE"]);
    let (mut objects, mut open) = (Vec::new(), 0);
    client.dead_letters(|letter| {
        open += 1;
        match json {
            _ if open > limit => {}
            true => objects.push(to_json(&letter)),
            false => {
                table.row(&[&letter.id, &letter.timestamp, &if letter.holds { "yes" } else { "no" }, &letter.cause])
            }
        }
        anyhow::Ok(())
    })?;
    if open > limit {
        tracing::warn!("only {limit} of {open} open dead letters are listed: raise --limit for the rest");
    }
    if json { output::print_json(&objects) } else { output::print(table.render()) }
}

fn to_json(letter: &DeadLetter) -> serde_json::Value {
    json!({
        "id": letter.id.to_string(),
        "arrived": letter.timestamp,
        "holds": letter.holds,
        "cause": letter.cause,
        "key": letter.key.as_deref().map(String::from_utf8_lossy),
        "value": String::from_utf8_lossy(&letter.value),
        "truncated": letter.truncated,
    })
}

fn read_events(file: &Path, options: Options) -> anyhow::Result<Vec<ConsentEvent<'static>>> {
    let file = EventFile::open(file, options)?;
    let mut events = Vec::new();
    file.consents(&|_| (), |event| {
        ensure!(events.len() < MOST_EVENTS, "{} has over {MOST_EVENTS} events: is it the right file?", file.name());
        events.push(event.clone().into_owned());
        Ok(())
    })?;
    Ok(events)
}

fn find(client: &Client, id: LetterId) -> anyhow::Result<DeadLetter> {
    let mut found = None;
    client.dead_letters(|letter| {
        if letter.id == id {
            found = Some(letter);
        }
        anyhow::Ok(())
    })?;
    found.with_context(|| not_open(id))
}

fn not_open(id: LetterId) -> String {
    format!("{id} is not an open dead letter: `assent dead-letters list` shows those that are")
}

fn open_among(client: &Client, ids: &BTreeSet<LetterId>) -> anyhow::Result<BTreeSet<LetterId>> {
    let mut open = BTreeSet::new();
    client.dead_letters(|letter| {
        open.extend(ids.get(&letter.id));
        anyhow::Ok(())
    })?;
    Ok(open)
}

fn await_closing(client: &Client, ids: &BTreeSet<LetterId>) -> anyhow::Result<()> {
    let began = Instant::now();
    while began.elapsed() < CLOSING {
        if open_among(client, ids).is_ok_and(|open| open.is_empty()) {
            tracing::info!("closed {} dead letter{}", ids.len(), if ids.len() == 1 { "" } else { "s" });
            return Ok(());
        }
        thread::sleep(Duration::from_millis(100));
    }
    tracing::warn!("the outcome is in the log, but stays listed until an instance has read it: is `assent run` up?");
    Ok(())
}
