//! `assent request` and `assent cancel`.

use std::{
    path::PathBuf,
    thread,
    time::{Duration, Instant, SystemTime},
};

use anyhow::{Context as _, bail, ensure};
use assent_core::{Action, DatasetName, DatasetRequest, Lean, TableFormat, Timestamp, ValueFormat};
use assent_cube::{Cube, Dsd};
use assent_stream::{
    State, StreamError,
    client::{Client, DatasetSummary},
};
use clap::error::ErrorKind;

use super::{datasets, dry_run};
use crate::{
    commands::{consents::input::Input, cubes::read_dsd},
    context::Context,
    output,
    table::printable,
};

/// An instance takes up a request well within this time.
const SUSPICIOUS_SILENCE: Duration = Duration::from_secs(15);

/// Ask for a live dataset, or replace the request for one
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent request newsletter --dsd examples/newsletter/newsletter.ttl --wait
  assent request newsletter --dsd newsletter.ttl --dry-run --source customers=customers.csv",
    mut_group("events", |group| group.requires("dry_run")),
    mut_arg("time_zone", |flag| flag.requires("dry_run")),
    mut_arg("date_order", |flag| flag.requires("dry_run")))]
pub struct Request {
    /// The dataset, which becomes the topic PREFIX.dataset.NAME
    name: DatasetName,
    /// The annotated structure definition, in Turtle; several files are merged
    #[arg(long, required = true, value_name = "FILE")]
    dsd: Vec<PathBuf>,
    /// How observations are written: jsonld, ntriples or avro; for a Kafka Connect sink, connect-json or connect-avro
    #[arg(long, default_value = "jsonld", value_parser = TableFormat::parse_any)]
    format: (ValueFormat, Option<TableFormat>),
    /// A source in the service's configuration [default: the DSD's table name]. A dry run also takes NAME=FILE|URL
    #[arg(long, value_name = "NAME")]
    source: Option<String>,
    /// When the dataset is emptied again
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    #[command(flatten)]
    waiting: Waiting,
    /// Send nothing, and say who the person is, how many rows would be in, and why the others would not
    #[arg(long, conflicts_with = "wait")]
    dry_run: bool,
    #[command(flatten, next_help_heading = "Files of events, for a dry run")]
    input: Input,
}

/// Take back every row of a dataset
#[derive(clap::Args)]
#[command(after_help = "Example:\n  assent cancel newsletter --wait")]
pub struct Cancel {
    name: DatasetName,
    #[command(flatten)]
    waiting: Waiting,
}

#[derive(clap::Args)]
struct Waiting {
    /// Return once it is done on every partition, and fail if the dataset does
    #[arg(long)]
    wait: bool,
    /// How long to wait at most
    #[arg(long, default_value = "30m", value_name = "DURATION", requires = "wait")]
    timeout: humantime::Duration,
}

impl Request {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let until = self.until.as_deref().map(|text| Timestamp::parse(text, context.config().time_zone, Lean::Early));
        let until = until.transpose().context("--until")?;
        if let Some(until) = until {
            ensure!(until > SystemTime::now().into(), "--until {until} has passed: to empty a dataset, cancel it");
        }
        let source = self.source.as_deref().filter(|_| !self.dry_run).map(source_name).transpose();
        let source = source.unwrap_or_else(|cause| {
            clap::Error::raw(ErrorKind::ValueValidation, format!("--source: {cause}\n")).exit()
        });
        let (dsd, cube) = self.checked_dsd(context)?;
        if self.dry_run {
            return dry_run::run(cube, self.source.as_deref(), &self.input, context);
        }
        let (client, (format, table)) = (context.client()?, self.format);
        if let Some(objection) = client.objection_to_format(&self.name, table)? {
            bail!(objection);
        }
        let request = DatasetRequest { source, format, until, ..DatasetRequest::publish(self.name, dsd) };
        self.waiting.send(&client, (&request, table), context)?;
        tracing::info!("the person of a row is {}", cube.person_spellings());
        Ok(())
    }

    /// A bad request would empty the dataset that it replaces, so it is not sent.
    fn checked_dsd(&self, context: &Context) -> anyhow::Result<(String, Cube)> {
        let dsd = read_dsd(context, &self.dsd)?;
        let text = if let [only] = &self.dsd[..] { context.read_text(only)? } else { dsd.to_turtle() };
        let cube = Cube::new(
            Dsd::parse(&[&text])?.with_zone(context.config().time_zone),
            &self.name,
            &context.config().base_iri,
        )?;
        // Only the service needs the secret, so a requester who lacks it is not refused.
        let cube = cube.clone().with_secret(context.config().service.secret()?).unwrap_or(cube);
        let cube = self.format.1.into_iter().try_fold(cube, Cube::into_table)?;
        let untyped = cube.untyped_components();
        if self.format.1.is_some() && !untyped.is_empty() {
            tracing::warn!("these columns will be text, since they have no rr:datatype: {}", untyped.join(", "));
        }
        ensure!(
            self.source.is_some() || cube.default_source().is_some(),
            "the DSD has a query and no table name, so it does not tell its source: name one with --source"
        );
        Ok((text, cube))
    }
}

impl Cancel {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = context.client()?;
        // With a typo in the name, the real dataset would stay up while all seems well.
        datasets::find(&client, &self.name)?;
        self.waiting.send(&client, (&DatasetRequest::cancel(self.name), None), context)
    }
}

impl Waiting {
    fn send(
        &self,
        client: &Client,
        (request, table): (&DatasetRequest, Option<TableFormat>),
        context: &Context,
    ) -> anyhow::Result<()> {
        let offset = table
            .map_or_else(|| client.send_request(request), |format| client.send_table_request(request, format))?
            .offset;
        if !self.wait {
            tracing::info!("the request is sent; `assent datasets {}` shows its state", request.dataset);
            return Ok(());
        }
        let summary = self.outcome(client, request, offset, context)?;
        output::print(datasets::describe(&summary))
    }

    fn outcome(
        &self,
        client: &Client,
        request: &DatasetRequest,
        offset: i64,
        context: &Context,
    ) -> anyhow::Result<DatasetSummary> {
        let (name, began) = (&request.dataset, Instant::now());
        let progress = context.progress(&format!("waiting for {name}:"), None);
        progress.set_message("observations");
        let mut reported = None;
        loop {
            let obstacle = match client.dataset(name) {
                Ok(Some(summary)) if is_done(&summary, request.action, offset)? => return Ok(summary),
                Ok(Some(summary)) if summary.answered && summary.request_offset == offset => {
                    progress.set_position(summary.observations);
                    let cause = summary.error.or(summary.warning).unwrap_or_default();
                    (summary.state == State::Stale).then(|| format!("{name} is STALE: {}", printable(&cause)))
                }
                Ok(_) => (began.elapsed() > SUSPICIOUS_SILENCE.min(*self.timeout)).then(|| {
                    "no instance has taken up the request: is `assent run` up, with the same --topic-prefix?".into()
                }),
                Err(StreamError::Unavailable(outage)) => Some(outage),
                Err(error) => return Err(error.into()),
            };
            if began.elapsed() > *self.timeout {
                let cause = obstacle.unwrap_or_else(|| format!("{name} is not done yet"));
                bail!("gave up waiting after {}, but the request stands: {cause}", self.timeout);
            }
            if let Some(obstacle) = obstacle.as_ref().filter(|_| obstacle != reported) {
                tracing::warn!("{obstacle}");
            }
            reported = obstacle;
            thread::sleep(Duration::from_millis(50));
        }
    }
}

fn is_done(summary: &DatasetSummary, action: Action, offset: i64) -> anyhow::Result<bool> {
    let name = &summary.dataset;
    ensure!(summary.request_offset <= offset, "a later request for {name} has replaced this one");
    match (summary.state, action) {
        _ if summary.request_offset < offset => Ok(false),
        (State::Failed, _) => bail!("{name} has FAILED: {}", printable(summary.error.as_deref().unwrap_or_default())),
        (State::Cancelled, Action::Publish) => bail!("the request for {name} has run out"),
        (State::Ready, Action::Publish) | (State::Cancelled, Action::Cancel) => Ok(true),
        _ => Ok(false),
    }
}

fn source_name(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() || text.contains(['=', '/', '\\', ':']) {
        return Err("a request carries only a source's name; `assent run --source NAME=FILE|URL` says where it is");
    }
    Ok(text.trim().to_owned())
}
