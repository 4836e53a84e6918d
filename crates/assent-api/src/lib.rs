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
mod rule_cache;
mod self_service;
mod server;
mod settings;
mod signing;
mod submission;
mod table;

use std::sync::Arc;

use assent_codec::report::Controller;
use assent_core::Zone;
use assent_stream::{Handle, client::Client};
use tokio::net::TcpListener;

use self::{
    app::App,
    guard::{Guard, Signatures},
    metrics::Metrics,
};
pub use self::{
    settings::{HttpSettings, Scope, SettingsError, TokenSettings, check_address},
    table::HttpTable,
};
#[doc(hidden)]
pub use signing::Signer;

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
    let table = api.settings.clone().into();
    serve_with(listener, api, table, shutdown).await
}

/// The same with a `table` in the place of the API's `settings`.
pub async fn serve_with(
    listener: TcpListener,
    mut api: Api,
    table: HttpTable,
    shutdown: impl Future<Output = ()>,
) -> Result<(), ServeError> {
    api.settings = HttpSettings::clone(&table);
    let guard = Guard::new(listener.local_addr()?, &table)?;
    let signatures = Signatures::load(api.handle.imports())?;
    let metrics = Metrics::register(&api.metrics)?;
    server::run(
        listener,
        routes::router(Arc::new(App::new(api, (guard, signatures, table.signer()?), metrics))),
        shutdown,
    )
    .await;
    Ok(())
}
