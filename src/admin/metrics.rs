//! `GET /metrics`: the running counters, and gauges made from the status.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::Error;
use super::status::{Health, Overview, Status, TroublesOf};
use crate::base::Time;
use crate::config::Role;
use crate::shared::Subject;
use crate::store::{JobRecord, JobState};

const LATELY: Duration = Duration::from_secs(3600);

pub async fn get(State(overview): State<Arc<Overview>>) -> Result<impl IntoResponse, Error> {
    let status = overview.status(Role::Viewer, TroublesOf::ThisProcess).await;
    let mut gauges = gauges(&status);
    // A store that has not answered for the status is not waited for again.
    if status.store.size_bytes.is_some()
        && let Ok(jobs) = overview.jobs.latest().await
    {
        let held_up =
            overview.troubles.all().into_keys().filter(|own| matches!(own, Subject::Job(_)));
        let has_lately_failed = |job: &&JobRecord| {
            job.state == JobState::Failed && job.ended_at.is_some_and(|at| at.elapsed() < LATELY)
        };
        let running = jobs.iter().filter(|job| job.state == JobState::Running);
        for (name, help, count) in [
            ("jobs_running", "Syncs and paced replays that have not ended", running.count()),
            (
                "jobs_held_up",
                "Those that this process runs, and that cannot go on",
                held_up.count(),
            ),
            (
                "jobs_failed",
                "Those that have failed in the past hour",
                jobs.iter().filter(has_lately_failed).count(),
            ),
        ] {
            gauges.register(name, help, ConstGauge::new(count as i64));
        }
    }
    let mut text = String::new();
    encode_registry(&mut text, &overview.metrics.registry)
        .and_then(|()| encode(&mut text, &gauges))
        .map_err(|error| Error::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok((
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        text,
    ))
}

fn gauges(status: &Status) -> Registry {
    let mut registry = Registry::with_prefix("thinbridge");
    let Status { config, store, sinks, sources, .. } = status;
    for (name, help, value) in [
        ("config_valid", "0 while a changed config is refused", Some(config.valid.into())),
        (
            "store_up",
            "0 while the store is failing, full or damaged",
            Some((store.state == Health::Ok).into()),
        ),
        (
            "store_damaged",
            "1 while the store's file is damaged, or lacks events that it had accepted",
            Some(store.is_damaged.into()),
        ),
        (
            "certificates_ok",
            "0 while a certificate has expired or cannot be renewed",
            Some(status.certificates_ok.into()),
        ),
        ("store_size_bytes", "Space that the store uses", store.size_bytes),
        ("store_max_size_bytes", "The size past which intake answers 503", store.max_size_bytes),
    ] {
        if let Some(value) = value {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
    }

    let age = |oldest: Option<Time>| oldest.map_or(0, |oldest| oldest.elapsed().as_secs());
    let by_sink = |value: &dyn Fn(&_) -> u64| {
        labelled("sink", sinks.iter().map(|sink| (&sink.name, value(sink))))
    };
    let by_source =
        |value: &dyn Fn(&_) -> u64| labelled("source", sources.iter().map(|s| (&s.name, value(s))));
    let help = "Targets that wait for their set-up to be fixed";
    registry.register("blocked_targets", help, by_sink(&|sink| sink.blocked_targets as u64));
    let help = "1 while Stripe refuses a source's key or its fetches, or it has left the config";
    registry.register("source_blocked", help, by_source(&|source| source.cannot_fetch.into()));
    let help = "1 while a source has had no webhook for longer than its expect_every";
    registry.register("source_silent", help, by_source(&|source| source.silent.into()));
    let help = "1 while a source's queue cannot be used, or has a message that is no event";
    registry.register("source_queue_failing", help, by_source(&|s| s.queue_failing.into()));
    // A store that does not answer must not look like one with no backlog.
    if store.size_bytes.is_some() {
        for (name, help, family) in [
            (
                "pending_deliveries",
                "Deliveries that no broker has confirmed yet",
                by_sink(&|sink| sink.pending),
            ),
            (
                "dead_letters",
                "Deliveries that wait for a retry or a discard",
                by_sink(&|sink| sink.dead),
            ),
            (
                "oldest_pending_seconds",
                "Age of the oldest pending delivery that is not paused",
                by_sink(&|s| age(s.oldest_unpaused_at)),
            ),
            (
                "sink_paused",
                "1 while a sink, or any of its targets, is paused",
                by_sink(&|sink| sink.paused.into()),
            ),
            (
                "sink_paused_without_end",
                "1 while such a pause has no time at which it ends",
                by_sink(&|sink| {
                    status
                        .pauses
                        .iter()
                        .any(|own| own.sink == sink.name && own.until.is_none())
                        .into()
                }),
            ),
            (
                "sink_falling_behind",
                "1 while a sink's backlog keeps getting older, though it takes messages",
                by_sink(&|sink| sink.is_falling_behind.into()),
            ),
            (
                "pending_fetches",
                "Parts that wait to be fetched",
                by_source(&|source| source.pending_fetches),
            ),
        ] {
            registry.register(name, help, family);
        }
    }
    registry
}

fn labelled<'a>(
    label: &'static str,
    values: impl Iterator<Item = (&'a String, u64)>,
) -> Family<[(&'static str, String); 1], Gauge> {
    let family = Family::<_, Gauge>::default();
    for (name, value) in values {
        family.get_or_create(&[(label, name.clone())]).set(value as i64);
    }
    family
}
