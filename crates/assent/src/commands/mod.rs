//! The commands, in three groups.

mod consents;
mod cubes;
mod service;

use std::{process::ExitCode, time::SystemTime};

use assent_core::Timestamp;

use crate::{context::Context, logging::Audience};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    #[command(flatten)]
    Service(service::Command),
    #[command(flatten)]
    Consents(consents::Command),
    #[command(flatten)]
    Cubes(cubes::Command),
}

impl Command {
    pub fn uses_configuration(&self) -> bool {
        !matches!(self, Self::Service(command) if command.stands_alone())
    }

    pub fn audience(&self) -> Audience {
        if let Self::Service(command) = self { command.audience() } else { Audience::User }
    }

    pub fn run(self, context: &Context) -> anyhow::Result<ExitCode> {
        match self {
            Self::Service(command) => service::run(command, context),
            Self::Consents(command) => consents::run(command, context),
            Self::Cubes(command) => cubes::run(command, context),
        }
    }
}

fn now() -> Timestamp {
    SystemTime::now().into()
}
