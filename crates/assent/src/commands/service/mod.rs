//! Commands that run and operate the service.

mod completions;

use std::process::ExitCode;

use crate::context::Context;

#[derive(clap::Subcommand)]
pub enum Command {
    Completions(completions::Completions),
}

impl Command {
    /// Whether the command leaves assent.toml and the variables unread.
    pub fn stands_alone(&self) -> bool {
        matches!(self, Self::Completions(_))
    }
}

pub fn run(command: Command, _context: &Context) -> anyhow::Result<ExitCode> {
    match command {
        Command::Completions(command) => command.run()?,
    }
    Ok(ExitCode::SUCCESS)
}
