//! `assent export-person`.

use std::{io::Write, path::PathBuf};

use anyhow::ensure;
use assent_core::Subject;
use assent_stream::person::Inquiry;

use super::{now, person::subject};
use crate::{context::Context, output::Output};

/// Write a person's own copy: their events, links, receipt and present rows in every dataset
///
/// It shows nothing that may be somebody else's, so it can be handed to them.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  assent export-person 10\n  assent export-person 10 -o copy.html")]
pub struct ExportPerson {
    /// The person, under each spelling that events use
    #[arg(required = true, value_name = "SUBJECT", value_parser = subject)]
    spellings: Vec<Subject<'static>>,
    /// [default: by the file's extension, or json]
    #[arg(long, value_enum)]
    format: Option<Format>,
    /// Where to write [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Json,
    /// A page to read and print
    Html,
}

impl ExportPerson {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = context.client()?;
        let mut inquiry = Inquiry::new(&client, &self.spellings)?;
        let view = context.replay(Some(&inquiry.names.spellings))?;
        let copy = inquiry.copy(&view, &context.config().controller, now())?;
        ensure!(copy.known, "Assent knows nobody by that name: check the spelling, or give several");
        let extension = self.output.as_deref().and_then(|path| path.extension()?.to_str()).unwrap_or_default();
        let is_page = ["html", "htm"].iter().any(|own| extension.eq_ignore_ascii_case(own));
        let text = match self.format.unwrap_or(if is_page { Format::Html } else { Format::Json }) {
            Format::Json => serde_json::to_string_pretty(&copy)? + "\n",
            Format::Html => copy.to_html(),
        };
        let mut output = Output::create(self.output.as_deref())?;
        output.write_all(text.as_bytes())?;
        output.finish()
    }
}
