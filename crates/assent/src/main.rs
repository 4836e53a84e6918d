//! The `assent` command.

mod cli;
mod commands;
mod config;
mod context;
mod logging;
#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod memory;
mod output;
mod progress;
mod table;

use std::{io::Write, process::ExitCode};

use clap::Parser;

use crate::{cli::Cli, config::Config, context::Context, logging::LogFormat};

/// What a shell reports for a program that SIGPIPE ended. Not 0, since an audit cut short has not passed.
const CLOSED_PIPE: u8 = 141;

fn main() -> ExitCode {
    // Started by librdkafka, OpenSSL would free its state at exit, under threads that still wait for a broker.
    openssl_sys::init();
    let Cli { flags, command } = Cli::parse();
    let config = if command.uses_configuration() { Config::load(&flags) } else { Config::from_flags(&flags) };
    let log_format = config.as_ref().map_or_else(|_| flags.log_format_or_variable(), |config| config.log_format);
    logging::start(log_format, flags.verbosity(), command.audience());
    let outcome = config.and_then(|config| {
        config.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        command.run(&Context::new(config, &flags, log_format))
    });
    outcome.unwrap_or_else(|error| report(&error, log_format))
}

fn report(error: &anyhow::Error, log_format: LogFormat) -> ExitCode {
    if output::pipe_was_closed(error) {
        return ExitCode::from(CLOSED_PIPE);
    }
    match log_format {
        LogFormat::Json => tracing::error!("{error:#}"),
        LogFormat::Text => drop(writeln!(std::io::stderr(), "error: {error:#}")),
    }
    ExitCode::FAILURE
}
