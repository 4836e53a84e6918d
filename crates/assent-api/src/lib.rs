//! Assent's HTTP API and console. docs/http-api.md is the manual, and openapi.json the description.
#![forbid(unsafe_code)]

mod app;
mod body;
mod connections;
mod console;
mod gate;
mod guard;
mod metrics;
mod object;
mod params;
mod positions;
mod problem;
mod routes;
mod server;
mod settings;
mod submission;

use std::sync::Arc;

use assent_codec::report::Controller;
use assent_core::Zone;
use assent_stream::{Handle, client::Client};
use tokio::net::TcpListener;

pub use self::settings::{HttpSettings, Scope, SettingsError, TokenSettings, check_address};
use self::{app::App, guard::Guard, metrics::Metrics};

/// What the API serves from.
pub struct Api {
    pub handle: Handle,
    pub client: Arc<Client>,
    /// Shown at `/metrics`. The HTTP and process metrics are added to it.
    pub metrics: prometheus::Registry,
    pub settings: HttpSettings,
    /// For receipts.
    pub controller: Controller,
    /// The zone of times that are written without one.
    pub zone: Zone,
    /// Whether the console has a consent form beside a live dataset.
    pub demo: bool,
}

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ServeError {
    #[error(transparent)]
    Settings(#[from] SettingsError),
    #[error("cannot tell the address to serve on: {0}")]
    Address(#[from] std::io::Error),
    #[error("cannot register the HTTP metrics: {0}")]
    Metrics(#[from] prometheus::Error),
}

/// Serves until `shutdown` is ready, and then gives the requests under way a few seconds to end.
pub async fn serve(listener: TcpListener, api: Api, shutdown: impl Future<Output = ()>) -> Result<(), ServeError> {
    let guard = Guard::new(listener.local_addr()?, &api.settings)?;
    let metrics = Metrics::register(&api.metrics)?;
    server::run(listener, routes::router(Arc::new(App::new(api, guard, metrics))), shutdown).await;
    Ok(())
}
