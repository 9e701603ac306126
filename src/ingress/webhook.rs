//! `POST /webhooks/{source}`: read, verify, route, commit, and only then answer.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Body as _;
use tokio::time::timeout;

use super::refusal::{Refusal, Refusals};
use super::{Intake, Settled};
use crate::base::{Fault, Gauge, Share, Size, Time};
use crate::config::{Ack, Source};
use crate::hub::{Hub, Routing, Setup};
use crate::store::{Admission, Arrival, EventRef, Origin};
use crate::stripe::{Event, Payload, signature};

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
    let result = match source {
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
            hub.traffic.accepted(name, routing, Time::now());
            (json, format!(r#"{{"result":"{result}"}}"#)).into_response()
        }
        Err(refusal) => {
            endpoint.refusals.record(hub, name, &refusal, &head);
            let status = refusal.class().0;
            let allow =
                (status == StatusCode::METHOD_NOT_ALLOWED).then_some([(header::ALLOW, "POST")]);
            let body = serde_json::json!({"error": refusal.to_string()}).to_string();
            (status, allow, json, body).into_response()
        }
    }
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

/// A destination that sends snapshots to rules for thin events, or the reverse, gets only 200s.
fn wrong_payload(setup: &Setup, source: &str, event: &Event) -> Option<Fault> {
    let twin = match event.payload {
        Payload::Thin => event.event_type.strip_prefix("v1.")?.to_owned(),
        Payload::Snapshot => format!("v1.{}", event.event_type),
    };
    let routes = |name| setup.router.may_route(source, name);
    (routes(&twin) && !routes(&event.event_type)).then(|| {
        Fault::new(
            format!(
                "no event is routed: Stripe sends `{}`, and the rules match `{twin}`",
                event.event_type
            ),
            "Make the rules, or the destination, use the other kind of payload. Then `replay \
             --state unrouted`, or `backfill`.",
        )
    })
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
        let routes = setup.route(name, &event, str::from_utf8(&body).unwrap_or_default()).await;
        let (result, routing) = if routes.is_empty() {
            ("unrouted", Routing::Unrouted(wrong_payload(setup, name, &event)))
        } else {
            ("accepted", Routing::Routed)
        };
        let id = event.id.clone();
        let waits = server.ack == Ack::Delivered;
        let watch =
            (waits && !routes.is_empty()).then(|| self.hub.confirms.watch(name, &id, &routes));
        let arrival = Arrival {
            source: name.into(),
            event,
            body,
            origin: Origin::Webhook,
            routes,
            event_part: None,
        };
        let stored = |seq| EventRef { seq, source: name.into(), id };
        let result = match (self.intake.submit(arrival).await.ok_or(Refusal::StoreFailing)?, watch)
        {
            (Admission::Full, _) => Err(Refusal::StoreFull),
            (Admission::New(_), None) => Ok(result),
            (Admission::New(seq), Some(watch)) => {
                self.in_time(setup, self.settled.first(stored(seq), watch)).await.and(Ok(result))
            }
            (Admission::Repeat(seq), _) if waits => {
                self.in_time(setup, self.settled.repeat(stored(seq))).await.and(Ok("duplicate"))
            }
            (Admission::Repeat(_), _) => Ok("duplicate"),
        };
        Ok((result?, routing))
    }

    async fn in_time(
        &self,
        setup: &Setup,
        settled: impl Future<Output = Result<(), Refusal>>,
    ) -> Result<(), Refusal> {
        let settled = timeout(setup.config.server.ack_timeout.0, settled);
        let ended = Box::pin(self.hub.stopping.run_until_cancelled(settled)).await;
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
