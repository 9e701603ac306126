//! Serving HTTP with limits on connections, header size and slow senders, which axum leaves open.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::task::TaskTracker;

use crate::base::{Fault, Gauge};
use crate::config::Config;
use crate::hub::Hub;

/// A longer request head gets a 431.
const MAX_HEAD: usize = 16 << 10;
const LINGER: Duration = Duration::from_secs(1);
/// Beyond this many refusals under way, a connection is closed without a word.
const MAX_REFUSING: usize = 32;
const TOO_MANY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\n\
    content-type: application/json\r\ncontent-length: 32\r\n\r\n{\"error\":\"too many connections\"}";

pub fn bind(setting: &str, address: SocketAddr) -> Result<TcpListener, Fault> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(1024)
    };
    listen().map_err(|error| {
        let advice = format!("Stop what is using it, or change `{setting}`.");
        Fault::new(format!("cannot listen on {address}: {error}"), advice)
    })
}

/// Serves until the gateway stops, and then finishes the requests that are under way.
pub async fn serve(
    hub: Arc<Hub>,
    listener: TcpListener,
    router: Router,
    max_connections: fn(&Config) -> usize,
) -> Result<()> {
    let (open, refusing, connections) = (Gauge::default(), Gauge::default(), TaskTracker::new());
    while let Some(accepted) = hub.stopping.run_until_cancelled(listener.accept()).await {
        let Ok((mut stream, _)) = accepted else {
            // Most likely out of file descriptors, which come back as connections close.
            hub.pause(Duration::from_millis(50)).await;
            continue;
        };
        if let Some(counted) = open.take(max_connections(&hub.setup().config)) {
            let (hub, router) = (hub.clone(), router.clone());
            connections.spawn(async move {
                converse(&hub, stream, router).await;
                drop(counted);
            });
            continue;
        }
        hub.metrics.webhook("", "too_many_connections");
        if let Some(counted) = refusing.take(MAX_REFUSING) {
            tokio::spawn(async move {
                let _ = stream.write_all(TOO_MANY).await;
                linger(stream).await;
                drop(counted);
            });
        }
    }
    drop(listener);
    connections.close();
    connections.wait().await;
    Ok(())
}

async fn converse(hub: &Hub, mut stream: TcpStream, router: Router) {
    let _ = stream.set_nodelay(true);
    let read_timeout = hub.setup().config.server.read_timeout.0;
    // Ends a connection whose peer has stopped reading, which no timeout of hyper's covers.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(read_timeout));
    {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(read_timeout);
        builder.max_buf_size(4 * MAX_HEAD).max_header_size(MAX_HEAD);
        let service = TowerToHyperService::new(router);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(&mut stream), service));
        if hub.stopping.child_token().run_until_cancelled(connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            return drop(connection.await);
        }
    }
    linger(stream).await;
}

/// Closing with input unread resets the connection, and the sender would never see its refusal.
async fn linger(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let _ =
        tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
