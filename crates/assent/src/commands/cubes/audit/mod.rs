//! `assent audit`.

mod dataset;
mod findings;

use std::{collections::BTreeMap, path::PathBuf, process::ExitCode};

use anyhow::{Context as _, ensure};
use assent_codec::files::DateOrder;
use assent_core::{Conditions, Name, Timestamp};
use assent_cube::{Component, Cube, DocumentFormat, PersonTemplate};
use serde::Serialize;

use self::{
    dataset::Dataset,
    findings::{Auditor, Finding, Lack},
};
use super::{by_reason, read_dsd, rules};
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
    /// The purpose that the dataset is to be used for; with several, all are needed
    #[arg(long)]
    purpose: Vec<String>,
    /// The column, or in a cube the property, with the time at which each row needed consent too
    #[arg(long, value_name = "NAME|IRI")]
    collected_at: Option<String>,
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
struct Report<'d> {
    policy: &'d str,
    purpose: &'d str,
    /// Unless they are just that purpose.
    #[serde(skip_serializing_if = "Conditions::is_plain")]
    conditions: Conditions,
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
        let purpose = dataset.conditions.purposes.first().with_context(|| lacking("purpose"))?;
        let mut conditions = dataset.conditions.clone();
        let is_empty = |column: &mut String| {
            !dataset.in_header.contains(column)
                && !dataset.rows.iter().flat_map(|row| &row.values).any(|(own, _)| own == column)
        };
        if let Some(column) = conditions.collected_at.take_if(is_empty).filter(|_| !dataset.rows.is_empty()) {
            ensure!(self.collected_at.is_none(), "no row has a value for {column:?}: see --collected-at");
            tracing::warn!(
                "the file does not hold the time of collection ({column}), so only present consent is checked"
            );
        }

        let view = self.input.view(context, None)?;
        let rules = rules(&view.policies(), Name::new(policy), &conditions, as_of)?;
        let template = self.person_template.as_ref().or(dataset.template.as_ref());
        let (zone, day_first) =
            (self.input.times.zone(context), self.input.times.date_order.map(|order| order == DateOrder::DayFirst));
        let without_consent =
            Auditor { dataset: &dataset, template, view: &view, rules: &rules, zone, day_first }.findings()?;
        let report = Report {
            policy,
            purpose,
            conditions,
            as_of: rules.first().time(),
            rows: dataset.rows.len(),
            without_consent,
        };
        match self.format {
            Format::Text => output::print(report.table())?,
            Format::Json => output::print_json(&report)?,
        }
        Ok(report.conclude())
    }

    fn read(&self, cube: Option<&Cube>) -> anyhow::Result<Dataset> {
        let structure = cube.map(Cube::structure);
        let person = structure.as_ref().and_then(|all| all.components.iter().find(|one| one.key == all.person));
        let complete = |own: Conditions, name: fn(&Component) -> &String| {
            let mut conditions = cube.map_or(own, |cube| dataset::conditions_of(cube, name));
            conditions.collected_at = self.collected_at.clone().or(conditions.collected_at);
            if !self.purpose.is_empty() {
                conditions.purposes.clone_from(&self.purpose);
            }
            conditions
        };
        let dataset = match dataset::format(&self.dataset)? {
            DocumentFormat::Csv => {
                let column = self.person_column.as_ref().or(person.map(|person| &person.key));
                let column = column.context("name its person column with --person-column")?;
                Dataset::read_table(&self.dataset, column, complete(Conditions::default(), |one| &one.key))?
            }
            format => {
                ensure!(self.person_column.is_none(), "it is a cube, which has no columns: see --person-property");
                let property = self.person_property.as_ref().or(person.map(|person| &person.property));
                Dataset::read_cube(&self.dataset, format, property.cloned(), |own| complete(own, |one| &one.property))?
            }
        };
        Ok(cube.into_iter().fold(dataset, Dataset::described_by))
    }
}

impl Report<'_> {
    fn table(&self) -> String {
        if self.without_consent.is_empty() {
            return String::new();
        }
        let mut table = Table::new(&["ROW", "SUBJECT", "REASON", "SINCE", "WHY"]);
        for Finding { row, subject, lack: Lack { reason, sentence, since, purpose, column, crossing } } in
            &self.without_consent
        {
            let why =
                crossing.as_ref().map_or_else(|| sentence.to_string(), |crossing| format!("{sentence}: {crossing}"));
            let about = purpose
                .map(|purpose| format!(" (for {purpose})"))
                .into_iter()
                .chain(column.map(|column| format!(", so {column} must be empty")));
            let why = why + &about.collect::<String>();
            table.row(&[row, subject, reason, &since.map(|time| time.to_string()).unwrap_or_default(), &why]);
        }
        table.render()
    }

    fn conclude(&self) -> ExitCode {
        let (rows, purpose) = (self.rows, self.conditions.to_string());
        if self.without_consent.is_empty() {
            tracing::info!("all {rows} rows have valid consent for {purpose:?}");
            return ExitCode::SUCCESS;
        }
        let mut counts = BTreeMap::new();
        self.without_consent.iter().for_each(|finding| *counts.entry(finding.lack.reason).or_default() += 1);
        let lacking = self.without_consent.len();
        tracing::warn!("{lacking} of {rows} rows lack valid consent for {purpose:?}: {}", by_reason(counts));
        ExitCode::from(ROWS_WITHOUT_CONSENT)
    }
}
