//! `GET /metrics`: the running counters, and gauges made from the status.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use prometheus_client::encoding::text::{encode, encode_registry};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;

use super::Error;
use super::status::{Health, Of, Overview, Status};
use crate::base::Time;
use crate::config::Role;

pub async fn get(State(overview): State<Arc<Overview>>) -> Result<impl IntoResponse, Error> {
    let gauges = gauges(&overview.status(Role::Viewer, Of::ThisProcess).await);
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
