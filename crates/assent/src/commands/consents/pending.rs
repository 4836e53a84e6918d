//! `assent pending`.

use std::{io::Write, path::PathBuf};

use anyhow::ensure;
use assent_codec::report::{Finding, Question, Search, Wanted};
use assent_cube::starts_formula;
use assent_view::LinkQuestion;
use serde::Serialize;

use super::{input::Input, now};
use crate::{context::Context, output::Output, table::Table};

/// List who has yet to consent to the current revision, or whose consent ends soon
///
/// By default it lists those who agreed to an earlier version of a policy and have not answered the one in force.
/// Those who have withdrawn or refused since are not listed.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent pending --policy shop
  assent pending --ends-within 30 --purpose newsletter --format csv -o remind.csv")]
pub struct Pending {
    /// List instead whose consent ends within so many days, by its own end or by a coming revision
    #[arg(long, value_name = "DAYS")]
    ends_within: Option<u32>,
    /// Only this policy
    #[arg(long)]
    policy: Option<String>,
    /// Only this purpose
    #[arg(long)]
    purpose: Option<String>,
    /// Ask about this time, past or future [default: now]
    #[arg(long, value_name = "TIME")]
    as_of: Option<String>,
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    /// Write to this file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    input: Input,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    Csv,
    Json,
}

#[derive(Serialize)]
struct Entry<'s> {
    subject: String,
    #[serde(flatten)]
    finding: Finding<'s>,
}

const COLUMNS: [&str; 7] = ["subject", "policy", "version", "purpose", "reason", "given_on", "ends"];

impl Pending {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let as_of = self.input.times.time("--as-of", self.as_of.as_deref(), context)?;
        let view = self.input.view(context, None)?;
        let policies = view.policies();
        let (policy, purpose) = (self.policy.as_deref(), self.purpose.as_deref());
        let question = Question { as_of, policy, purpose, ..Question::new(&[], now()) };
        let wanted = self.ends_within.map_or(Wanted::Reconsent, |days| Wanted::Ending { days });
        let search = Search::new(&question, &policies, wanted);
        ensure!(!search.is_empty(), "no policy in force matches: check --policy, --purpose and --as-of");

        let mut entries = Vec::new();
        view.for_each_history([LinkQuestion::new(question.links_as_of(), &policies)], |subject, [history]| {
            // A person with several names is asked once, under the one that they said yes under.
            let is_own_yes = |time| history.first_with_yes_at(time).is_none_or(|name| name == subject);
            let findings = search.findings(&history.acts).into_iter().filter(|finding| is_own_yes(finding.given_on));
            entries.extend(findings.map(|finding| Entry { subject: subject.to_string(), finding }));
        })?;
        entries.sort_by(|a, b| (a.finding.ends, &a.subject).cmp(&(b.finding.ends, &b.subject)));
        if entries.is_empty() {
            tracing::info!("nobody needs to be asked");
        }
        let mut output = Output::create(self.output.as_deref())?;
        self.format.write(&entries, &mut output)?;
        output.finish()
    }
}

impl Format {
    fn write(self, entries: &[Entry<'_>], output: &mut Output) -> anyhow::Result<()> {
        match self {
            Self::Json => {
                serde_json::to_writer_pretty(&mut *output, entries)?;
                writeln!(output)?;
            }
            Self::Csv => {
                let mut csv = csv::Writer::from_writer(output);
                csv.write_record(COLUMNS)?;
                entries.iter().try_for_each(|entry| csv.write_record(entry.cells().map(defused)))?;
                csv.flush()?;
            }
            Self::Text => {
                let mut table = Table::new(&["SUBJECT", "POLICY", "VERSION", "PURPOSE", "REASON", "GIVEN ON", "ENDS"]);
                for cells in entries.iter().map(Entry::cells) {
                    table.row(&cells.each_ref().map(|cell| cell as _));
                }
                output.write_all(table.render().as_bytes())?;
            }
        }
        Ok(())
    }
}

impl Entry<'_> {
    fn cells(&self) -> [String; 7] {
        let Finding { policy, version, purpose, reason, given_on, ends } = self.finding;
        let ends = ends.map(|ends| ends.to_string()).unwrap_or_default();
        [&self.subject, policy, version, purpose, reason.as_str(), &given_on.to_string(), &ends].map(str::to_owned)
    }
}

/// A spreadsheet would run a cell that starts like a formula, and may start a new cell after a semicolon or a tab.
fn defused(cell: String) -> String {
    cell.split_inclusive([';', '\t', '\r', '\n'])
        .flat_map(|part| [if starts_formula(part) { "'" } else { "" }, part])
        .collect()
}
