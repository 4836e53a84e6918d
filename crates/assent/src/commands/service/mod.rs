//! Commands that run and operate the service.

mod backup;
mod completions;
mod datasets;
mod dead_letters;
mod demo;
mod doctor;
mod dry_run;
mod groups;
mod imports;
mod instance;
mod request;
mod run;
mod settings;
mod signals;

use std::process::ExitCode;

use crate::{context::Context, logging::Audience};

#[derive(clap::Subcommand)]
pub enum Command {
    Demo(demo::Demo),
    Run(run::Run),
    Request(request::Request),
    Cancel(request::Cancel),
    Datasets(datasets::Datasets),
    Groups(groups::Groups),
    DeadLetters(dead_letters::DeadLetters),
    Doctor(doctor::Doctor),
    Settings(settings::SettingsCommand),
    Backup(backup::Backup),
    Restore(backup::Restore),
    Completions(completions::Completions),
}

impl Command {
    pub(super) fn audience(&self) -> Audience {
        match self {
            Self::Run(_) => Audience::Operator,
            Self::Demo(_) => Audience::Newcomer,
            _ => Audience::User,
        }
    }

    /// Whether the command leaves assent.toml and the variables unread.
    pub fn stands_alone(&self) -> bool {
        matches!(self, Self::Demo(_) | Self::Completions(_))
    }
}

pub fn run(command: Command, context: &Context) -> anyhow::Result<ExitCode> {
    match command {
        Command::Demo(command) => return command.run(context),
        Command::Run(command) => command.run(context)?,
        Command::Request(command) => command.run(context)?,
        Command::Cancel(command) => command.run(context)?,
        Command::Datasets(command) => command.run(context)?,
        Command::Groups(command) => command.run(context)?,
        Command::DeadLetters(command) => command.run(context)?,
        Command::Doctor(command) => return command.run(context),
        Command::Settings(command) => command.run(context)?,
        Command::Backup(command) => command.run(context)?,
        Command::Restore(command) => command.run(context)?,
        Command::Completions(command) => command.run()?,
    }
    Ok(ExitCode::SUCCESS)
}
