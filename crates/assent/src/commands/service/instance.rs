//! The service with its HTTP API, from start until a signal or a failure.

use std::{
    net::{SocketAddr, TcpListener},
    sync::Arc,
    thread,
    time::Duration,
};

use anyhow::Context as _;
use assent_api::{Api, HttpSettings, ServeError};
use assent_codec::Registry;
use assent_source::Source;
use assent_stream::{Connection, Handle, Service, Settings, client::Client};
use tokio::{runtime::Runtime, sync::oneshot, task::JoinHandle};

use super::signals::Signals;
use crate::config::Config;

const WATCH_INTERVAL: Duration = Duration::from_millis(25);

pub(super) struct Instance {
    pub client: Arc<Client>,
    pub handle: Handle,
    service: Service,
    metrics: prometheus::Registry,
    http: Option<Http>,
    signals: Signals,
    runtime: Runtime,
}

struct Http {
    stop: oneshot::Sender<()>,
    task: JoinHandle<Result<(), ServeError>>,
}

impl Instance {
    /// Returns once the view is open, without waiting for Kafka.
    pub fn start(config: &Config, connection: &Connection, registry: Option<Arc<Registry>>) -> anyhow::Result<Self> {
        for (name, settings) in &config.sources {
            Source::new(name, settings)?;
        }
        let mut settings = settings(config, connection);
        settings.registry = registry;

        let runtime = tokio::runtime::Builder::new_multi_thread().thread_name("http").enable_all().build()?;
        let signals = Signals::watch(&runtime).context("cannot watch for signals")?;
        let client = Arc::new(Client::connect(connection)?.with_tuning(&config.service));
        let metrics = prometheus::Registry::new();
        let service = Service::start(settings, &metrics)?;
        Ok(Self { client, handle: service.handle(), service, metrics, http: None, signals, runtime })
    }

    pub fn serve(&mut self, listener: TcpListener, config: &Config, demo: bool) -> anyhow::Result<()> {
        let _inside = self.runtime.enter();
        listener.set_nonblocking(true)?;
        let listener = tokio::net::TcpListener::from_std(listener)?;
        let api = Api {
            handle: self.handle.clone(),
            client: self.client.clone(),
            metrics: self.metrics.clone(),
            settings: HttpSettings::clone(&config.http),
            controller: config.controller.clone(),
            zone: config.time_zone,
            demo,
        };
        let (stop, stopped) = oneshot::channel();
        let task =
            tokio::spawn(assent_api::serve_with(listener, api, config.http.clone(), async { drop(stopped.await) }));
        self.http = Some(Http { stop, task });
        Ok(())
    }

    pub fn should_stop(&self) -> bool {
        self.signals.have_come()
            || self.handle.has_failed()
            || self.http.as_ref().is_some_and(|http| http.task.is_finished())
    }

    /// Waits until `done` says so, or it is time to stop. Returns whether it was the former.
    pub fn wait_until(&self, mut done: impl FnMut() -> bool) -> bool {
        while !self.should_stop() {
            if done() {
                return true;
            }
            thread::sleep(WATCH_INTERVAL);
        }
        false
    }

    /// How many input records the view has yet to read.
    pub fn lag(&self) -> u64 {
        let families = self.metrics.gather();
        let lags = families.iter().filter(|family| family.name() == "assent_input_lag_records");
        lags.flat_map(|family| family.get_metric()).map(|metric| metric.get_gauge().get_value() as u64).sum()
    }

    /// Answers the requests under way, and then stops the service. Gives the cause if either had failed.
    pub fn stop(self) -> anyhow::Result<()> {
        let served = self.http.map(|Http { stop, task }| {
            drop(stop);
            self.runtime.block_on(task)
        });
        let stopped = self.service.stop();
        // A request that is stuck on a broker must not hold up the exit.
        self.runtime.shutdown_background();
        stopped?;
        Ok(served.transpose().context("the HTTP server has failed")?.unwrap_or(Ok(()))?)
    }
}

pub(super) fn settings(config: &Config, connection: &Connection) -> Settings {
    let mut settings = Settings::new(connection.clone(), config.state_dir.clone());
    settings.tuning = config.service.clone();
    settings.zone = config.time_zone;
    settings.base_iri.clone_from(&config.base_iri);
    settings.sources.clone_from(&config.sources);
    settings.imports.clone_from(&config.imports);
    settings
}

pub(super) fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).with_context(|| format!("cannot listen on {address}, so choose another with --listen"))
}
