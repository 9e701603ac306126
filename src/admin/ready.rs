//! `GET /readyz`. It never asks a broker: taking events while one is down is what the gateway is for.

use std::time::{Duration, Instant};

use axum::extract::State;
use axum::http::StatusCode;
use tokio::sync::Mutex;
use tokio::time::timeout;

use super::Shared;

/// The route is open to anyone, so one write answers all who ask within this time.
const FRESH_FOR: Duration = Duration::from_millis(250);
const TIMEOUT: Duration = Duration::from_secs(3);

/// When the store was last written to as a check, and whether that worked.
pub type WriteCheck = Mutex<Option<(Instant, bool)>>;

pub async fn get(State(admin): Shared) -> (StatusCode, &'static str) {
    if admin.hub.draining.is_cancelled() {
        return (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n");
    }
    let mut last = admin.write_check.lock().await;
    if last.is_none_or(|(at, _)| at.elapsed() > FRESH_FOR) {
        let written = timeout(TIMEOUT, admin.hub.store.ping()).await;
        if let Ok(Err(error)) = &written {
            admin.hub.store_failed(error);
        }
        *last = Some((Instant::now(), matches!(written, Ok(Ok(())))));
    }
    match *last {
        Some((_, true)) => (StatusCode::OK, "ready\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "the store cannot be written\n"),
    }
}
