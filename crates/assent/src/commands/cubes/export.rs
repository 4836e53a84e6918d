//! `assent export`.

use std::{
    io::{self, Seek, Write},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context as _, bail, ensure};
use assent_core::DatasetName;
use assent_cube::{Document, Structure};
use assent_stream::{
    State,
    client::{Client, DatasetSummary},
};

use super::{flags::DocumentFlags, now};
use crate::{context::Context, output::Output};

/// How long to wait for a dataset that is being built.
const PATIENCE: Duration = Duration::from_secs(30);

/// Write what a live dataset holds right now as one cube, with its provenance
///
/// The file does not follow later withdrawals. Use it at once, or check it with `assent audit` before each use.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  assent export newsletter -o newsletter.ttl
  assent export newsletter --format csv")]
pub struct Export {
    name: DatasetName,
    #[command(flatten)]
    document: DocumentFlags,
    /// Export a STALE dataset too, although withdrawals may be missing from it
    #[arg(long)]
    allow_stale: bool,
}

impl Export {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let client = context.client()?;
        let dataset = self.usable_dataset(&client)?;
        let structure = dataset.structure.clone().context("the dataset has no structure yet: see `assent datasets`")?;
        let structure: Structure =
            serde_json::from_value(structure).context("the manifest's structure is unreadable")?;
        let provenance = dataset.provenance(now());
        let side_file = self.document.draft_provenance(&structure, &provenance)?;
        let mut output = Output::create(self.document.output.as_deref())?;

        let write = |writer: &mut dyn Write| {
            let mut document =
                Document::new(writer, self.document.format(), &structure, &provenance)?.with_table(dataset.table());
            let bar = context.progress("Exporting", Some(dataset.observations));
            client.read_dataset(&self.name, |key, value| {
                bar.inc(1);
                anyhow::Ok(document.record(key, value)?)
            })?;
            let is_same =
                client.dataset(&self.name)?.is_some_and(|after| after.request_offset == dataset.request_offset);
            ensure!(is_same, "the dataset was requested anew or cancelled while it was read: export it again");
            document.finish()?;
            anyhow::Ok(())
        };
        if self.document.output.as_ref().is_some_and(|path| path.as_os_str() != "-") {
            write(&mut output)?;
        } else {
            // What has gone to standard output cannot be taken back, so it goes there only when it is whole.
            let mut spool = tempfile::tempfile().context("cannot make a temporary file")?;
            write(&mut spool)?;
            spool.rewind()?;
            io::copy(&mut spool, &mut output)?;
        }
        output.finish()?;
        side_file.map_or(Ok(()), Output::finish)
    }

    fn usable_dataset(&self, client: &Client) -> anyhow::Result<DatasetSummary> {
        let (name, began) = (&self.name, Instant::now());
        loop {
            let dataset = client.dataset(name)?;
            let dataset = dataset.with_context(|| format!("there is no dataset {name}: see `assent datasets`"))?;
            let cause = dataset.error.as_ref().or(dataset.warning.as_ref());
            let cause = cause.map(|cause| format!(" ({cause})")).unwrap_or_default();
            match dataset.state {
                State::Ready => return Ok(dataset),
                State::Stale if self.allow_stale && dataset.answered => {
                    tracing::warn!("{name} is STALE{cause}");
                    return Ok(dataset);
                }
                State::Stale => bail!("{name} is STALE{cause}: mend that, or accept it with --allow-stale"),
                State::Building if began.elapsed() < PATIENCE => thread::sleep(Duration::from_millis(200)),
                State::Building => bail!("{name} is still BUILDING{cause}: is `assent run` running? Try again later"),
                state => bail!("{name} is {state}{cause}, so it holds nothing: request it again"),
            }
        }
    }
}
