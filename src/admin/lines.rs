//! A reply that is a line of JSON for each step of some work.

use std::convert::Infallible;

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tokio::sync::watch;

/// A caller that reads slowly misses some steps, but never the last.
pub fn of<T: Serialize + Send + Sync + 'static>(latest: watch::Receiver<T>) -> Response {
    let stream = futures_util::stream::unfold(latest, async |mut latest| {
        latest.changed().await.ok()?;
        let line = serde_json::to_string(&*latest.borrow_and_update()).ok()?;
        Some((Ok::<_, Infallible>(line + "\n"), latest))
    });
    ([(header::CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(stream)).into_response()
}
