//! `assent backup` and `assent restore`.

use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::PathBuf,
};

use assent_stream::client::InputTopic;

use crate::{context::Context, output::Output};

/// Copy the consents, links, policies and requests to a file
///
/// The service may run meanwhile. The file holds every event in clear, so guard it as you do the consent topic.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  assent backup log.jsonl\n  assent backup - | gzip > log.jsonl.gz")]
pub struct Backup {
    /// - is standard output
    file: PathBuf,
}

/// Write a backup into the input topics, with every record's time of arrival
///
/// Stop every instance first. Topics that are absent are made. Policies and requests are restored only where their
/// topic is empty.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  assent restore log.jsonl")]
pub struct Restore {
    /// It is read twice, so it cannot be a pipe
    file: PathBuf,
    /// Keep the events that the consent and links topics have, such as those sent since the loss, and add the backup's
    #[arg(long)]
    append: bool,
    /// Leave out what an erasable log keeps of erased people, where its secret is lost. Their rows can
    /// then come back: see docs/erasure.md
    #[arg(long)]
    forget_erased: bool,
}

impl Backup {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let mut output = Output::create(Some(&self.file))?;
        let records = context.client()?.backup(&mut output)?;
        output.finish()?;
        tracing::info!("the backup has {records} records");
        Ok(())
    }
}

impl Restore {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let open = || Ok(Box::new(BufReader::new(File::open(&self.file)?)) as Box<dyn BufRead>);
        let counts = context.client()?.restore(&open, self.append, self.forget_erased)?;
        let counts = InputTopic::ALL
            .into_iter()
            .filter(|input| *input != InputTopic::Links || counts.contains_key(input))
            .map(|input| format!("{} to {}", counts.get(&input).unwrap_or(&0), input.as_str()))
            .collect::<Vec<_>>();
        tracing::info!("records written: {}. Delete each instance's state folder, and start it", counts.join(", "));
        Ok(())
    }
}
