//! Connections: how many there may be, how long they may stall, and how they end.

use std::{
    io,
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{Router, extract::ConnectInfo};
use futures_util::TryFutureExt;
use http_body_util::BodyExt;
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::AsyncWriteExt,
    net::{TcpListener, TcpStream},
    sync::{Semaphore, watch},
    time::{sleep, timeout},
};

use crate::connections::{Connection, Connections, Doing};

/// Half of the usual limit on open files, since the view and Kafka need theirs. A further client takes the place of one.
const MOST_CONNECTIONS: u32 = 512;
const EVICTION_INTERVAL: Duration = Duration::from_millis(20);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// Also how long an idle connection is kept.
const HEADER_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a client may take nothing of an answer.
#[cfg(target_os = "linux")]
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const LINGER: Duration = Duration::from_secs(2);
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
    let (connections, mut warned) = (Connections::default(), None::<Instant>);
    for number in 0.. {
        let (stream, peer) = match listener.accept().await {
            Ok(accepted) => accepted,
            Err(error) => {
                recover_from(&error).await;
                continue;
            }
        };
        let place = loop {
            if room.available_permits() == 0
                && connections.evict(Instant::now()).is_some()
                && warned.is_none_or(|time| time.elapsed() >= WARNING_INTERVAL)
            {
                tracing::warn!(
                    "{MOST_CONNECTIONS} HTTP connections are open, which is the most, so idle ones are closed"
                );
                warned = Some(Instant::now());
            }
            if let Ok(place) = timeout(EVICTION_INTERVAL, room.clone().acquire_owned()).await {
                break place;
            }
        };
        let connection = connections.open(number, Instant::now());
        let evicted = connection.evicted.clone();
        let conversation = converse(stream, peer, connection, router.clone(), stopping.clone());
        tokio::spawn(async move {
            tokio::select! {
                () = conversation => {}
                () = evicted.notified() => {}
            }
            drop(place);
        });
    }
}

/// Errors are dropped: all that they can say is that the peer has gone or does not speak HTTP.
async fn converse(
    mut stream: TcpStream,
    peer: SocketAddr,
    connection: Arc<Connection>,
    router: Router,
    mut stopping: watch::Receiver<()>,
) {
    _ = stream.set_nodelay(true);
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        let is_recording = ["/v1/consents", "/v1/links", "/v1/imports/", "/self/"]
            .iter()
            .any(|path| request.uri().path().starts_with(path));
        let doing = if is_recording { Doing::Recording } else { Doing::Asking };
        let exchange = connection.begin(doing, Instant::now());
        // The body keeps the exchange, so that a long download does not look idle.
        let keep = move |error| (&exchange, error).1;
        routes.call(request).map_ok(|response| response.map(|body| body.map_err(keep)))
    });
    let mut http = http1::Builder::new();
    // With half_close, a withdrawal is recorded even though its sender has closed the tab.
    http.timer(TokioTimer::new()).header_read_timeout(HEADER_TIMEOUT).max_buf_size(MOST_HEADER_BYTES).half_close(true);
    {
        let mut connection = pin!(http.serve_connection(TokioIo::new(&mut stream), service));
        tokio::select! {
            _ = connection.as_mut() => {}
            _ = stopping.changed() => {
                connection.as_mut().graceful_shutdown();
                _ = connection.await;
                return;
            }
        }
    }
    // To close with a refused body unread would reset the connection, and the client would never see why.
    _ = stream.shutdown().await;
    _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}

async fn recover_from(error: &io::Error) {
    if !matches!(error.kind(), io::ErrorKind::ConnectionAborted | io::ErrorKind::ConnectionReset) {
        tracing::warn!(%error, "cannot accept HTTP connections just now; check the limit on open files");
        sleep(Duration::from_secs(1)).await;
    }
}
