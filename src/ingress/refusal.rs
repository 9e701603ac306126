//! Every answer but 200: its status, its metric label, and a log line that no flood can multiply.

use std::collections::HashMap;
use std::mem::{Discriminant, discriminant};
use std::net::IpAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use axum::http::request::Parts;
use axum::http::{StatusCode, header};

use crate::base::{Size, lock, mask_keys, printable, shortened};
use crate::shared::{Metrics, Traffic};
use crate::stripe::{NotAnEvent, signature};

const LOG_PERIOD: Duration = Duration::from_secs(60);
const LINES_PER_PERIOD: u64 = 5;
const MAX_PATH: usize = 200;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Signature(#[from] signature::Refusal),
    #[error(transparent)]
    NotAnEvent(#[from] NotAnEvent),
    #[error("the body ended early")]
    BrokenBody,
    #[error("unknown source: post to /webhooks/NAME, with the name of a source that has `secrets`")]
    UnknownSource,
    #[error(
        "this address is not in `server.allow_from`. \
         Behind a proxy, check `server.trusted_proxies` too"
    )]
    Forbidden,
    #[error("wrong method: use POST")]
    WrongMethod,
    #[error("the body did not arrive within `server.read_timeout`")]
    Slow,
    #[error("the body is over {0}, which is `server.max_body`")]
    TooLarge(Size),
    #[error("overloaded: too many requests are in flight")]
    Overloaded,
    #[error("shutting down")]
    ShuttingDown,
    #[error("the store is full")]
    StoreFull,
    #[error("the store is failing")]
    StoreFailing,
    #[error("not confirmed by every broker within `server.ack_timeout`")]
    Unconfirmed,
    #[error("a delivery of this event is a dead letter")]
    DeadLetter,
}

impl Refusal {
    /// The status, and the `result` label of the webhook counter.
    pub fn class(&self) -> (StatusCode, &'static str) {
        match self {
            Self::Signature(_) => (StatusCode::BAD_REQUEST, "bad_signature"),
            Self::NotAnEvent(_) | Self::BrokenBody => (StatusCode::BAD_REQUEST, "not_an_event"),
            Self::Forbidden => (StatusCode::FORBIDDEN, "forbidden"),
            Self::UnknownSource => (StatusCode::NOT_FOUND, "unknown_source"),
            Self::WrongMethod => (StatusCode::METHOD_NOT_ALLOWED, "wrong_method"),
            Self::Slow => (StatusCode::REQUEST_TIMEOUT, "too_slow"),
            Self::TooLarge(_) => (StatusCode::PAYLOAD_TOO_LARGE, "too_large"),
            Self::Unconfirmed | Self::DeadLetter => {
                (StatusCode::SERVICE_UNAVAILABLE, "unconfirmed")
            }
            Self::Overloaded | Self::ShuttingDown | Self::StoreFull | Self::StoreFailing => {
                (StatusCode::SERVICE_UNAVAILABLE, "unavailable")
            }
        }
    }
}

type Cause = (Discriminant<Refusal>, Option<signature::Refusal>);

#[derive(Default)]
pub struct Refusals(Mutex<HashMap<Cause, (Instant, u64)>>);

impl Refusals {
    /// `source` is empty when the request named none that exists.
    pub fn record(
        &self,
        (metrics, traffic): (&Metrics, &Traffic),
        source: &str,
        refusal: &Refusal,
        head: &Parts,
        client: Option<IpAddr>,
    ) {
        let (status, result) = refusal.class();
        metrics.webhook(source, result);
        let path = shortened(head.uri.path(), MAX_PATH);
        let path = printable(&Vec::from_iter(path.split('/').map(mask_keys)).join("/"));
        let is_bad_sign = status.is_client_error() && looks_like_stripes(head);
        if is_bad_sign && source.is_empty() {
            metrics.misdirected_webhook();
            traffic.misdirected(&path);
        }
        traffic.refused(source, refusal.to_string(), is_bad_sign);
        self.log(source, refusal, client, &path);
    }

    /// Logs the first few refusals of each cause in every minute, and counts the rest.
    fn log(&self, source: &str, refusal: &Refusal, client: Option<IpAddr>, path: &str) {
        let detail = if let Refusal::Signature(detail) = refusal { Some(*detail) } else { None };
        let mut all = lock(&self.0);
        let (since, seen) =
            all.entry((discriminant(refusal), detail)).or_insert((Instant::now(), 0));
        let mut not_logged = None;
        if since.elapsed() > LOG_PERIOD {
            not_logged = seen.checked_sub(LINES_PER_PERIOD);
            (*since, *seen) = (Instant::now(), 0);
        }
        *seen += 1;
        if *seen <= LINES_PER_PERIOD {
            let status = refusal.class().0.as_u16();
            tracing::warn!(
                source,
                status,
                client = client.map(|client| client.to_string()),
                path,
                cause = refusal.to_string(),
                not_logged,
                "refused a request"
            );
        }
    }
}

/// By its signature, or by its user agent in case a proxy has dropped that. Neither is proof.
fn looks_like_stripes(head: &Parts) -> bool {
    let agent = head.headers.get(header::USER_AGENT);
    signature::header(&head.headers).is_some_and(|header| signature::is_well_formed(&header))
        || agent.is_some_and(|agent| agent.as_bytes().starts_with(b"Stripe/"))
}
