//! Connections: how many there may be, how long they may stall, and how they end.

use std::{io, pin::pin, sync::Arc, time::Duration};

use axum::{Router, extract::ConnectInfo};
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    net::TcpListener,
    sync::{Semaphore, watch},
    time::{sleep, timeout},
};

/// Half of the usual limit on open files, since the view and Kafka need theirs. Further clients wait in the backlog.
const MOST_CONNECTIONS: u32 = 512;
/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(15);
const MOST_HEADER_BYTES: usize = 64 << 10;
/// How long requests under way may go on once the server is told to stop.
const GRACE: Duration = Duration::from_secs(5);

pub(crate) async fn run(listener: TcpListener, router: Router, shutdown: impl Future<Output = ()>) {
    let room = Arc::new(Semaphore::new(MOST_CONNECTIONS as usize));
    let (stop, stopping) = watch::channel(());
    tokio::select! {
        () = accept(listener, router, room.clone(), stopping) => {}
        () = shutdown => {}
    }
    drop(stop);
    if timeout(GRACE, room.acquire_many(MOST_CONNECTIONS)).await.is_err() {
        tracing::warn!("stopping with HTTP requests unanswered");
    }
}

async fn accept(listener: TcpListener, router: Router, room: Arc<Semaphore>, stopping: watch::Receiver<()>) {
    let mut http = http1::Builder::new();
    // With half_close, a withdrawal is recorded even though its sender has closed the tab.
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MOST_HEADER_BYTES).half_close(true);
    while let Ok(place) = room.clone().acquire_owned().await {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                recover_from(&error).await;
                continue;
            }
        };
        // It fails only where the peer has gone already.
        _ = stream.set_nodelay(true);
        let routes = TowerToHyperService::new(router.clone());
        let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(ConnectInfo(peer));
            routes.call(request)
        });
        let connection = http.serve_connection(TokioIo::new(stream), service);
        let mut stopping = stopping.clone();
        tokio::spawn(async move {
            let mut connection = pin!(connection);
            tokio::select! {
                _ = connection.as_mut() => {}
                _ = stopping.changed() => {
                    connection.as_mut().graceful_shutdown();
                    _ = connection.await;
                }
            }
            drop(place);
        });
    }
}

async fn recover_from(error: &io::Error) {
    if !matches!(error.kind(), io::ErrorKind::ConnectionAborted | io::ErrorKind::ConnectionReset) {
        tracing::warn!(%error, "cannot accept HTTP connections just now; check the limit on open files");
        sleep(Duration::from_secs(1)).await;
    }
}
