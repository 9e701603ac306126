//! One HTTP request to Stripe's API, and the meaning of its failure. Callers own the retrying.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use reqwest::Method;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_json::value::RawValue;

use super::path::UnsafeUrl;
use super::{ApiKey, ApiPath, Version};
use crate::base::{Holding, Memory, Size, http, json, mask_keys, root_cause};

const MAX_REPLY: Size = Size(4 << 20);
/// A page holds up to a hundred events, and snapshots can be large.
const MAX_PAGE: Size = Size(16 << 20);
const TIMED_OUT: &str = "operation timed out";
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const TIMEOUT: Duration = Duration::from_secs(15);
/// How much of a reply may arrive unread over HTTP/2. The connection has room for thousands of
/// such, so replies that wait for memory cannot block the one that has it.
const STREAM_WINDOW: u32 = 256 << 10;
const CONNECTION_WINDOW: u32 = 1 << 30;

#[derive(Clone)]
pub struct Client {
    base: String,
    key: ApiKey,
    version: String,
    /// For requests that have none of their own.
    context: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Request {
    pub(super) method: Method,
    pub(super) body: Option<Value>,
    pub(super) max_reply: Size,
    pub(super) idempotency_key: Option<String>,
    pub path: ApiPath,
    pub context: Option<String>,
    /// In place of the client's API version.
    pub version: Option<String>,
    /// The id of the event that led to this request.
    pub trigger: Option<String>,
}

impl Request {
    pub fn get(path: ApiPath, context: Option<String>) -> Self {
        Self {
            method: Method::GET,
            body: None,
            max_reply: MAX_REPLY,
            idempotency_key: None,
            path,
            context,
            version: None,
            trigger: None,
        }
    }

    pub(super) fn page(path: ApiPath, context: Option<String>) -> Self {
        Self { max_reply: MAX_PAGE, ..Self::get(path, context) }
    }
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct ApiError {
    /// Missing when Stripe did not answer.
    pub status: Option<u16>,
    pub code: Option<String>,
    pub message: String,
    /// Whether the same request may work later.
    pub transient: bool,
    /// For a 429, the limit that Stripe names.
    pub limit: Option<Limit>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    /// The rate or the concurrency of all of an account's calls.
    Global,
    Endpoint,
    /// The object is locked, or has a limit of its own.
    Object,
}

impl ApiError {
    /// A failure that no later attempt would change.
    pub fn permanent(status: Option<u16>, message: impl Into<String>) -> Self {
        Self { status, code: None, message: message.into(), transient: false, limit: None }
    }

    /// Whether the request is worth keeping: it may work later, or once the key does.
    pub fn is_retryable(&self) -> bool {
        self.transient || self.status == Some(401)
    }

    /// Whether this is a 404 for the endpoint itself, which says nothing about any object.
    pub fn is_unknown_endpoint(&self) -> bool {
        // The words of API v2 and of API v1. Neither has an error code of its own.
        let words = ["API method cannot be found", "Unrecognized request URL"];
        self.status == Some(404) && words.iter().any(|words| self.message.contains(words))
    }

    /// Whether a request for less might work, because the reply was too slow or too large.
    pub fn is_too_much(&self) -> bool {
        [TIMED_OUT, "reply is over"].iter().any(|words| self.message.contains(words))
    }

    fn from_transport(error: reqwest::Error) -> Self {
        let cause = root_cause(&error);
        if error.is_builder() {
            return Self::permanent(None, format!("the request cannot be written: {cause}"));
        }
        Self::no_answer(&cause)
    }

    pub fn no_answer(cause: &str) -> Self {
        Self { transient: true, ..Self::permanent(None, format!("no answer from Stripe: {cause}")) }
    }

    /// Reads a response that is not a success. `header` looks one up by its name in lower case.
    pub fn from_reply<'a>(
        status: u16,
        header: impl Fn(&str) -> Option<&'a str>,
        body: &[u8],
    ) -> Self {
        let should_retry = header("stripe-should-retry").and_then(|value| value.parse().ok());
        let body: Value = serde_json::from_slice(body).unwrap_or_default();
        let text = |name| {
            let text = body.get("error")?.get(name)?.as_str()?;
            Some(mask_keys(text).chars().filter(|c| !c.is_control()).take(500).collect::<String>())
        };
        let detail = text("message").map(|message| format!(": {message}")).unwrap_or_default();
        let code = text("code");
        let limit = match header("stripe-rate-limited-reason") {
            _ if code.as_deref() == Some("lock_timeout") => Some(Limit::Object),
            Some("global-rate" | "global-concurrency") => Some(Limit::Global),
            Some("endpoint-rate" | "endpoint-concurrency") => Some(Limit::Endpoint),
            Some("resource-specific") => Some(Limit::Object),
            _ => None,
        };
        Self {
            status: Some(status),
            code,
            limit,
            message: format!("Stripe answered {status}{detail}"),
            transient: should_retry.unwrap_or(matches!(status, 408 | 409 | 429 | 500..)),
        }
    }
}

impl From<UnsafeUrl> for ApiError {
    fn from(error: UnsafeUrl) -> Self {
        Self::permanent(None, error.to_string())
    }
}

impl Client {
    pub fn new(base: &str, key: &ApiKey, version: &str, context: Option<String>) -> Self {
        let base = base.trim_end_matches('/').into();
        Self { base, key: key.clone(), version: version.into(), context }
    }

    pub(super) fn version(&self) -> Option<Version<'_>> {
        Version::parse(&self.version)
    }

    /// For a command, which has no budget of memory to keep to.
    pub async fn send(&self, request: &Request) -> Result<Box<RawValue>, ApiError> {
        self.ask(request).await?.read(&mut Memory::default().holding()).await
    }

    /// Returns once Stripe has begun to answer.
    pub async fn ask<'a>(&'a self, request: &'a Request) -> Result<Answering<'a>, ApiError> {
        let url = format!("{}{}", self.base, request.path.as_str());
        let mut http = self
            .http()?
            .request(request.method.clone(), url)
            .bearer_auth(self.key.expose())
            .header("stripe-version", request.version.as_ref().unwrap_or(&self.version));
        if let Some(context) = request.context.as_ref().or(self.context.as_ref()) {
            http = http.header("stripe-context", context);
        }
        if let Some(event) = &request.trigger {
            http = http.header("stripe-request-trigger", format!("event={event}"));
        }
        if let Some(key) = &request.idempotency_key {
            http = http.header("idempotency-key", key);
        }
        if let Some(body) = &request.body {
            http = http.json(body);
        }

        let mut patience = Patience(TIMEOUT);
        let response = patience.wait_for(http.send()).await?;
        Ok(Answering { key: &self.key, request, response, patience })
    }

    /// Built on first use, since the trusted roots cost memory that most gateways never need.
    fn http(&self) -> Result<&'static reqwest::Client, ApiError> {
        static CLIENTS: [OnceLock<reqwest::Client>; 2] = [const { OnceLock::new() }; 2];
        let tls = self.base.starts_with("https:");
        let slot = &CLIENTS[usize::from(tls)];
        if let Some(client) = slot.get() {
            return Ok(client);
        }
        let builder = if tls { http::client() } else { http::plain_client() };
        let builder = builder
            .connect_timeout(CONNECT_TIMEOUT)
            .http2_initial_stream_window_size(STREAM_WINDOW)
            .http2_initial_connection_window_size(CONNECTION_WINDOW);
        let client = builder.build().map_err(|error| {
            let message = format!("cannot set up TLS: {}", root_cause(&error));
            ApiError { transient: true, ..ApiError::permanent(None, message) }
        })?;
        Ok(slot.get_or_init(|| client))
    }
}

/// A reply whose body has yet to be read.
pub struct Answering<'a> {
    key: &'a ApiKey,
    request: &'a Request,
    response: reqwest::Response,
    patience: Patience,
}

impl Answering<'_> {
    /// The JSON object that Stripe answers with, exactly as it was written.
    pub async fn read(mut self, memory: &mut Holding) -> Result<Box<RawValue>, ApiError> {
        let status = self.response.status().as_u16();
        let body = self.body(memory).await?;
        if !(200..300).contains(&status) {
            let header = |name: &str| self.response.headers().get(name)?.to_str().ok();
            let mut error = ApiError::from_reply(status, header, &body.unwrap_or_default());
            error.message = error.message.replace(self.key.expose(), "…");
            // `Stripe-Should-Retry: false` guards writes. A read is safe to repeat.
            error.transient |= self.request.method == Method::GET && matches!(status, 429 | 500..);
            return Err(error);
        }
        let invalid =
            |cause| ApiError::permanent(Some(status), format!("Stripe's reply is {cause}"));
        let mut body = body.ok_or_else(|| invalid(format!("over {}", self.request.max_reply)))?;
        // With nothing around the JSON, it is not copied.
        body.pop_if(|last| *last == b'\n');
        String::from_utf8(body)
            .ok()
            .and_then(|text| RawValue::from_string(text).ok())
            .filter(|reply| reply.get().starts_with('{') && !json::too_deep(reply.get()))
            .ok_or_else(|| invalid("not a valid JSON object".to_owned()))
    }

    /// Gives nothing if it is too large.
    async fn body(&mut self, memory: &mut Holding) -> Result<Option<Vec<u8>>, ApiError> {
        let mut body = Vec::new();
        while let Some(chunk) = self.patience.wait_for(self.response.chunk()).await? {
            if body.len() + chunk.len() > self.request.max_reply.bytes() {
                return Ok(None);
            }
            memory.grow(chunk.len()).await;
            body.extend_from_slice(&chunk);
        }
        Ok(Some(body))
    }
}

/// What is left of a request's time. Only waiting for Stripe uses it up, and not waiting for memory.
struct Patience(Duration);

impl Patience {
    async fn wait_for<T>(
        &mut self,
        step: impl Future<Output = reqwest::Result<T>>,
    ) -> Result<T, ApiError> {
        let started = Instant::now();
        let result = tokio::time::timeout(self.0, step).await;
        self.0 = self.0.saturating_sub(started.elapsed());
        result.map_err(|_| ApiError::no_answer(TIMED_OUT))?.map_err(ApiError::from_transport)
    }
}

/// Reads a reply as `T`. The error quotes none of it, because a reply can hold a signing secret.
pub(super) fn decode<T: DeserializeOwned>(reply: &RawValue) -> Result<T, ApiError> {
    serde_json::from_str(reply.get())
        .map_err(|_| ApiError::permanent(Some(200), "Stripe's reply has an unexpected shape"))
}
