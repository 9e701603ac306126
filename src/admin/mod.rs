//! The admin port: health and metrics for anyone, and the API and console for those with a token.

mod access;
mod activity;
mod audit;
mod backfill;
mod console;
mod erase;
mod error;
mod events;
mod metrics;
mod recovery;
mod selection;
mod status;
mod step;
mod viewer;

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Router, middleware};

pub use audit::{AuditList, AuditQuery};
pub use backfill::{BackfillLine, BackfillRequest};
pub use erase::EraseRequest;
pub use events::EventList;
pub use recovery::{Moving, RecoveryRequest};
pub use selection::Selection;
pub use status::{Condition, Status};
pub use step::{Position, StepReply};

use crate::hub::Hub;
use crate::hydrate::Apis;
use access::Caller;
use error::Error;

struct Admin {
    hub: Arc<Hub>,
    apis: Arc<Apis>,
}

type Shared = State<Arc<Admin>>;

pub fn router(hub: Arc<Hub>, apis: Arc<Apis>) -> Router {
    let admin = Arc::new(Admin { hub, apis });
    let api = Router::new()
        .route("/api/v1/status", get(status::get))
        .route("/api/v1/activity", get(activity::get))
        .route("/api/v1/audit", get(audit::list))
        .route("/api/v1/events", get(events::list))
        .route("/api/v1/events/{id}", get(events::show))
        .route("/api/v1/retry", post(recovery::retry))
        .route("/api/v1/discard", post(recovery::discard))
        .route("/api/v1/replay", post(recovery::replay))
        .route("/api/v1/erase", post(erase::post))
        .route("/api/v1/backfill", post(backfill::post))
        .route_layer(middleware::from_fn_with_state(admin.clone(), access::require_role));
    api.merge(console::router())
        .route_layer(middleware::from_fn_with_state(admin.clone(), access::require_safe_place))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics::get))
        .fallback(async || Error::new(StatusCode::NOT_FOUND, "no such route on the admin port"))
        .layer(middleware::map_response(access::harden))
        .with_state(admin)
}

async fn ready(State(admin): Shared) -> (StatusCode, String) {
    match admin.hub.readiness().await {
        Ok(()) => (StatusCode::OK, "ready\n".into()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    }
}
