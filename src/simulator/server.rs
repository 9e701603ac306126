//! The simulator's HTTP side: what every call must get right, and which part answers it.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{AppendHeaders, IntoResponse, Response};

use super::account::{Accounts, MEMORY};
use super::{Call, Reply, destinations, events, limits};
use crate::base::lock;
use crate::stripe::Payload;

type Interceptor = Box<dyn FnMut(&Call) -> Option<Reply> + Send>;

#[derive(Default)]
pub struct State {
    pub accounts: Accounts,
    pub destinations: destinations::Destinations,
    pub limits: limits::Limits,
    pub calls: VecDeque<Call>,
    pub latency: Duration,
    pub interceptor: Option<Interceptor>,
    /// The same for calls that have passed the checks and the limits.
    pub extension: Option<Interceptor>,
}

pub(super) fn router(state: Arc<Mutex<State>>) -> Router {
    Router::new().fallback(handle).with_state(state)
}

async fn handle(
    extract::State(state): extract::State<Arc<Mutex<State>>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> Response {
    let text = |(name, value): (&axum::http::HeaderName, &axum::http::HeaderValue)| {
        (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned())
    };
    let mut call = Call {
        at: Instant::now(),
        method: method.to_string(),
        url: uri.to_string(),
        headers: headers.iter().map(text).collect(),
        body: serde_json::from_str(&body).unwrap_or_default(),
        status: 0,
    };
    // The answer is made when the call arrives, which is the stalest that Stripe's could be.
    let (reply, latency) = {
        let state = &mut *lock(&state);
        let intercepted = state.interceptor.as_mut().and_then(|interceptor| interceptor(&call));
        let reply =
            intercepted.unwrap_or_else(|| answer(state, &call).unwrap_or_else(|refusal| refusal));
        call.status = reply.status;
        state.calls.push_back(call);
        if state.calls.len() > MEMORY {
            state.calls.pop_front();
        }
        (reply, state.latency)
    };
    tokio::time::sleep(latency + reply.delay).await;
    let status = StatusCode::from_u16(reply.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    (status, [("content-type", "application/json")], AppendHeaders(reply.headers), reply.body)
        .into_response()
}

fn answer(state: &mut State, call: &Call) -> Result<Reply, Reply> {
    let (path, context) = (call.path(), call.header("stripe-context"));
    let key = call.header("authorization").and_then(|value| value.strip_prefix("Bearer "));
    let starts_with = |prefix: &&str| key.is_some_and(|key| key.starts_with(prefix));
    if !["sk_test_", "rk_test_", "sk_live_", "rk_live_", "sk_org_"].iter().any(starts_with) {
        return Err(Reply::error(401, "Invalid API Key provided."));
    }
    if starts_with(&"sk_org_") && context.is_none() {
        return Err(Reply::error(400, "An organization key needs the Stripe-Context header."));
    }
    if path.starts_with("/v2/") && call.header("stripe-version").is_none_or(str::is_empty) {
        return Err(Reply::error(400, "The Stripe-Version header is required."));
    }
    if context == Some("") || context.is_some() && call.header("stripe-account").is_some() {
        return Err(Reply::error(400, "Invalid Stripe-Context header."));
    }
    state.limits.admit(call, state.latency).map_err(|limit| {
        Reply::error(429, "Too many requests.").with_header("stripe-rate-limited-reason", limit)
    })?;

    if let Some(reply) = state.extension.as_mut().and_then(|extension| extension(call)) {
        return Ok(reply);
    }
    if let Some(rest) = path.strip_prefix("/v2/core/event_destinations")
        && let Some(reply) = state.destinations.answer(call, rest, &mut state.accounts)
    {
        return reply;
    }
    let account = state.accounts.of(call.livemode(), context);
    if let Some(json) = account.fixed.get(path) {
        return Ok(Reply::new(200, json));
    }
    match (path, path.strip_prefix("/v2/core/events/").or(path.strip_prefix("/v1/events/"))) {
        ("/v2/core/events", _) if call.is_before("2025-11-17") => {
            Err(Reply::error(400, "Some fields in the request were invalid."))
        }
        ("/v2/core/events", _) => events::list(account, call, Payload::Thin),
        ("/v1/events", _) => events::list(account, call, Payload::Snapshot),
        (_, Some(id)) => Ok(events::retrieve(account, id)),
        _ => account.read(call),
    }
}
