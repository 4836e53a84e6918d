//! `assent run`.

use super::instance::{self, Instance};
use crate::{config::ServiceFlags, context::Context};

/// Run the service: follow consent, keep the dataset topics, and serve the HTTP API
///
/// It creates its topics, and waits for Kafka if that is down. SIGTERM and Ctrl-C stop it cleanly.
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  assent run --brokers localhost:9092 --source customers=examples/newsletter/customers.csv"
)]
pub struct Run {
    #[command(flatten)]
    flags: ServiceFlags,
}

impl Run {
    pub fn run(self, context: &Context) -> anyhow::Result<()> {
        let config = self.flags.apply(context.config())?;
        let address = config.checked_address()?;
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        crate::memory::keep_trimming();
        // The state folder comes before the port: a second process is told of the cause that matters.
        let mut instance = Instance::start(&config, &context.connection()?, context.registry()?)?;
        let listener = instance::bind(address)?;
        let address = listener.local_addr()?;
        instance.serve(listener, &config, false)?;
        tracing::info!("listening on http://{address}");
        if config.sources.is_empty() {
            tracing::warn!("there is no source, so every request will fail: add one with --source NAME=FILE|URL");
        }
        if catch_up(&instance, context) {
            instance.wait_until(|| false);
        }
        tracing::info!("stopping");
        instance.stop()
    }
}

fn catch_up(instance: &Instance, context: &Context) -> bool {
    let progress = context.progress("catching up", Some(0));
    instance.wait_until(|| {
        if !progress.is_hidden() {
            let lag = instance.lag();
            let most = progress.length().unwrap_or(0).max(lag);
            progress.set_length(most);
            progress.set_position(most - lag);
        }
        instance.handle.is_fresh()
    })
}
