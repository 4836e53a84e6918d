//! `assent send`.

use std::path::PathBuf;

use anyhow::ensure;
use assent_codec::{
    encode,
    files::{EventFile, FileError},
    report::Impact,
};
use assent_core::{ConsentEvent, Policies, Status, Timestamp};
use assent_stream::client::{BulkSender, Client, Input};
use assent_view::View;

use super::{
    impact,
    input::{TimeFlags, add_links, add_noes, read_policies, warn_of_guesses},
    now, send_imports,
};
use crate::context::Context;

/// How far this machine's clock may be ahead of the broker's.
const CLOCK_SKEW_MILLIS: i64 = 60_000;

/// Send policy revisions, consent events or link events from files to Kafka
///
/// Every file is checked to its end before anything is sent. `send consents` also sends the policies of an RDF file.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent send policies examples/newsletter/policies.jsonl
  assent send consents export.csv --time-zone Europe/Berlin --date-order dmy
  assent send consents knowledge-base.ttl --encoding avro
  assent send links examples/links/links.csv
  assent send --import signup --dry-run")]
pub struct Send {
    #[arg(default_value = "consents", hide_default_value = true)]
    what: What,
    /// JSON, CSV, xlsx, Parquet, Avro or RDF; - is standard input
    #[arg(required_unless_present = "import", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Also send what this import of the configuration finds in its file or table; may be repeated
    #[arg(long, value_name = "NAME")]
    import: Vec<String>,
    /// How the records are written
    #[arg(long, value_enum, default_value_t)]
    encoding: Encoding,
    /// Check the files and send nothing. For an import, print its events. For policies, say how many people each purpose and dataset would lose, and when
    #[arg(long)]
    dry_run: bool,
    /// Print what a dry run of policies finds as JSON
    #[arg(long, requires = "dry_run")]
    json: bool,
    #[command(flatten)]
    times: TimeFlags,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum What {
    Policies,
    Consents,
    Links,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub(super) enum Encoding {
    #[default]
    Json,
    /// Single-object encoding, which needs no registry
    Avro,
}

#[derive(Default)]
struct Tally {
    events: u64,
    past_noes: u64,
    in_future: u64,
    future_grants: u64,
}

impl Send {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let files = self.times.open(&self.files, context)?;
        if self.import.is_empty() {
            return self.send_files(&files, context);
        }
        let add_files = |view: &View| match self.what {
            What::Consents => add_noes(view, &files),
            What::Links => add_links(view, &files, context).map(drop),
            What::Policies => Ok(()),
        };
        let send_imports =
            send_imports::prepare(&self.import, (self.times.zone(context), self.dry_run), add_files, context)?;
        if !files.is_empty() {
            self.send_files(&files, context)?;
        }
        send_imports()
    }

    fn send_files(&self, files: &[EventFile], context: &Context) -> anyhow::Result<()> {
        if self.what == What::Links {
            return super::send_links::send(files, self.encoding, self.dry_run, context);
        }
        let policies =
            read_policies(files.iter().filter(|file| self.what == What::Policies || file.is_knowledge_base()))?;
        let consents = if self.what == What::Consents { files } else { &[] };
        let now = now();
        let tally = check(consents, now, context)?;
        let counts = format!(
            "{} policy revisions and {} consent events",
            policies.iter().flatten().count(),
            tally.events - tally.future_grants
        );
        if tally.in_future > 0 {
            tracing::warn!(
                "noes that are dated in the future: {}. They count as of now: is --time-zone right?",
                tally.in_future
            );
        }
        if tally.future_grants > 0 {
            tracing::warn!(
                "grants that are dated in the future: {}. They are left out, since the log would count them as of now: \
                 is --time-zone right? If so, send them when their time has come",
                tally.future_grants
            );
        }
        if self.dry_run {
            tracing::info!("checked {counts}; nothing was sent");
            // The files can be checked with no cluster, and with no right to read the log.
            return match (self.what == What::Policies).then(|| impact_of(&policies, now, context)) {
                Some(Ok(changes)) => impact::print(&changes, now, self.json),
                Some(Err(error)) if self.json => Err(error),
                Some(Err(error)) => {
                    tracing::warn!("cannot tell whom they would take out: {error}");
                    Ok(())
                }
                None => Ok(()),
            };
        }
        let client = context.client()?;
        self.encoding.send_policies(&client, &policies)?;
        if tally.events > 0 {
            self.send_consents(&client, consents, &tally, now, context)?;
        }
        tracing::info!("sent {counts}");
        Ok(())
    }

    /// Past noes go first, so that neither a running service nor an interrupted send publishes an old, withdrawn yes.
    fn send_consents(
        &self,
        client: &Client,
        files: &[EventFile],
        tally: &Tally,
        now: Timestamp,
        context: &Context,
    ) -> anyhow::Result<()> {
        let bar = context.progress("Sending", Some(tally.events));
        for (past_noes, count) in [(true, tally.past_noes), (false, tally.events - tally.past_noes)] {
            if count == 0 {
                continue;
            }
            let mut sender = client.bulk(Input::Consents)?;
            let mut send = |event: &ConsentEvent<'_>| {
                if is_past_no(event, now) != past_noes {
                    return Ok(());
                }
                bar.inc(1);
                if is_future_grant(event, now) {
                    return Ok(());
                }
                // The log would date future events by their arrival, and so by their order. On one date, a no wins.
                let registered_on = event.registered_on.min(now);
                self.encoding.send_consent(&mut sender, &ConsentEvent { registered_on, ..event.clone() })
            };
            files.iter().try_for_each(|file| file.consents(&|_| (), &mut send))?;
            sender.finish()?;
        }
        bar.finish_and_clear();
        Ok(())
    }
}

fn impact_of(revisions: &Policies, now: Timestamp, context: &Context) -> anyhow::Result<Impact> {
    let (client, connection) = (context.client()?, context.connection()?);
    ensure!(client.answers_for(&connection.policies_topic()), "no log was found at {}", connection.brokers());
    let view = context.replay(None)?;
    let mut after = Policies::clone(&view.policies());
    for version in revisions.iter().flatten() {
        if let Err(conflict) = after.add(version.revision.clone(), Some(now)) {
            tracing::warn!("this would become a dead letter, unless you void the one in the log first: {conflict}");
        }
    }
    Ok(assent_stream::impact(&view, &client, &after, now)?)
}

fn check(files: &[EventFile], now: Timestamp, context: &Context) -> Result<Tally, FileError> {
    let bar = context.progress_in_bytes("Checking", Some(files.iter().map(EventFile::bytes).sum()));
    let mut tally = Tally::default();
    let mut count = |event: &ConsentEvent<'_>| {
        tally.events += 1;
        tally.past_noes += u64::from(is_past_no(event, now));
        tally.in_future += u64::from(event.status != Status::Given && is_future(event, now));
        tally.future_grants += u64::from(is_future_grant(event, now));
        Ok(())
    };
    let outcome = files.iter().try_for_each(|file| file.consents(&|bytes| bar.inc(bytes), &mut count));
    bar.finish_and_clear();
    warn_of_guesses(files);
    outcome.map(|()| tally)
}

fn is_future(event: &ConsentEvent<'_>, now: Timestamp) -> bool {
    event.registered_on.millis() > now.millis() + CLOCK_SKEW_MILLIS
}

/// `build` does not count it yet. In the log it would, and would outvote a withdrawal that is dated truly.
fn is_future_grant(event: &ConsentEvent<'_>, now: Timestamp) -> bool {
    event.status == Status::Given && event.registered_on > now
}

fn is_past_no(event: &ConsentEvent<'_>, now: Timestamp) -> bool {
    event.status != Status::Given && event.registered_on.millis() < now.millis() - CLOCK_SKEW_MILLIS
}

impl Encoding {
    pub fn send_consent(self, sender: &mut BulkSender, event: &ConsentEvent<'_>) -> anyhow::Result<()> {
        let value = match self {
            Self::Json => encode::consent_json(event),
            Self::Avro => encode::consent_avro(event),
        };
        Ok(sender.send(event.subject.as_str().as_bytes(), &value)?)
    }

    /// The latest version of each policy goes first, so that no superseded one is in force for a moment.
    pub fn send_policies(self, client: &Client, policies: &Policies) -> anyhow::Result<()> {
        if policies.iter().next().is_none() {
            return Ok(());
        }
        let mut sender = client.bulk(Input::Policies)?;
        for version in policies.iter().flat_map(|versions| versions.iter().rev()) {
            let value = match self {
                Self::Json => encode::policy_json(&version.revision),
                Self::Avro => encode::policy_avro(&version.revision),
            };
            sender.send(version.revision.policy.as_bytes(), &value)?;
        }
        sender.finish()?;
        Ok(())
    }
}
