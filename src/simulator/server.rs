//! The simulator's HTTP side: what every call must get right, and which part answers it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{AppendHeaders, IntoResponse, Response};
use serde_json::{Value, json};

use super::{MEMORY, State, events};
use crate::base::lock;
use crate::stripe::Payload;

#[derive(Clone, Debug)]
pub struct Call {
    pub at: Instant,
    pub method: String,
    /// The path and query.
    pub url: String,
    pub headers: BTreeMap<String, String>,
    pub body: Value,
    /// What it was answered with. An interceptor sees 0.
    pub status: u16,
}

impl Call {
    pub fn path(&self) -> &str {
        self.url.split('?').next().unwrap_or_default()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    pub fn pairs(&self) -> Vec<(String, String)> {
        let query = self.url.split_once('?').map_or("", |(_, query)| query);
        url::form_urlencoded::parse(query.as_bytes()).into_owned().collect()
    }

    pub fn query(&self, name: &str) -> Option<String> {
        self.pairs().into_iter().find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// The values of `name[0]`, `name[1]` and so on.
    pub fn list(&self, name: &str) -> Vec<String> {
        (0..).map_while(|index| self.query(&format!("{name}[{index}]"))).collect()
    }

    /// Whether its API version is older than this date.
    pub(super) fn is_before(&self, date: &str) -> bool {
        self.header("stripe-version").is_some_and(|version| version < date)
    }

    pub fn livemode(&self) -> bool {
        self.header("authorization").is_some_and(|key| key.contains("_live_"))
    }
}

#[derive(Clone, Debug)]
pub struct Reply {
    pub status: u16,
    pub body: String,
    pub headers: Vec<(&'static str, String)>,
    /// Added to the simulator's latency.
    pub delay: Duration,
}

impl Reply {
    pub fn new(status: u16, body: &str) -> Self {
        Self { status, body: body.into(), headers: Vec::new(), delay: Duration::ZERO }
    }

    pub fn error(status: u16, message: &str) -> Self {
        Self::new(status, &json!({"error": {"message": message}}).to_string())
    }

    pub fn with_header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.into()));
        self
    }

    pub(super) fn json(body: &Value) -> Self {
        Self::new(200, &body.to_string())
    }

    pub(super) fn missing() -> Self {
        Self::new(404, r#"{"error":{"code":"resource_missing","message":"No such resource."}}"#)
    }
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
