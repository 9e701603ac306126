//! Every answer but 200: its status, its metric label, and a log line that no flood can multiply.

use std::collections::HashMap;
use std::mem::{Discriminant, discriminant};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use axum::http::StatusCode;

use crate::base::{Size, lock};
use crate::stripe::{NotAnEvent, signature};

const LOG_PERIOD: Duration = Duration::from_secs(60);
const LINES_PER_PERIOD: u64 = 5;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Signature(#[from] signature::Refusal),
    #[error(transparent)]
    NotAnEvent(#[from] NotAnEvent),
    #[error("the body ended early")]
    BrokenBody,
    #[error("unknown source: post to /webhooks/NAME, with a name from the config's `sources`")]
    UnknownSource,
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

/// Logs the first few refusals of each cause in every minute, and counts the rest.
#[derive(Default)]
pub struct RefusalLog(Mutex<HashMap<Cause, (Instant, u64)>>);

impl RefusalLog {
    pub fn note(&self, source: &str, refusal: &Refusal) {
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
                cause = refusal.to_string(),
                not_logged,
                "refused a request"
            );
        }
    }
}
