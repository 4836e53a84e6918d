//! The command line, and the flags that all commands share.

use std::path::PathBuf;

use clap::{ArgAction, Args, Parser, ValueEnum};

use crate::{
    commands::Command,
    logging::{LogFormat, Verbosity},
};

const EXAMPLES: &str = "\
Examples:
  assent demo
  assent run --brokers localhost:9092 --source users=users.csv
  assent request newsletter --dsd newsletter.ttl --wait

Flags beat ASSENT_* variables, which beat assent.toml.";

/// Keeps Kafka topics that hold the rows of exactly those people who consent right now.
#[derive(Parser)]
#[command(name = "assent", version, after_help = EXAMPLES, max_term_width = 120)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub flags: GlobalFlags,
}

#[derive(Args, Default)]
#[command(next_help_heading = "Shared options")]
pub(crate) struct GlobalFlags {
    /// The configuration file [default: assent.toml, if there is one]
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// Kafka brokers, as HOST:PORT[,HOST:PORT...] [default: 127.0.0.1:9092]
    #[arg(long, global = true, value_name = "LIST")]
    pub brokers: Option<String>,
    /// What the names of Assent's topics start with [default: assent]
    #[arg(long, global = true, value_name = "PREFIX")]
    pub topic_prefix: Option<String>,
    /// How to write logs to standard error [default: text]
    #[arg(long, global = true, value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
    /// Log more; twice for the libraries' details too
    #[arg(short, long, global = true, action = ArgAction::Count)]
    pub verbose: u8,
    /// Log only errors, and show no progress
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    pub quiet: bool,
}

impl GlobalFlags {
    pub fn verbosity(&self) -> Verbosity {
        match self.verbose {
            0 if self.quiet => Verbosity::Quiet,
            0 => Verbosity::Normal,
            1 => Verbosity::Detailed,
            _ => Verbosity::Everything,
        }
    }

    /// The format in which to report that the configuration itself is unreadable.
    pub fn log_format_or_variable(&self) -> LogFormat {
        let variable = || LogFormat::from_str(&std::env::var("ASSENT_LOG_FORMAT").ok()?, true).ok();
        self.log_format.or_else(variable).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_flags_do_not_clash() {
        Cli::command().debug_assert();
    }

    #[test]
    fn every_help_shows_an_example() {
        let mut commands = vec![Cli::command()];
        while let Some(mut command) = commands.pop() {
            commands.extend(command.get_subcommands().cloned());
            let help = command.render_long_help().to_string();
            assert!(help.contains("Example"), "`{}` shows no example", command.get_name());
        }
    }
}
