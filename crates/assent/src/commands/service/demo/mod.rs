//! `assent demo`.

mod screen;
mod story;

use std::{
    fs,
    net::{Ipv4Addr, TcpListener},
    path::Path,
    process::ExitCode,
};

use anyhow::Context as _;
use assent_source::SourceSettings;
use assent_stream::client::InProcessBroker;

use self::{screen::Screen, story::Story};
use super::{
    instance::{self, Instance},
    signals::INTERRUPTED,
};
use crate::{config::Config, context::Context};

const CUSTOMERS: &str = include_str!("../../../../newsletter/customers.csv");

/// Watch a newsletter dataset follow consent, on a broker inside this process
///
/// It needs nothing installed, reads no configuration, and leaves nothing behind.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  assent demo\n  assent demo --serve")]
pub struct Demo {
    /// Stay up afterwards, with the console and the broker open to you
    #[arg(long)]
    serve: bool,
    /// Where to serve the console [default: 127.0.0.1:8080, or a free port]
    #[arg(long, value_name = "ADDRESS", requires = "serve")]
    listen: Option<String>,
}

impl Demo {
    pub fn run(self, context: &Context) -> anyhow::Result<ExitCode> {
        let folder =
            tempfile::Builder::new().prefix("assent-demo-").tempdir().context("cannot make a scratch folder")?;
        let config = self.config(folder.path(), context.config())?;
        let listener = self.serve.then(|| self.listener(&config)).transpose()?;
        let broker = InProcessBroker::start(&config.topic_prefix, &config.service)?;
        let mut instance = Instance::start(&config, broker.connection(), None)?;

        let screen = Screen::new(CUSTOMERS);
        let told = Story::new(&instance, &screen)?.tell();
        let interrupted = told.is_err() && instance.should_stop();
        match listener {
            _ if told.is_err() => {}
            Some(listener) => {
                let address = listener.local_addr()?;
                instance.serve(listener, &config, true)?;
                screen.invite(address, broker.connection())?;
                instance.wait_until(|| false);
            }
            None => screen.close()?,
        }
        instance.stop()?;
        if interrupted { Ok(INTERRUPTED.into()) } else { told.map(|()| ExitCode::SUCCESS) }
    }

    fn config(&self, folder: &Path, defaults: &Config) -> anyhow::Result<Config> {
        let table = folder.join("customers.csv");
        fs::write(&table, CUSTOMERS).with_context(|| format!("cannot write {}", table.display()))?;
        Ok(Config {
            state_dir: folder.join("state"),
            listen: self.listen.as_ref().unwrap_or(&defaults.listen).clone(),
            sources: [("customers".into(), SourceSettings::from_location(&table.to_string_lossy()).read_once())].into(),
            ..defaults.clone()
        })
    }

    fn listener(&self, config: &Config) -> anyhow::Result<TcpListener> {
        match instance::bind(config.checked_address()?) {
            Err(_) if self.listen.is_none() => instance::bind((Ipv4Addr::LOCALHOST, 0).into()),
            bound => bound,
        }
    }
}
