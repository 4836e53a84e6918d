//! `assent export-view`.

use std::{io::Write, path::PathBuf};

use assent_codec::rdf::{Exporter, Syntax};
use assent_core::{Kind, links::AsOf};
use assent_view::LinkQuestion;

use super::input::Input;
use crate::{context::Context, output::Output};

/// Export all policies and consents as RDF, in the paper's ontology with its PROV-O links
///
/// `build --consents` and `send consents` read the result. schemas/shapes.ttl validates it.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent export-view -o view.ttl
  assent export-view --policies examples/newsletter/policies.jsonl --consents examples/newsletter/consents.jsonl")]
pub struct ExportView {
    #[arg(long, value_name = "turtle|ntriples|jsonld", default_value = "turtle")]
    format: Syntax,
    /// Write to this file [default: standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Whatever has no IRI of its own gets one that starts like this
    #[arg(long, value_name = "IRI", default_value = "urn:assent:view:")]
    base: String,
    #[command(flatten)]
    input: Input,
}

impl ExportView {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let view = self.input.view(context, None)?;
        let policies = view.policies();
        let mut exporter = Exporter::new(Output::create(self.output.as_deref())?, self.format, &self.base, &policies)?;
        let bar = context.progress("Exporting people", None);
        let mut outcome = Ok(());
        view.for_each_history([LinkQuestion::new(AsOf::LATEST, &policies)], |subject, [history]| {
            // RDF has no links, so each name gets the noes that reach it, and no yes that a link may cease to bring.
            let acts: Vec<_> =
                history.acts.iter().filter(|act| act.kind != Kind::Given || history.is_own(act)).copied().collect();
            let standing = policies.standing(&acts);
            if outcome.is_ok() && (acts.is_empty() || !standing.is_empty()) {
                outcome = exporter.person(subject, &standing);
                bar.inc(1);
            }
        })?;
        bar.finish_and_clear();
        outcome?;
        let mut output = exporter.finish()?;
        if self.format == Syntax::JsonLd {
            writeln!(output)?;
        }
        output.finish()
    }
}
