//! The console's files, embedded in the binary. They hold no data, so they need no token.

use axum::Router;
use axum::http::header;
use axum::routing::get;

macro_rules! embed {
    ($($name:literal,)*) => { &[$(($name, include_str!(concat!("console/", $name)))),*] };
}

/// Each file's name and text. `types.js` is left out, since only the type checker reads it.
const FILES: &[(&str, &str)] = embed![
    "api.js",
    "ask.js",
    "audit.css",
    "audit.js",
    "chart.js",
    "choices.js",
    "delivery.js",
    "dom.js",
    "event.css",
    "event.js",
    "events.css",
    "events.js",
    "favicon.svg",
    "filters.js",
    "format.js",
    "frame.css",
    "frame.js",
    "health.js",
    "index.html",
    "jobs.css",
    "jobs.js",
    "json.js",
    "keys.js",
    "list.js",
    "main.js",
    "message.js",
    "monitor.js",
    "outcome.js",
    "overview.css",
    "overview.js",
    "pauses.js",
    "poll.js",
    "recovery.js",
    "route.js",
    "selection.js",
    "sign-in.js",
    "theme.css",
    "theme.js",
    "timeline.js",
    "traffic.js",
    "widgets.css",
    "widgets.js",
];

pub fn router() -> Router {
    FILES.iter().fold(Router::new(), |router, &(name, text)| {
        let path = if name == "index.html" { "/".to_owned() } else { format!("/{name}") };
        router.route(&path, get(async move || ([(header::CONTENT_TYPE, content_type(name))], text)))
    })
}

fn content_type(name: &str) -> &'static str {
    match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    }
}
