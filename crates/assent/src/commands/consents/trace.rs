//! `assent trace`.

use std::process::ExitCode;

use assent_core::{Subject, links::AsOf};
use assent_stream::person::Inquiry;

use super::{now, person::subject};
use crate::{context::Context, output};

/// As `assent audit` gives for a finding.
const NOT_DELIVERED: u8 = 3;

/// Show whether each of a person's noes has reached the datasets' consumers
///
/// For each withdrawal, refusal and erasure it gives when it arrived, where its tombstones were written, and which
/// consumer groups have committed past them. It exits with 0 if all have, and with 3 if not, or if there is no group or no no.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  assent trace 10\n  assent trace user_10@example.org --json")]
pub struct Trace {
    /// The person, under each spelling that events use
    #[arg(required = true, value_name = "SUBJECT", value_parser = subject)]
    spellings: Vec<Subject<'static>>,
    /// Print JSON, for programs
    #[arg(long)]
    json: bool,
}

impl Trace {
    pub fn run(self, context: &Context) -> anyhow::Result<ExitCode> {
        let client = context.client()?;
        let mut inquiry = Inquiry::new(&client, &self.spellings)?;
        let view = context.replay(Some(&inquiry.people()))?;
        let history = inquiry.names.history(&view, AsOf::LATEST)?;
        let trace = inquiry.trace(&view, &history, now())?;
        if self.json { output::print_json(&trace) } else { output::print(trace.to_string()) }?;
        Ok(if trace.complete { ExitCode::SUCCESS } else { ExitCode::from(NOT_DELIVERED) })
    }
}
