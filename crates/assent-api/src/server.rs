//! Connections: how many there may be, how long they may stall, and how they end.

use std::{io, net::SocketAddr, pin::pin, sync::Arc, time::Duration};

use axum::{Router, extract::ConnectInfo};
use futures_util::FutureExt;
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

/// Half of the usual limit on open files, since the view and Kafka need theirs. Further clients wait in the backlog.
const MOST_CONNECTIONS: u32 = 512;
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
    while let Ok(place) = room.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, peer)) => {
                let conversation = converse(stream, peer, router.clone(), stopping.clone());
                tokio::spawn(conversation.map(|()| drop(place)));
            }
            Err(error) => recover_from(&error).await,
        }
    }
}

/// Errors are dropped: all that they can say is that the peer has gone or does not speak HTTP.
async fn converse(mut stream: TcpStream, peer: SocketAddr, router: Router, mut stopping: watch::Receiver<()>) {
    _ = stream.set_nodelay(true);
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(WRITE_TIMEOUT));
    let routes = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        routes.call(request)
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
