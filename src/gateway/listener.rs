//! Serving HTTP with limits on connections, header size and slow senders, which axum leaves open.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::extract::ConnectInfo;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio_util::io::InspectReader;
use tokio_util::task::TaskTracker;

use super::connections::{Connection, Connections};
use crate::base::{Fault, Gauge};
use crate::config::{Config, Server};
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
    let (mut open, refusing, tasks) =
        (Connections::default(), Gauge::default(), TaskTracker::new());
    while let Some(accepted) = hub.stopping.run_until_cancelled(listener.accept()).await {
        let Ok((mut stream, client)) = accepted else {
            // Most likely out of file descriptors, which come back as connections close.
            open.close_an_idle_one();
            hub.pause(Duration::from_millis(50)).await;
            continue;
        };
        let config = &hub.setup().config;
        if let Some(connection) = open.admit(max_connections(config), hub.stopping.child_token()) {
            tasks.spawn(converse(
                connection,
                stream,
                client,
                router.clone(),
                config.server.clone(),
            ));
            continue;
        }
        hub.metrics.webhook("", "too_many_connections");
        if let Some(counted) = refusing.take(MAX_REFUSING) {
            tokio::spawn(async move {
                // Clients take an answer that comes before their request for a broken connection.
                let _ = tokio::time::timeout(LINGER, stream.peek(&mut [0])).await;
                let _ = stream.write_all(TOO_MANY).await;
                linger(stream).await;
                drop(counted);
            });
        }
    }
    drop(listener);
    tasks.close();
    tasks.wait().await;
    Ok(())
}

async fn converse(
    connection: Connection,
    mut stream: TcpStream,
    client: SocketAddr,
    router: Router,
    settings: Server,
) {
    let _ = stream.set_nodelay(true);
    // Ends a connection whose peer has stopped reading, which no other timeout covers.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(settings.read_timeout.0));
    let router = TowerToHyperService::new(router);
    let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(ConnectInfo(client));
        connection.answer(router.call(request))
    });
    let serve = async {
        let watched = InspectReader::new(&mut stream, |_| connection.received_bytes());
        let mut builder = http1::Builder::new();
        builder.header_read_timeout(None).max_buf_size(4 * MAX_HEAD).max_header_size(MAX_HEAD);
        let mut http = pin!(builder.serve_connection(TokioIo::new(watched), service));
        tokio::select! {
            biased;
            _ = http.as_mut() => return,
            () = connection.closing() => http.as_mut().graceful_shutdown(),
        }
        let _ = http.await;
    };
    tokio::select! {
        biased;
        () = serve => {}
        () = connection.watch(settings.read_timeout.0, settings.idle_timeout()) => {}
    }
    // One that was asked to close has nothing unread, and must give its socket back at once.
    if connection.closing().now_or_never().is_none() {
        linger(stream).await;
    }
}

/// Closing with input unread resets the connection, and the sender would never see its refusal.
async fn linger(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let _ =
        tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
