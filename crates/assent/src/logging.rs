//! Logs on standard error, for people or as JSON.

use std::io::{self, IsTerminal, Write};

use tracing_subscriber::EnvFilter;

use crate::progress;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verbosity {
    Quiet,
    Normal,
    Detailed,
    Everything,
}

pub(crate) fn start(format: LogFormat, verbosity: Verbosity) {
    let directives = match verbosity {
        Verbosity::Quiet => "error".into(),
        Verbosity::Normal => std::env::var("ASSENT_LOG").unwrap_or_else(|_| "warn,assent=info".into()),
        Verbosity::Detailed => "info,assent=debug".into(),
        Verbosity::Everything => "debug,assent=trace".into(),
    };
    let filter = EnvFilter::builder().with_default_directive(tracing::Level::ERROR.into()).parse_lossy(directives);
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_writer(|| AboveBars).log_internal_errors(false);
    match format {
        LogFormat::Json => logs.json().flatten_event(true).init(),
        LogFormat::Text => logs.with_target(false).with_ansi(takes_colour(&io::stderr())).init(),
    }
}

pub(crate) fn takes_colour(stream: &impl IsTerminal) -> bool {
    let refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    stream.is_terminal() && !refused && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// Standard error, with the progress bars moved out of the way of each line.
struct AboveBars;

impl Write for AboveBars {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        progress::hidden_while(|| io::stderr().write_all(line)).map(|()| line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
