//! Commands about consent events and people.

mod export_person;
mod export_view;
mod impact;
mod imports;
pub(crate) mod input;
pub(crate) mod link_files;
mod links;
mod pending;
mod person;
mod send;
mod send_imports;
mod send_links;
mod simulate;
mod trace;
mod typos;
mod unmatched;
mod unsubscribe_url;
mod void;

use std::process::ExitCode;

use super::now;
use crate::context::Context;

#[derive(clap::Subcommand)]
pub enum Command {
    Send(send::Send),
    Void(void::VoidCommand),
    Explain(person::Explain),
    Receipt(person::Receipt),
    Trace(trace::Trace),
    ExportPerson(export_person::ExportPerson),
    Pending(pending::Pending),
    Unmatched(unmatched::Unmatched),
    Links(links::Links),
    UnsubscribeUrl(unsubscribe_url::UnsubscribeUrl),
    ExportView(export_view::ExportView),
    Simulate(simulate::Simulate),
}

pub fn run(command: Command, context: &Context) -> anyhow::Result<ExitCode> {
    match command {
        Command::Send(command) => command.run(context)?,
        Command::Void(command) => command.run(context)?,
        Command::Explain(command) => command.run(context)?,
        Command::Receipt(command) => command.run(context)?,
        Command::Trace(command) => return command.run(context),
        Command::ExportPerson(command) => command.run(context)?,
        Command::Pending(command) => command.run(context)?,
        Command::Unmatched(command) => command.run(context)?,
        Command::Links(command) => command.run(context)?,
        Command::UnsubscribeUrl(command) => command.run(context)?,
        Command::ExportView(command) => command.run(context)?,
        Command::Simulate(command) => command.run(context)?,
    }
    Ok(ExitCode::SUCCESS)
}
