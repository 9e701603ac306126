//! `POST /webhooks/{source}`: read, verify, route, commit, and only then answer.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::{ConnectInfo, Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Body as _;
use tokio::time::timeout;

use super::accept::Accepting;
use super::refusal::{Refusal, Refusals};
use super::{Intake, Settled};
use crate::base::{Gauge, Share, Size, Time, client_address};
use crate::config::{Server, Source};
use crate::shared::{CurrentSetup, Metrics, Readiness, Routing, Setup, Shutdown, Traffic};
use crate::store::Origin;
use crate::stripe::{Event, signature};

/// The most memory that request bodies may take together, unless `max_body` calls for more.
const BODY_MEMORY: usize = 16 << 20;
/// A body up to this size is always read, so that large unsigned ones cannot shut out real events.
const ALWAYS_READ: usize = 32 << 10;

pub struct WebhookPort {
    pub intake: Intake,
    pub settled: Settled,
    pub setup: CurrentSetup,
    pub readiness: Readiness,
    pub traffic: Traffic,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
    /// The verified requests that have yet to be answered.
    pub in_flight: Gauge,
    pub body_bytes: Gauge,
    pub refusals: Refusals,
}

impl WebhookPort {
    /// One handler takes every path and method, so that every refusal is counted and worded alike.
    pub fn router(self) -> Router {
        let handle =
            async |State(endpoint): State<Arc<Self>>, request| endpoint.handle(request).await;
        Router::new().fallback(handle).with_state(Arc::new(self))
    }

    async fn handle(&self, request: Request) -> Response {
        let (started, setup) = (Instant::now(), self.setup.get());
        let (head, body) = request.into_parts();
        if let Some(status) = self.health_check(&head).await {
            return status.into_response();
        }
        let name = head.uri.path().strip_prefix("/webhooks/").unwrap_or_default();
        let source = setup.config.sources.get_key_value(name.strip_suffix('/').unwrap_or(name));
        let source = source.filter(|(_, source)| source.takes_webhooks());
        let client = client(&setup.config.server, &head);
        let result = match source {
            _ if !is_allowed(&setup.config.server, client) => Err(Refusal::Forbidden),
            None => Err(Refusal::UnknownSource),
            Some(_) if head.method != Method::POST => Err(Refusal::WrongMethod),
            Some((name, source)) => self.receive(&setup, name, source, &head, body).await,
        };

        let name = source.map_or("", |(name, _)| name);
        let json = [(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))];
        match result {
            Ok((result, routing)) => {
                self.metrics.webhook(name, result);
                self.metrics.acknowledged(started.elapsed());
                self.traffic.accepted_webhook(name, routing);
                (json, format!(r#"{{"result":"{result}"}}"#)).into_response()
            }
            Err(refusal) => {
                self.refusals.record((&self.metrics, &self.traffic), name, &refusal, &head, client);
                let status = refusal.class().0;
                let allow =
                    (status == StatusCode::METHOD_NOT_ALLOWED).then_some([(header::ALLOW, "POST")]);
                let body = serde_json::json!({"error": refusal.to_string()}).to_string();
                (status, allow, json, body).into_response()
            }
        }
    }

    /// Answers a load balancer, with a status and nothing else: this port is public.
    async fn health_check(&self, head: &Parts) -> Option<StatusCode> {
        match (&head.method, head.uri.path()) {
            (&Method::GET | &Method::HEAD, "/healthz") => Some(StatusCode::OK),
            (&Method::GET | &Method::HEAD, "/" | "/readyz") => Some(
                Box::pin(self.readiness.check())
                    .await
                    .map_or(StatusCode::SERVICE_UNAVAILABLE, |()| StatusCode::OK),
            ),
            _ => None,
        }
    }

    /// Returns the `result` of a 200, and where the event went.
    async fn receive(
        &self,
        setup: &Arc<Setup>,
        name: &str,
        source: &Source,
        head: &Parts,
        body: Body,
    ) -> Result<(&'static str, Routing), Refusal> {
        let server = &setup.config.server;
        let mut memory = self.body_bytes.share();
        let body = timeout(server.read_timeout.0, read(body, server.max_body, &mut memory));
        let body = body.await.map_err(|_| Refusal::Slow)??;
        let header = signature::header(&head.headers);
        signature::verify(
            header.as_deref(),
            &body,
            &source.secrets,
            source.tolerance.0,
            Time::now(),
        )?;
        let event = Event::parse(&body)?;

        // Counted before the check, so that a drain that has seen no request in flight misses none.
        let _in_flight = self.in_flight.take(server.max_in_flight).ok_or(Refusal::Overloaded)?;
        if self.shutdown.draining.is_cancelled() {
            return Err(Refusal::ShuttingDown);
        }
        tracing::debug!(source = name, event = event.id, r#type = event.event_type, "verified");
        let (accepting, arrival) =
            Accepting::route(&self.settled, setup, name, (event, body), Origin::Webhook).await;
        let admission = self.intake.submit(arrival).await.ok_or(Refusal::StoreFailing)?;
        let (waits, answer) = (accepting.waits, accepting.answer(admission));
        if !waits {
            return answer.await;
        }
        let answer = timeout(server.ack_timeout.0, answer);
        let ended = Box::pin(self.shutdown.stopping.run_until_cancelled(answer)).await;
        ended.and_then(Result::ok).ok_or(Refusal::Unconfirmed)?
    }
}

fn client(server: &Server, head: &Parts) -> Option<IpAddr> {
    let ConnectInfo::<SocketAddr>(peer) = head.extensions.get()?;
    let lines = head.headers.get_all("x-forwarded-for").iter().map(HeaderValue::as_bytes);
    client_address(peer.ip(), lines, &server.trusted_proxies)
}

fn is_allowed(server: &Server, client: Option<IpAddr>) -> bool {
    let Some(allowed) = &server.allow_from else { return true };
    client.is_some_and(|client| allowed.iter().any(|network| network.contains(client)))
}

async fn read(mut body: Body, limit: Size, memory: &mut Share) -> Result<Bytes, Refusal> {
    if body.size_hint().lower() > limit.0 {
        return Err(Refusal::TooLarge(limit));
    }
    let mut bytes = Vec::new();
    while let Some(frame) = body.frame().await {
        let Ok(chunk) = frame.map_err(|_| Refusal::BrokenBody)?.into_data() else { continue };
        let length = bytes.len() + chunk.len();
        if length > limit.bytes() {
            return Err(Refusal::TooLarge(limit));
        }
        if !memory.grow(chunk.len(), BODY_MEMORY.max(limit.bytes().saturating_mul(4)))
            && length > ALWAYS_READ
        {
            return Err(Refusal::Overloaded);
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes.into())
}
