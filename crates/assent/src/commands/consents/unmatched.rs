//! `assent unmatched`.

use std::path::PathBuf;

use anyhow::anyhow;
use assent_codec::report::UnmatchedPage;
use assent_core::Subject;
use assent_cube::{Cube, DEFAULT_BASE_IRI, PersonTemplate};
use assent_stream::client::DatasetSummary;

use super::input::Input;
use crate::{commands::cubes::read_dsd, context::Context, output, table::Table};

/// List the withdrawals and refusals that reach nobody, and why
///
/// Its person has no consent on record, its policy or purpose is undefined, or it is dated before the policy began.
/// A no under an address is listed too, although it does take back the rows that publish that address.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent unmatched
  assent unmatched --policies examples/newsletter/policies.jsonl --consents examples/newsletter/consents.jsonl --json")]
pub struct Unmatched {
    /// The most to list
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Go on where the page before ended
    #[arg(long, value_name = "NEXT")]
    after: Option<String>,
    /// Take an id and the IRI that this DSD makes of it for one person [default: on Kafka, as the datasets do]
    #[arg(long, value_name = "FILE")]
    dsd: Vec<PathBuf>,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    input: Input,
}

impl Unmatched {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let mut page =
            UnmatchedPage::new(self.after.as_deref(), self.limit as usize).map_err(|cause| anyhow!(cause))?;
        let view = self.input.view(context, None)?;
        let templates = self.templates(context)?;
        let spellings = |subject: &Subject<'_>| {
            templates.iter().flat_map(|template| template.spellings(subject.as_str())).collect()
        };
        view.for_each_unmatched(spellings, |subject, no, cause| page.add(subject, no, cause))?;
        let page = page.finish();
        if self.json {
            return output::print_json(&page);
        }
        if page.total == 0 {
            tracing::info!("every no has reached somebody");
            return Ok(());
        }
        let mut table = Table::new(&["SUBJECT", "STATUS", "POLICY", "PURPOSE", "REGISTERED ON", "CAUSE"]);
        for no in &page.unmatched {
            let [policy, purpose] = [&no.policy, &no.purpose].map(|name| name.as_deref().unwrap_or("-"));
            table.row(&[&no.subject, &no.status, &policy, &purpose, &no.registered_on, &no.cause.as_str()]);
        }
        output::print(table.render())?;
        for (cause, count) in &page.by_cause {
            tracing::info!("{count} {}: {}", cause.as_str(), cause.sentence());
        }
        page.next.iter().for_each(|next| tracing::info!("there are more: go on with --after {next}"));
        Ok(())
    }

    fn templates(&self, context: &Context) -> anyhow::Result<Vec<PersonTemplate>> {
        if !self.dsd.is_empty() {
            let cube = Cube::new(read_dsd(context, &self.dsd)?, &"unmatched".parse()?, DEFAULT_BASE_IRI)?;
            return Ok(Vec::from_iter(cube.person_template()));
        }
        let datasets = if self.input.is_kafka() { context.client()?.datasets()? } else { Vec::new() };
        Ok(datasets.iter().filter_map(DatasetSummary::person_template).collect())
    }
}
