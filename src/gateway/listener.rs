//! Serving HTTP or HTTPS with limits on connections, header size and slow senders, which axum leaves open.

use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use anyhow::Result;
use axum::Router;
use axum::extract::ConnectInfo;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_util::io::InspectReader;
use tokio_util::task::TaskTracker;

use super::Certificate;
use super::connections::{Connection, Connections};
use crate::base::{Fault, Gauge};
use crate::shared::{CurrentSetup, Metrics, Shutdown};

/// A longer request head gets a 431.
const MAX_HEAD: usize = 16 << 10;
const LINGER: Duration = Duration::from_secs(1);
/// Beyond this many refusals under way, a connection is closed with no answer.
const MAX_REFUSING: usize = 32;
const ADMIN_CONNECTIONS: usize = 64;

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

#[derive(PartialEq)]
pub enum Port {
    Webhooks,
    Admin,
}

pub struct Listener {
    pub socket: TcpListener,
    pub router: Router,
    pub port: Port,
    /// Missing for plain HTTP.
    pub certificate: Option<watch::Receiver<Certificate>>,
}

impl Listener {
    /// Serves until the gateway stops, and then finishes the requests that are under way.
    pub async fn serve(
        self,
        setup: CurrentSetup,
        metrics: Metrics,
        shutdown: Shutdown,
    ) -> Result<()> {
        let Self { socket, router, port, certificate } = self;
        let (mut open, refusing, tasks) =
            (Connections::default(), Gauge::default(), TaskTracker::new());
        while let Some(accepted) = shutdown.stopping.run_until_cancelled(socket.accept()).await {
            let Ok((stream, client)) = accepted else {
                // Most likely out of file descriptors, which come back as connections close.
                open.close_an_idle_one();
                shutdown.pause(Duration::from_millis(50)).await;
                continue;
            };
            let setup = setup.get();
            let limit = match port {
                Port::Webhooks => setup.config.server.max_connections,
                Port::Admin => ADMIN_CONNECTIONS,
            };
            if let Some(connection) = open.admit(limit, shutdown.stopping.child_token()) {
                let (router, metrics) = (router.clone(), metrics.clone());
                let server = &setup.config.server;
                let tls =
                    certificate.as_ref().map(|current| current.borrow().server.clone().into());
                let conversation = Conversation { metrics, connection, client, router, tls };
                tasks.spawn(conversation.hold(
                    stream,
                    server.read_timeout.0,
                    server.idle_timeout(),
                ));
                continue;
            }
            if port == Port::Webhooks {
                metrics.webhook("", "too_many_connections");
            }
            // Over TLS an answer would take a handshake, which is the work that the limit bounds.
            if let Some(counted) = refusing.take(MAX_REFUSING).filter(|_| certificate.is_none()) {
                tokio::spawn(refuse(stream).map(|()| drop(counted)));
            }
        }
        drop(socket);
        tasks.close();
        tasks.wait().await;
        Ok(())
    }
}

async fn refuse(mut stream: TcpStream) {
    // Clients take an answer that comes before their request for a broken connection.
    let _ = tokio::time::timeout(LINGER, stream.peek(&mut [0])).await;
    let _ = stream.write_all(&refusal("503 Service Unavailable", "too many connections")).await;
    linger(stream).await;
}

/// A whole answer, for a connection that hyper is not given.
fn refusal(status: &str, error: &str) -> Vec<u8> {
    let body = serde_json::json!({"error": error}).to_string();
    let headers = "connection: close\r\ncontent-type: application/json\r\ncontent-length";
    format!("HTTP/1.1 {status}\r\n{headers}: {}\r\n\r\n{body}", body.len()).into()
}

/// One connection, from its handshake to its close.
struct Conversation {
    metrics: Metrics,
    connection: Connection,
    client: SocketAddr,
    router: Router,
    tls: Option<TlsAcceptor>,
}

impl Conversation {
    async fn hold(self, mut stream: TcpStream, read_timeout: Duration, idle_timeout: Duration) {
        let _ = stream.set_nodelay(true);
        // Ends a connection whose peer has stopped reading, which no other timeout covers.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(read_timeout));
        let serve = async {
            match &self.tls {
                // Boxed, so that a plain connection does not carry room for it.
                Some(tls) => Box::pin(self.serve_https(tls, &mut stream)).await,
                None => self.serve_http(self.watched(&mut stream)).await,
            }
        };
        // A handshake counts as part of the first request's head.
        tokio::select! {
            biased;
            () = serve => {}
            () = self.connection.watch(read_timeout, idle_timeout) => {}
        }
        // One that was asked to close has nothing unread, and must give its socket back at once.
        if self.connection.closing().now_or_never().is_none() {
            linger(stream).await;
        }
    }

    fn watched(&self, stream: &mut TcpStream) -> impl AsyncRead + AsyncWrite + Unpin {
        InspectReader::new(stream, |_| self.connection.received_bytes())
    }

    async fn serve_https(&self, tls: &TlsAcceptor, stream: &mut TcpStream) {
        tokio::select! {
            secured = self.handshake(tls, stream) => match secured {
                Ok(Some(stream)) => self.serve_http(stream).await,
                Ok(None) => {}
                Err(error) => {
                    self.metrics.failed_handshake();
                    tracing::debug!(client = %self.client.ip(), %error, "a TLS handshake failed");
                }
            },
            () = self.connection.closing() => {}
        }
    }

    /// Gives nothing if the client closes before it sends anything, as a TCP health check does.
    async fn handshake(
        &self,
        tls: &TlsAcceptor,
        stream: &mut TcpStream,
    ) -> io::Result<Option<impl AsyncRead + AsyncWrite + Unpin>> {
        let mut first = [0];
        if stream.peek(&mut first).await.unwrap_or(0) == 0 {
            return Ok(None);
        }
        // A method's name starts so, and no TLS record does.
        if first[0].is_ascii_uppercase() {
            stream
                .write_all(&refusal("400 Bad Request", "this port takes only `https://`"))
                .await?;
            return Err(io::Error::other("the client speaks plain HTTP"));
        }
        tls.accept(self.watched(stream)).await.map(Some)
    }

    async fn serve_http(&self, stream: impl AsyncRead + AsyncWrite + Unpin) {
        let router = TowerToHyperService::new(self.router.clone());
        let service = service_fn(|mut request: hyper::Request<hyper::body::Incoming>| {
            request.extensions_mut().insert(ConnectInfo(self.client));
            self.connection.answer(router.call(request))
        });
        let mut builder = http1::Builder::new();
        builder.header_read_timeout(None).max_buf_size(4 * MAX_HEAD).max_header_size(MAX_HEAD);
        let mut http = pin!(builder.serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            biased;
            _ = http.as_mut() => return,
            () = self.connection.closing() => http.as_mut().graceful_shutdown(),
        }
        let _ = http.await;
    }
}

/// Closing with input unread resets the connection, and the sender would never see its refusal.
async fn linger(mut stream: TcpStream) {
    let _ = stream.shutdown().await;
    let _ =
        tokio::time::timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
