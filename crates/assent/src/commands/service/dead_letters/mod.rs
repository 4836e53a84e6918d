//! `assent dead-letters`.

mod choice;
mod entries;
mod outcomes;

use std::{
    collections::{BTreeSet, HashSet},
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context as _, bail, ensure};
use assent_codec::{
    Decoder,
    files::{EventFile, Options},
};
use assent_stream::client::{Client, DeadLetter, InputTopic, LetterId};
use serde_json::json;

use self::{
    choice::{Choice, not_open},
    outcomes::Mended,
};
use crate::{commands::consents::input::TimeFlags, context::Context, output, table::Table};

/// A running instance closes a letter well within this time.
const CLOSING: Duration = Duration::from_secs(10);
const DEFAULT_LIMIT: usize = 1000;
/// In the correction of one record, which may have held a batch.
const MOST_EVENTS: usize = 1000;

/// List, correct and dismiss the records that could not be read
///
/// An unreadable consent or link event may have taken a consent back, so whoever it names is held out of every dataset
/// until it is corrected or dismissed.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  assent dead-letters list
  assent dead-letters show consents/0/12 > event.json
  assent dead-letters correct consents/0/12 event.json
  assent dead-letters withdraw --cause 'unknown status' --arrived-from 2025-03-01")]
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
        #[command(flatten)]
        choice: Choice,
    },
    /// Print an unreadable record's value, byte for byte
    #[command(after_help = "Example:\n  assent dead-letters show consents/0/12 > event.json")]
    Show { id: LetterId },
    /// Put the right event in the place of an unreadable consent or link event, which ends its hold
    ///
    /// The event counts no later than the unreadable record arrived.
    #[command(
        after_help = "Example:\n  assent dead-letters correct consents/0/12 event.json\n  assent dead-letters correct --file mended.json"
    )]
    Correct {
        #[arg(required_unless_present = "many", requires = "file")]
        id: Option<LetterId>,
        /// What the record should have said, in any format that `assent send` reads
        file: Option<PathBuf>,
        /// Correct many: the output of `list --json`, with each `value` mended
        #[arg(long = "file", value_name = "FILE", conflicts_with = "id")]
        many: Option<PathBuf>,
        #[command(flatten)]
        times: TimeFlags,
    },
    /// Count records as withdrawals of everything, by the people whom they hold
    #[command(after_help = "Example:\n  assent dead-letters withdraw --cause 'unknown status'")]
    Withdraw {
        #[command(flatten)]
        choice: Choice,
        /// Count them, and send nothing
        #[arg(long)]
        dry_run: bool,
    },
    /// Declare that records meant nothing, which ends their holds: earlier consent counts again
    ///
    /// It says how many people that brings back.
    #[command(after_help = "Example:\n  assent dead-letters dismiss consents/0/12 policies/0/3")]
    Dismiss {
        #[command(flatten)]
        choice: Choice,
        /// Count them and the people, and send nothing
        #[arg(long)]
        dry_run: bool,
    },
}

impl DeadLetters {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = context.client()?;
        match self.action.unwrap_or(Action::List { json: false, limit: DEFAULT_LIMIT, choice: Choice::default() }) {
            Action::List { json, limit, choice } => list(&client, json, limit, &choice, context),
            Action::Show { id } => {
                let letter = find(&client, id)?;
                if letter.truncated {
                    tracing::warn!("the record was too large for a dead letter, so this is only its start");
                }
                output::print(letter.value)
            }
            Action::Correct { id: Some(id), file: Some(file), times, .. } => {
                let file = EventFile::open(&file, Options { zone: times.zone(context), date_order: times.date_order })?;
                correct_all(&client, &correction_in(&file, id, &client)?)
            }
            Action::Correct { many, times, .. } => {
                let Some(path) = many else { bail!("give an id and a file, or --file") };
                correct_all(
                    &client,
                    &outcomes::corrections_in(&path, &client, Decoder::new(times.zone(context), None))?,
                )
            }
            Action::Withdraw { choice, dry_run } => {
                let corrections = outcomes::withdrawals(choice.letters(&client, context)?, context.decoder()?)?;
                let people: HashSet<_> =
                    corrections.iter().flat_map(|(_, events)| events).map(|event| event.subject.identity()).collect();
                tracing::info!("dead letters: {}; people who withdraw by them: {}", corrections.len(), people.len());
                if dry_run { Ok(()) } else { correct_all(&client, &(corrections, Vec::new())) }
            }
            Action::Dismiss { choice, dry_run } => {
                let letters = choice.letters(&client, context)?;
                match outcomes::people_brought_back(&letters, context) {
                    Ok(1) => tracing::info!("dismissing {} brings back 1 person", counted(letters.len())),
                    Ok(people) => tracing::info!("dismissing {} brings back {people} people", counted(letters.len())),
                    Err(error) if dry_run => return Err(error),
                    Err(error) => tracing::warn!("cannot tell how many people this brings back: {error}"),
                }
                let ids: Vec<_> = letters.iter().map(|letter| letter.id).collect();
                if !dry_run {
                    client.dismiss(&ids)?;
                    await_closing(&client, &ids.into_iter().collect())?;
                }
                Ok(())
            }
        }
    }
}

fn correct_all(client: &Client, (consents, links): &Mended) -> anyhow::Result<()> {
    if !consents.is_empty() {
        client.correct_all(consents)?;
    }
    if !links.is_empty() {
        client.correct_links(links)?;
    }
    let ids = consents.iter().map(|(letter, _)| letter.id).chain(links.iter().map(|(letter, _)| letter.id));
    await_closing(client, &ids.collect())
}

fn counted(letters: usize) -> String {
    format!("{letters} dead letter{}", if letters == 1 { "" } else { "s" })
}

fn list(client: &Client, json: bool, limit: usize, choice: &Choice, context: &Context) -> anyhow::Result<()> {
    let mut table = Table::new(&["ID", "ARRIVED", "HOLDS", "CAUSE"]);
    let (mut objects, mut open) = (Vec::new(), 0);
    choice.each(client, context, |letter| {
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

fn correction_in(file: &EventFile, id: LetterId, client: &Client) -> anyhow::Result<Mended> {
    fn add<T>(events: &mut Vec<T>, event: T, file: &EventFile) -> anyhow::Result<()> {
        ensure!(events.len() < MOST_EVENTS, "{} has over {MOST_EVENTS} events: is it the right file?", file.name());
        events.push(event);
        Ok(())
    }
    let (mut consents, mut links) = (Vec::new(), Vec::new());
    if id.topic() == InputTopic::Links {
        file.links(&|_| (), |event| add(&mut links, event.clone().into_owned(), file))?;
        return Ok((Vec::new(), vec![(find(client, id)?, links)]));
    }
    file.consents(&|_| (), |event| add(&mut consents, event.clone().into_owned(), file))?;
    Ok((vec![(find(client, id)?, consents)], Vec::new()))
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

fn open_among(client: &Client, ids: &BTreeSet<LetterId>) -> anyhow::Result<BTreeSet<LetterId>> {
    let mut open = BTreeSet::new();
    client.dead_letters(|letter| {
        open.extend(ids.get(&letter.id));
        anyhow::Ok(())
    })?;
    Ok(open)
}

fn await_closing(client: &Client, ids: &BTreeSet<LetterId>) -> anyhow::Result<()> {
    let (mut moved, mut open) = (Instant::now(), ids.len());
    while moved.elapsed() < CLOSING + CLOSING * u32::try_from(ids.len() / 100_000).unwrap_or(0) {
        let began = Instant::now();
        match open_among(client, ids).map_or(open, |open| open.len()) {
            0 => {
                tracing::info!("closed {}", counted(ids.len()));
                return Ok(());
            }
            fewer if fewer < open => (moved, open) = (Instant::now(), fewer),
            _ => {}
        }
        thread::sleep(began.elapsed().max(Duration::from_millis(100)));
    }
    tracing::warn!("the outcome is in the log, but stays listed until an instance has read it: is `assent run` up?");
    Ok(())
}
