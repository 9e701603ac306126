//! `POST /webhooks/{source}`: read, verify, route, commit, and only then answer.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Body as _;
use tokio::time::timeout;

use super::Intake;
use super::refusal::{Refusal, RefusalLog};
use crate::base::{Gauge, Share, Size, Time, backoff};
use crate::config::{Ack, Source};
use crate::hub::{Hub, Setup};
use crate::store::{Admission, Arrival, Deliveries, Origin, Scope, Seq};
use crate::stripe::{Event, signature};

/// The most memory that request bodies may take together, unless `max_body` calls for more.
const BODY_MEMORY: usize = 16 << 20;
/// A body up to this size is always read, so that large unsigned ones cannot shut out real events.
const ALWAYS_READ: usize = 32 << 10;

struct Endpoint {
    hub: Arc<Hub>,
    intake: Intake,
    body_bytes: Gauge,
    log: RefusalLog,
}

pub fn router(hub: Arc<Hub>, intake: Intake) -> Router {
    let endpoint =
        Endpoint { hub, intake, body_bytes: Gauge::default(), log: RefusalLog::default() };
    // One handler takes every path and method, so that every refusal is counted and worded alike.
    Router::new().fallback(handle).with_state(Arc::new(endpoint))
}

async fn handle(State(endpoint): State<Arc<Endpoint>>, request: Request) -> Response {
    let (started, hub, setup) = (Instant::now(), &endpoint.hub, endpoint.hub.setup());
    let name = request.uri().path().strip_prefix("/webhooks/").unwrap_or_default();
    let source = setup.config.sources.get_key_value(name.strip_suffix('/').unwrap_or(name));
    let result = match source {
        None => Err(Refusal::UnknownSource),
        Some(_) if request.method() != Method::POST => Err(Refusal::WrongMethod),
        Some((name, source)) => endpoint.receive(&setup, name, source, request).await,
    };

    let name = source.map_or("", |(name, _)| name);
    let json = [(header::CONTENT_TYPE, HeaderValue::from_static("application/json"))];
    match result {
        Ok(result) => {
            hub.metrics.webhook(name, result);
            hub.metrics.acknowledged(started.elapsed());
            (json, format!(r#"{{"result":"{result}"}}"#)).into_response()
        }
        Err(refusal) => {
            let (status, result) = refusal.class();
            hub.metrics.webhook(name, result);
            endpoint.log.note(name, &refusal);
            let allow =
                (status == StatusCode::METHOD_NOT_ALLOWED).then_some([(header::ALLOW, "POST")]);
            let body = serde_json::json!({"error": refusal.to_string()}).to_string();
            (status, allow, json, body).into_response()
        }
    }
}

impl Endpoint {
    /// Returns the `result` of a 200.
    async fn receive(
        &self,
        setup: &Setup,
        name: &str,
        source: &Source,
        request: Request,
    ) -> Result<&'static str, Refusal> {
        let server = &setup.config.server;
        let (head, body) = request.into_parts();
        let mut memory = self.body_bytes.share();
        let body = timeout(server.read_timeout.0, read(body, server.max_body, &mut memory));
        let body = body.await.map_err(|_| Refusal::Slow)??;
        let header = head.headers.get(signature::HEADER).map(HeaderValue::as_bytes);
        signature::verify(header, &body, &source.secrets, source.tolerance.0, Time::now())?;
        let event = Event::parse(&body)?;

        // Counted before the check, so that a drain that has seen no request in flight misses none.
        let _in_flight =
            self.intake.in_flight.take(server.max_in_flight).ok_or(Refusal::Overloaded)?;
        if self.hub.draining.is_cancelled() {
            return Err(Refusal::ShuttingDown);
        }
        tracing::debug!(source = name, event = event.id, r#type = event.event_type, "verified");
        let routes = setup.router.route(name, &event);
        let result = if routes.is_empty() { "unrouted" } else { "accepted" };
        let arrival = Arrival {
            source: name.into(),
            event,
            body,
            origin: Origin::Webhook,
            routes,
            event_part: None,
        };
        let (seq, repeat) = match self.intake.submit(arrival).await.ok_or(Refusal::StoreFailing)? {
            Admission::New(seq) => (seq, false),
            Admission::Repeat(seq) => (seq, true),
            Admission::Full => return Err(Refusal::StoreFull),
        };
        if server.ack == Ack::Delivered {
            let settled = timeout(server.ack_timeout.0, self.settled(seq, repeat));
            self.hub
                .stopping
                .run_until_cancelled(settled)
                .await
                .and_then(Result::ok)
                .ok_or(Refusal::Unconfirmed)??;
        }
        Ok(if repeat { "duplicate" } else { result })
    }

    /// Waits until no delivery of the event is pending. A repeat gives dead ones another try.
    async fn settled(&self, event: Seq, repeat: bool) -> Result<(), Refusal> {
        let hub = &self.hub;
        let failing = |error| {
            hub.store_failed(&error);
            Refusal::StoreFailing
        };
        if repeat {
            let own = Scope { events: vec![event], deliveries: Deliveries::default() };
            if hub.store.retry(own).await.map_err(failing)?.deliveries > 0 {
                hub.signals.wake_all();
            }
        }
        let mut attempts = hub.signals.attempted.subscribe();
        for looks in 1.. {
            let progress = hub.store.progress(event).await.map_err(failing)?;
            if progress.pending == 0 {
                return if progress.dead == 0 { Ok(()) } else { Err(Refusal::DeadLetter) };
            }
            let own_attempt =
                async { while attempts.recv().await.is_ok_and(|all| !all.contains(&event)) {} };
            // Another replica's attempt is not announced.
            let _ = timeout(backoff(looks, Duration::from_secs(1)), own_attempt).await;
        }
        Err(Refusal::Unconfirmed)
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
