//! The admin port's routes, each with the handles that it may use.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Router, middleware};

use super::{
    Backfills, Error, JobControl, Operations, Overview, access, activity, audit, backfill, console,
    erase, events, jobs, metrics, pauses, recovery, replay, sent, status,
};
use crate::shared::Readiness;

pub struct AdminPort {
    pub readiness: Readiness,
    pub overview: Overview,
    pub operations: Operations,
    pub backfills: Backfills,
    pub jobs: JobControl,
}

impl AdminPort {
    pub fn router(self) -> Router {
        let (history, setup) = (self.overview.history.clone(), self.overview.setup.clone());
        let (overview, operations) = (Arc::new(self.overview), Arc::new(self.operations));
        let control = Arc::new(self.jobs);
        let api = Router::new()
            .route("/api/v1/status", get(status::get).with_state(overview.clone()))
            .route("/api/v1/activity", get(activity::get).with_state(history.clone()))
            .route("/api/v1/audit", get(audit::list).with_state(history.clone()))
            .route("/api/v1/events", get(events::list).with_state(overview.clone()))
            .route("/api/v1/events/{id}", get(events::show).with_state(overview.clone()))
            .route("/api/v1/events/{id}/sent", get(sent::get).with_state((history, setup.clone())))
            .route("/api/v1/retry", post(recovery::retry).with_state(operations.clone()))
            .route("/api/v1/discard", post(recovery::discard).with_state(operations.clone()))
            .route(
                "/api/v1/replay",
                post(replay::post).with_state((operations.clone(), control.clone())),
            )
            .route("/api/v1/pause", post(pauses::pause).with_state(operations.clone()))
            .route("/api/v1/resume", post(pauses::resume).with_state(operations.clone()))
            .route("/api/v1/erase", post(erase::post).with_state(operations))
            .route("/api/v1/backfill", post(backfill::post).with_state(Arc::new(self.backfills)))
            .route("/api/v1/sync", post(jobs::sync).with_state(control.clone()))
            .route("/api/v1/jobs", get(jobs::list).with_state(control.clone()))
            .route("/api/v1/jobs/{id}", get(jobs::show).with_state(control.clone()))
            .route("/api/v1/jobs/{id}/cancel", post(jobs::cancel).with_state(control))
            .route_layer(middleware::from_fn_with_state(setup.clone(), access::require_role));
        api.merge(console::router())
            .route_layer(middleware::from_fn_with_state(setup, access::require_safe_place))
            .route("/healthz", get("ok\n"))
            .route("/readyz", get(ready).with_state(self.readiness))
            .route("/metrics", get(metrics::get).with_state(overview))
            .fallback(async || Error::new(StatusCode::NOT_FOUND, "no such route on the admin port"))
            .layer(middleware::map_response(access::harden))
    }
}

async fn ready(State(readiness): State<Readiness>) -> (StatusCode, String) {
    match readiness.check().await {
        Ok(()) => (StatusCode::OK, "ready\n".into()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{why}\n")),
    }
}
