//! `assent links`.

use std::{collections::BTreeSet, path::PathBuf};

use assent_core::{SkippedLinks, links::Excess};
use assent_view::View;
use serde::Serialize;

use super::input::{TimeFlags, add_links};
use crate::{context::Context, output, table::Table};

/// List the links that are not followed: those with a placeholder, and those past a bound
///
/// Everyone whose links are past a bound is held out of all datasets, until `assent void links` takes the wrong ones back or
/// `link_placeholders` names the identifier. `assent explain` shows one person's links.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent links
  assent links --links examples/links/links.csv --json")]
pub struct Links {
    /// Link events in JSON, CSV, xlsx, Parquet or Avro; may be repeated. Without this flag, the log on Kafka is read
    #[arg(long, value_name = "FILE")]
    links: Vec<PathBuf>,
    /// The most names to list
    #[arg(long, default_value_t = 100)]
    limit: usize,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    times: TimeFlags,
}

#[derive(Serialize)]
struct Report {
    placeholders: SkippedLinks,
    /// How many names are held, listed or not.
    held: u64,
    past_bounds: BTreeSet<Held>,
}

/// Those whose own links are too many come first, since they are why the others are held.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Held {
    through_others: bool,
    name: String,
    cause: Excess,
}

impl Links {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let (view, placeholders) = self.read(context)?;
        let mut report = Report { placeholders, held: 0, past_bounds: BTreeSet::new() };
        view.for_each_past_bounds(|name, cause, is_cause| {
            report.held += 1;
            report.past_bounds.insert(Held { through_others: !is_cause, name: name.to_string(), cause });
            if report.past_bounds.len() > self.limit {
                report.past_bounds.pop_last();
            }
        })?;
        if self.json {
            return output::print_json(&report);
        } else if report.held == 0 {
            tracing::info!("nobody's links are past a bound");
            return Ok(());
        }
        let mut table = Table::new(&["NAME", "BY", "WHY IT IS HELD"]);
        for Held { through_others, name, cause } in &report.past_bounds {
            table.row(&[name, &if *through_others { "linked names" } else { "its own links" }, &cause.sentence()]);
        }
        output::print(table.render())?;
        tracing::warn!("names that are held: {}, of which {} are listed", report.held, report.past_bounds.len());
        Ok(())
    }

    fn read(&self, context: &Context) -> anyhow::Result<(View, SkippedLinks)> {
        if self.links.is_empty() {
            let (view, skipped) =
                assent_stream::replay_links((&context.connection()?, &context.config().service), context.decoder()?)?;
            if !skipped.is_empty() {
                tracing::warn!("{skipped}");
            }
            return Ok((view, skipped));
        }
        let view = View::in_memory();
        add_links(&view, &self.times.open(&self.links, context)?, context).map(|skipped| (view, skipped))
    }
}
