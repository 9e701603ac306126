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
use crate::hub::{Hub, Routing, Setup};
use crate::store::Origin;
use crate::stripe::{Event, signature};

/// The most memory that request bodies may take together, unless `max_body` calls for more.
const BODY_MEMORY: usize = 16 << 20;
/// A body up to this size is always read, so that large unsigned ones cannot shut out real events.
const ALWAYS_READ: usize = 32 << 10;

struct Endpoint {
    hub: Arc<Hub>,
    intake: Intake,
    settled: Settled,
    body_bytes: Gauge,
    refusals: Refusals,
}

pub fn router(hub: Arc<Hub>, intake: Intake, settled: Settled) -> Router {
    let endpoint = Endpoint {
        hub,
        intake,
        settled,
        body_bytes: Gauge::default(),
        refusals: Refusals::default(),
    };
    // One handler takes every path and method, so that every refusal is counted and worded alike.
    Router::new().fallback(handle).with_state(Arc::new(endpoint))
}

async fn handle(State(endpoint): State<Arc<Endpoint>>, request: Request) -> Response {
    let (started, hub, setup) = (Instant::now(), &endpoint.hub, endpoint.hub.setup());
    let (head, body) = request.into_parts();
    if let Some(status) = health_check(hub, &head).await {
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
        Some((name, source)) => endpoint.receive(&setup, name, source, &head, body).await,
    };

    let name = source.map_or("", |(name, _)| name);
    let json = [(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))];
    match result {
        Ok((result, routing)) => {
            hub.metrics.webhook(name, result);
            hub.metrics.acknowledged(started.elapsed());
            hub.traffic.accepted_webhook(name, routing, Time::now());
            (json, format!(r#"{{"result":"{result}"}}"#)).into_response()
        }
        Err(refusal) => {
            endpoint.refusals.record(hub, name, &refusal, &head, client);
            let status = refusal.class().0;
            let allow =
                (status == StatusCode::METHOD_NOT_ALLOWED).then_some([(header::ALLOW, "POST")]);
            let body = serde_json::json!({"error": refusal.to_string()}).to_string();
            (status, allow, json, body).into_response()
        }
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

/// Answers a load balancer, with a status and nothing else: this port is public.
async fn health_check(hub: &Hub, head: &Parts) -> Option<StatusCode> {
    match (&head.method, head.uri.path()) {
        (&Method::GET | &Method::HEAD, "/healthz") => Some(StatusCode::OK),
        (&Method::GET | &Method::HEAD, "/" | "/readyz") => Some(
            Box::pin(hub.readiness())
                .await
                .map_or(StatusCode::SERVICE_UNAVAILABLE, |()| StatusCode::OK),
        ),
        _ => None,
    }
}

impl Endpoint {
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
        let _in_flight =
            self.intake.in_flight.take(server.max_in_flight).ok_or(Refusal::Overloaded)?;
        if self.hub.draining.is_cancelled() {
            return Err(Refusal::ShuttingDown);
        }
        tracing::debug!(source = name, event = event.id, r#type = event.event_type, "verified");
        let (accepting, arrival) =
            Accepting::route(&self.hub, setup, name, (event, body), Origin::Webhook).await;
        let admission = self.intake.submit(arrival).await.ok_or(Refusal::StoreFailing)?;
        let (waits, answer) = (accepting.waits, accepting.answer(admission, &self.settled));
        if !waits {
            return answer.await;
        }
        let answer = timeout(server.ack_timeout.0, answer);
        let ended = Box::pin(self.hub.stopping.run_until_cancelled(answer)).await;
        ended.and_then(Result::ok).ok_or(Refusal::Unconfirmed)?
    }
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
