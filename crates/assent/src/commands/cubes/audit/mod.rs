//! `assent audit`.

mod dataset;

use std::{collections::BTreeMap, path::PathBuf, process::ExitCode};

use anyhow::{Context as _, ensure};
use assent_codec::report::{Crossing, because};
use assent_core::{Decision, Name, Reason, Rule, Subject, Timestamp};
use assent_cube::{Cube, DocumentFormat, PersonTemplate};
use assent_view::{LinkQuestion, View};
use serde::Serialize;

use self::dataset::Dataset;
use super::{LONG_HISTORY, by_reason, read_dsd, rule};
use crate::{commands::consents::input::Input, context::Context, output, table::Table};

/// Other failures exit with 1, and wrong flags with 2.
const ROWS_WITHOUT_CONSENT: u8 = 3;

/// List the rows of a dataset that lack valid consent, before it is used
///
/// The exit status is 0 if there are none, and 3 if there are any. A cube that Assent made names its own policy,
/// purpose and person. For any other file, give them with --dsd or with the flags.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent audit newsletter.ttl
  assent audit customers.csv --person-column id --policy shop --purpose newsletter \\
      --policies policies.jsonl --consents consents.jsonl")]
pub struct Audit {
    /// A cube in Turtle, N-Triples or JSON-LD, or a CSV table
    #[arg(value_name = "FILE")]
    dataset: PathBuf,
    /// The column of a CSV table that names the person
    #[arg(long, value_name = "NAME", conflicts_with = "person_property")]
    person_column: Option<String>,
    /// The dimension of a cube that names the person [default: as its structure says, or dct:identifier]
    #[arg(long, value_name = "IRI")]
    person_property: Option<String>,
    /// How a person's term is made from their bare value, as in http://data.example.com/user/{id}, so that events
    /// under either count [default: as the DSD or the cube's mapping says]
    #[arg(long, value_name = "TEMPLATE")]
    person_template: Option<PersonTemplate>,
    /// The policy to judge by
    #[arg(long)]
    policy: Option<String>,
    /// The purpose that the dataset is to be used for
    #[arg(long)]
    purpose: Option<String>,
    /// Take the policy, the purpose and the person from this annotated DSD; several files are merged
    #[arg(long, value_name = "FILE")]
    dsd: Vec<PathBuf>,
    /// Decide for this time, past or future [default: now]
    #[arg(long, value_name = "TIME")]
    as_of: Option<String>,
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    input: Input,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    Json,
}

#[derive(Serialize)]
struct Finding<'d> {
    row: &'d str,
    subject: &'d str,
    reason: &'static str,
    #[serde(skip)]
    sentence: &'static str,
    /// When the deciding event took place, or when the consent ran out.
    since: Option<Timestamp>,
    #[serde(flatten)]
    crossing: Option<Crossing>,
}

#[derive(Serialize)]
struct Report<'d> {
    policy: &'d str,
    purpose: &'d str,
    as_of: Timestamp,
    rows: usize,
    without_consent: Vec<Finding<'d>>,
}

impl Audit {
    pub fn run(self, context: &Context) -> anyhow::Result<ExitCode> {
        let as_of = self.input.times.time("--as-of", self.as_of.as_deref(), context)?;
        let dsd = (!self.dsd.is_empty()).then(|| read_dsd(context, &self.dsd)).transpose()?;
        let cube =
            dsd.map(|dsd| anyhow::Ok(Cube::new(dsd, &"audit".parse()?, &context.config().base_iri)?)).transpose()?;
        let dataset = self.read(cube.as_ref()).with_context(|| self.dataset.display().to_string())?;
        let lacking = |what| format!("the dataset does not say which {what} it is for: give --{what} or --dsd");
        let policy = self.policy.as_ref().or(dataset.policy.as_ref()).with_context(|| lacking("policy"))?;
        let purpose = self.purpose.as_ref().or(dataset.purpose.as_ref()).with_context(|| lacking("purpose"))?;

        let view = self.input.view(context, None)?;
        let rule = rule(&view.policies(), Name::new(policy), Name::new(purpose), as_of)?;
        let template = self.person_template.as_ref().or(dataset.template.as_ref());
        let without_consent = findings(&dataset, template, &view, &rule)?;
        let report = Report { policy, purpose, as_of: rule.time(), rows: dataset.rows.len(), without_consent };
        match self.format {
            Format::Text => output::print(report.table())?,
            Format::Json => output::print_json(&report)?,
        }
        Ok(report.conclude())
    }

    fn read(&self, cube: Option<&Cube>) -> anyhow::Result<Dataset> {
        let structure = cube.map(Cube::structure);
        let person = structure.as_ref().and_then(|all| all.components.iter().find(|one| one.key == all.person));
        let dataset = match dataset::format(&self.dataset)? {
            DocumentFormat::Csv => {
                let column = self.person_column.as_ref().or(person.map(|person| &person.key));
                Dataset::read_table(&self.dataset, column.context("name its person column with --person-column")?)?
            }
            format => {
                ensure!(self.person_column.is_none(), "it is a cube, which has no columns: see --person-property");
                let property = self.person_property.as_ref().or(person.map(|person| &person.property));
                Dataset::read_cube(&self.dataset, format, property.cloned())?
            }
        };
        Ok(cube.into_iter().fold(dataset, Dataset::described_by))
    }
}

/// One finding for each row that names nobody, or anybody without consent.
fn findings<'d>(
    dataset: &'d Dataset,
    template: Option<&PersonTemplate>,
    view: &View,
    rule: &Rule,
) -> anyhow::Result<Vec<Finding<'d>>> {
    let (mut findings, mut knows_anybody, mut long_histories) = (Vec::new(), false, BTreeMap::new());
    let policies = view.policies();
    for dataset::Row { place: row, names, addresses } in &dataset.rows {
        let nobody = Finding {
            row,
            subject: "",
            reason: "no_person",
            sentence: "the row names nobody",
            since: None,
            crossing: None,
        };
        if names.is_empty() || names.iter().any(|name| Subject::new(name.as_str()).is_none()) {
            findings.push(nobody);
            continue;
        }
        for subject in names {
            let (reason, sentence, since, crossing) = match long_histories.get(&(subject, addresses)) {
                Some(known) => Clone::clone(known),
                None => {
                    let own = || Subject::new(subject.clone()).into_iter().collect();
                    let spellings = template.map_or_else(own, |template| template.spellings(subject));
                    let other_spelling = |name: &Subject<'_>| template?.other_spelling(name);
                    let question =
                        LinkQuestion { as_of: rule.as_of(), policies: &policies, other_spelling: &other_spelling };
                    let history = view.history_of_row(&spellings, addresses, question)?;
                    let history = history.with_routes();
                    let acts = &history.acts;
                    let Decision { reason, ends, by, .. } = rule.decide(acts);
                    let since = ends.filter(|&end| end <= rule.time()).or(by.map(|act| act.at));
                    knows_anybody |= !acts.is_empty();
                    let sentence = if reason == Reason::Held { because(reason, acts) } else { reason.sentence() };
                    let found = (reason, sentence, since, by.and_then(|act| Crossing::of(&act, &history)));
                    long_histories.extend((acts.len() > LONG_HISTORY).then(|| ((subject, addresses), found.clone())));
                    found
                }
            };
            if reason != Reason::Given {
                findings.push(Finding { row, subject, reason: reason.as_str(), sentence, since, crossing });
                break;
            }
        }
    }
    if !knows_anybody && !dataset.rows.is_empty() {
        tracing::warn!(
            "the dataset has rows but no known person, which is nearly always a spelling mismatch: \
             compare its people with the events' `subject`, and see --person-template"
        );
    }
    Ok(findings)
}

impl Report<'_> {
    fn table(&self) -> String {
        if self.without_consent.is_empty() {
            return String::new();
        }
        let mut table = Table::new(&["ROW", "SUBJECT", "REASON", "SINCE", "WHY"]);
        for Finding { row, subject, reason, sentence, since, crossing } in &self.without_consent {
            let why =
                crossing.as_ref().map_or_else(|| sentence.to_string(), |crossing| format!("{sentence}: {crossing}"));
            table.row(&[row, subject, reason, &since.map(|time| time.to_string()).unwrap_or_default(), &why]);
        }
        table.render()
    }

    fn conclude(&self) -> ExitCode {
        let Self { rows, purpose, .. } = self;
        if self.without_consent.is_empty() {
            tracing::info!("all {rows} rows have valid consent for {purpose:?}");
            return ExitCode::SUCCESS;
        }
        let mut counts = BTreeMap::new();
        self.without_consent.iter().for_each(|finding| *counts.entry(finding.reason).or_default() += 1);
        let lacking = self.without_consent.len();
        tracing::warn!("{lacking} of {rows} rows lack valid consent for {purpose:?}: {}", by_reason(counts));
        ExitCode::from(ROWS_WITHOUT_CONSENT)
    }
}
