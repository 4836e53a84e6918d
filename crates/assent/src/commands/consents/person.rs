//! `assent explain` and `assent receipt`.

use std::path::PathBuf;

use anyhow::{Context as _, ensure};
use assent_codec::report::{self, DatasetNeeds, FullExplanation, Question};
use assent_core::{Subject, links::LinkedHistory};
use assent_cube::Cube;
use assent_stream::person::{Inquiry, Names};
use assent_view::View;

use super::{input::Input, now};
use crate::{commands::cubes::read_dsd, context::Context, output};

/// Show whether a person may be used, why, and their history
///
/// It reads files, or else the log on Kafka, also while the service runs. From Kafka it lists the datasets that hold
/// the person.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent explain 5 --policies examples/newsletter/policies.jsonl --consents examples/newsletter/consents.jsonl
  assent explain 10 http://data.example.com/user/10 --purpose newsletter
  assent explain 10 --as-of 2025-03-01 --known-at 2025-03-02 --json")]
pub struct Explain {
    #[command(flatten)]
    person: Person,
    /// Also show what a dataset with this DSD may hold of the person; several files are merged
    #[arg(long, value_name = "FILE")]
    dsd: Vec<PathBuf>,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

/// Print a person's consent receipt, as JSON-LD in the W3C Data Privacy Vocabulary
///
/// The controller's details come from the [controller] table of the configuration.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent receipt 10 > receipt.jsonld
  assent receipt 5 --policies examples/newsletter/policies.jsonl --consents examples/newsletter/consents.jsonl")]
pub struct Receipt {
    #[command(flatten)]
    person: Person,
}

#[derive(clap::Args)]
struct Person {
    /// The person, under each spelling that events use; all are judged together
    #[arg(required = true, value_name = "SUBJECT", value_parser = subject)]
    spellings: Vec<Subject<'static>>,
    /// Only this policy
    #[arg(long)]
    policy: Option<String>,
    /// Only this purpose
    #[arg(long)]
    purpose: Option<String>,
    /// Ask what was valid at this time [default: --known-at, or now]
    #[arg(long, value_name = "TIME")]
    as_of: Option<String>,
    /// Go only by what had arrived by this time; an event in a file arrived when it was registered
    #[arg(long, value_name = "TIME")]
    known_at: Option<String>,
    #[command(flatten)]
    input: Input,
}

pub(super) fn subject(text: &str) -> anyhow::Result<Subject<'static>> {
    Subject::new(text.to_owned()).context("a subject cannot be blank")
}

impl Person {
    /// On Kafka, with the other spellings that the datasets have.
    fn names(&self, context: &Context) -> anyhow::Result<Names> {
        let datasets = if self.input.is_kafka() { context.client()?.datasets()? } else { Vec::new() };
        Ok(Names::in_datasets(&self.spellings, &datasets))
    }

    fn ask(
        &self,
        context: &Context,
        names: &Names,
        answer: impl for<'a> FnOnce(&Question<'a>, &LinkedHistory<'a>, &View) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let as_of = self.input.times.time("--as-of", self.as_of.as_deref(), context)?;
        let known_at = self.input.times.time("--known-at", self.known_at.as_deref(), context)?;
        let topic =
            self.input.is_kafka().then(|| context.connection()).transpose()?.map(|kafka| kafka.consents_topic());
        let view = self.input.view(context, Some(&names.all()))?;
        let question = Question {
            as_of,
            known_at,
            policy: self.policy.as_deref(),
            purpose: self.purpose.as_deref(),
            topic: topic.as_deref(),
            ..Question::new(&self.spellings, now())
        };
        let history = names.history(&view, question.links_as_of())?;
        answer(&question, &history.with_routes(), &view)
    }
}

impl Explain {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = self.person.input.is_kafka().then(|| context.client()).transpose()?;
        let inquiry = client.as_ref().map(|client| Inquiry::new(client, &self.person.spellings)).transpose()?;
        let in_files = Names::in_datasets(&self.person.spellings, &[]);
        self.person.ask(context, inquiry.as_ref().map_or(&in_files, |own| &own.names), |question, history, view| {
            let mut report =
                FullExplanation::new(question, history, &view.voided_links(question.spellings)?, &view.policies());
            let mut datasets = Vec::new();
            if let Some(file) = self.dsd.first() {
                let cube = Cube::new(read_dsd(context, &self.dsd)?, &"explain".parse()?, &context.config().base_iri)?;
                let name = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
                datasets.push(DatasetNeeds::new(name, cube.policy().to_string(), cube.conditions().clone()));
            }
            if let Some((client, inquiry)) = client.as_ref().zip(inquiry.as_ref()) {
                (report.datasets, report.address_of) = (Some(inquiry.datasets()), inquiry.people_with_address());
                datasets.extend(client.datasets_with_conditions()?);
            }
            report.add_conditions(&datasets, question, history, &view.policies());
            if self.json { output::print_json(&report) } else { output::print(report.to_string()) }
        })
    }
}

impl Receipt {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        self.person.ask(context, &self.person.names(context)?, |question, history, view| {
            ensure!(!history.acts.is_empty() || history.reach.is_some(), "no event is on record for this person, so Assent knows nobody by that name: check the spelling, or give several");
            let controller = &context.config().controller;
            if !controller.is_named() {
                tracing::warn!("the receipt names no controller: set `name` under [controller] in the configuration");
            }
            output::print_json(&report::receipt_with_links(question, history, &view.policies(), controller))
        })
    }
}
