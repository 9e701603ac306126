//! Warnings about pairs of settings of which one overrides or voids the other, outside the rules.

use std::collections::BTreeMap;

use crate::base::Fault;
use crate::config::problem::{Problem, Report};
use crate::config::settings::default_tolerance;
use crate::config::{Ack, Config, Server, Source};

pub fn lint(config: &Config, report: &mut Report) {
    server(config, report);
    for (name, settings) in &config.sources {
        source(config, &format!("sources.{name}"), settings, report);
    }
    variables(report);
}

/// A setting at its default is left alone, as a config may spell all of those out.
fn server(config: &Config, report: &mut Report) {
    let (server, default) = (&config.server, Server::default());
    let is_known = |key: &str| !report.has_stand_in(key);
    let allowed = server.allow_from.as_deref().unwrap_or_default();
    let only_queues = is_known("sources") && !config.sources.values().any(Source::takes_webhooks);
    let has_timeout = server.ack_timeout != default.ack_timeout;
    let pairs = [
        (
            has_timeout && server.ack == Ack::Stored && is_known("server.ack"),
            "server.ack_timeout",
            "has no effect under `ack: stored`",
            "Remove it, or set `ack: delivered`.",
        ),
        (
            has_timeout && server.ack == Ack::Delivered && only_queues,
            "server.ack_timeout",
            "is for webhooks, and no source has `secrets`",
            "Remove it. A queue's messages stay hidden until their deliveries settle.",
        ),
        (
            server.max_in_flight != default.max_in_flight
                && server.max_in_flight > server.max_connections
                && is_known("server.max_connections"),
            "server.max_in_flight",
            "is never reached, as each request takes one of the fewer `max_connections`",
            "Raise `max_connections` too.",
        ),
        (
            allowed.iter().any(|range| range.is_everyone())
                && !allowed.iter().all(|range| range.is_everyone()),
            "server.allow_from",
            "has a range of all addresses, which lets in more than the others name",
            "Remove the range that ends in `/0`.",
        ),
        (
            !allowed.is_empty() && only_queues,
            "server.allow_from",
            "is for webhooks, and no source has `secrets`",
            "Remove it. Only a queue's own policy says who may send to it.",
        ),
    ];
    for (is_void, key, cause, advice) in pairs {
        report.warn_if(is_void, key, cause, advice);
    }
}

fn source(config: &Config, path: &str, source: &Source, report: &mut Report) {
    let at = |key: &str| format!("{path}.{key}");
    report.warn_if(
        source.test_api_key.is_some()
            && source.api_key.as_ref().is_some_and(|key| key.livemode() == Some(false))
            && source.test_api_key != source.api_key
            && !report.is_stand_in(&at("test_api_key")),
        &at("api_key"),
        "is a test key, and hydration uses `test_api_key` in its place",
        "Put the live key here, or remove `test_api_key`.",
    );
    report.warn_if(
        !source.takes_webhooks()
            && source.tolerance != default_tolerance()
            && !report.has_stand_in(&at("secrets")),
        &at("tolerance"),
        "is for the signatures of webhooks, and the source has no `secrets`",
        "Remove it.",
    );
    // Stand-ins for absent keys are all alike.
    let keys = source.named_keys().filter(|(name, _)| !report.is_stand_in(&at(name)));
    let keys = Vec::from_iter(keys.map(|(_, key)| key));
    let slowest = (config.sources.iter())
        .filter(|(_, other)| other.keys().any(|key| keys.contains(&key)))
        .filter(|(name, _)| !report.is_stand_in(&format!("sources.{name}.rate_limit")))
        .min_by_key(|(_, other)| other.rate_limit);
    if let Some((name, _)) = slowest.filter(|(_, other)| other.rate_limit < source.rate_limit) {
        let cause = format!("gives way to the lower one of `{name}`, which has the same API key");
        report.warn(&at("rate_limit"), Fault::new(cause, "Give both the same `rate_limit`."));
    }
}

/// Variables are read whatever their case, so two can name one setting.
fn variables(report: &mut Report) {
    let mut seen = BTreeMap::new();
    for (name, value) in std::env::vars_os() {
        let (name, key) = (name.display().to_string(), name.display().to_string().to_uppercase());
        if key.starts_with("THINBRIDGE_")
            && key.contains("__")
            && let Some((other, _)) =
                seen.insert(key, (name.clone(), value.clone())).filter(|(_, old)| *old != value)
        {
            let cause = format!("names the same setting as {other}, and only one of them counts");
            let problem = report.problem("", Fault::new(cause, "Remove one."));
            report.warnings.push(Problem { variable: Some(name), ..problem });
        }
    }
}
