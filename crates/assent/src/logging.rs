//! Logs on standard error, for people or as JSON.

use std::{
    collections::HashMap,
    fmt::Debug,
    io::{self, IsTerminal, Write},
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use tracing::{Event, Level, Subscriber, field::Field};
use tracing_subscriber::{EnvFilter, Layer, layer, prelude::*};

use crate::progress;

/// How long a warning of librdkafka is not repeated. In an outage it gives the same one many times a second.
const REPEAT_AFTER: Duration = Duration::from_secs(30);
const REMEMBERED_WARNINGS: usize = 256;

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

/// What a command's logs are for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Audience {
    /// Whoever looks at the service later, and needs to know when.
    Operator,
    /// Whoever has just typed the command.
    User,
    /// Whoever watches the demo, whose screen the service's routine lines would break up.
    Newcomer,
}

pub(crate) fn start(format: LogFormat, verbosity: Verbosity, audience: Audience) {
    let directives = match verbosity {
        Verbosity::Quiet => "error".into(),
        Verbosity::Normal if audience == Audience::Newcomer => "warn".into(),
        Verbosity::Normal => std::env::var("ASSENT_LOG").unwrap_or_else(|_| "warn,assent=info".into()),
        Verbosity::Detailed => "info,assent=debug".into(),
        Verbosity::Everything => "debug,assent=trace".into(),
    };
    let filter = EnvFilter::builder().with_default_directive(Level::ERROR.into()).parse_lossy(directives);
    let lines = tracing_subscriber::fmt::layer().with_writer(|| AboveBars).log_internal_errors(false);
    let lines = match format {
        LogFormat::Json => lines.json().flatten_event(true).boxed(),
        LogFormat::Text => {
            let text = lines.with_target(false).with_ansi(takes_colour(&io::stderr()));
            if audience == Audience::Operator { text.boxed() } else { text.without_time().boxed() }
        }
    };
    tracing_subscriber::registry().with(lines).with(NoRepeats::default()).with(filter).init();
}

pub(crate) fn takes_colour(stream: &impl IsTerminal) -> bool {
    let refused = std::env::var_os("NO_COLOR").is_some_and(|value| !value.is_empty());
    stream.is_terminal() && !refused && std::env::var_os("TERM").is_none_or(|term| term != "dumb")
}

/// When each of librdkafka's warnings was last shown.
#[derive(Default)]
struct NoRepeats(Mutex<HashMap<String, Instant>>);

impl<S: Subscriber> Layer<S> for NoRepeats {
    fn event_enabled(&self, event: &Event<'_>, _: layer::Context<'_, S>) -> bool {
        if event.metadata().target() != "librdkafka" || *event.metadata().level() > Level::WARN {
            return true;
        }
        let mut message = String::new();
        event.record(&mut |_: &Field, value: &dyn Debug| message.push_str(&format!("{value:?}")));
        // The rest tells how many milliseconds the attempt took.
        message.truncate(message.find(" (after ").unwrap_or(message.len()));
        let mut shown = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        shown.retain(|_, when| when.elapsed() < REPEAT_AFTER);
        let is_new = !shown.contains_key(&message);
        if is_new && shown.len() < REMEMBERED_WARNINGS {
            shown.insert(message, Instant::now());
        }
        is_new
    }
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
