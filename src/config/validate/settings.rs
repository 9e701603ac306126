//! Errors in the settings of the listeners, the store and the sources.

use super::values::{credential, is_word, lacks_key, usable_name};
use crate::base::Fault;
use crate::config::problem::Report;
use crate::config::{Ack, Config, Source, StoreKind};
use crate::stripe::catalogue;

pub fn validate(config: &Config, report: &mut Report) {
    listeners_and_store(config, report);
    access(config, report);
    for (name, settings) in &config.sources {
        let path = format!("sources.{name}");
        usable_name(report, &path, name);
        source(config, report, &path, settings);
    }
}

fn listeners_and_store(config: &Config, report: &mut Report) {
    let Config { server, admin, store, .. } = config;
    report.error_if(
        server.listen == admin.listen && admin.listen.port() != 0,
        "admin.listen",
        "the same address as `server.listen`",
        "Give the admin listener a port of its own, which Stripe cannot reach.",
    );
    let postgres = store.kind == StoreKind::Postgres;
    report.error_if(
        postgres && store.url.is_none(),
        "store.url",
        "is missing",
        "Add the database's URL.",
    );
    report.error_if(
        !postgres && store.url.is_some() && !report.is_stand_in("store.type"),
        "store.url",
        "only PostgreSQL has a URL",
        "Add `type: postgres`, or use `path` for SQLite.",
    );
    #[cfg(feature = "postgres")]
    if postgres
        && store.url.is_some()
        && let Err(fault) = store.postgres_url()
    {
        report.error("store.url", fault);
    }
}

fn access(config: &Config, report: &mut Report) {
    let Config { server, admin, .. } = config;
    report.error_if(
        server.allow_from.as_ref().is_some_and(Vec::is_empty),
        "server.allow_from",
        "is empty, so every webhook would be refused",
        "List Stripe's addresses, or remove the key.",
    );
    let tokens = Vec::from_iter(admin.all_tokens());
    for (index, (path, own)) in tokens.iter().enumerate() {
        let (name, token) = (format!("{path}.name"), format!("{path}.token"));
        let earlier = || tokens[..index].iter().map(|(_, earlier)| earlier);
        usable_name(report, &name, &own.name);
        report.error_if(
            earlier().any(|earlier| earlier.name == own.name),
            &name,
            "another token has this name",
            "Give each its own, so that the audit log tells them apart. `admin.token` is named \
             `admin`.",
        );
        credential(report, &token);
        report.error_if(
            !is_word(own.token.expose()),
            &token,
            "is blank, or holds a space or a character outside ASCII",
            "Use a long random word, or remove the key.",
        );
        report.error_if(
            earlier().any(|earlier| earlier.token == own.token),
            &token,
            "is the same as another token, and would have its name and role",
            "Make each with `openssl rand -hex 24`.",
        );
    }
}

fn source(config: &Config, report: &mut Report, path: &str, source: &Source) {
    let at = |key: &str| format!("{path}.{key}");
    let is_stand_in = ["secrets", "sqs"].iter().any(|key| report.is_stand_in(&at(key)));
    report.error_if(
        source.secrets.is_empty() && source.queue_url().is_none() && !is_stand_in,
        &at("secrets"),
        "is missing",
        "Add the destination's signing secret (`whsec_…`), or read from a queue with `sqs`.",
    );
    for (index, secret) in source.secrets.iter().enumerate() {
        let (secret, at) = (secret.expose(), at(&format!("secrets[{index}]")));
        credential(report, &at);
        let advice = "Use the destination's signing secret, which starts with `whsec_`. \
                      `stripe listen` prints its own.";
        let is_key = ["sk_", "rk_", "pk_"].iter().any(|prefix| secret.starts_with(prefix));
        report.error_if(is_key, &at, "this is an API key, not a signing secret", advice);
        report.error_if(!is_word(secret), &at, "is blank, or holds white space", advice);
    }
    for (name, key) in source.named_keys() {
        credential(report, &at(name));
        let cause = match key.expose() {
            key if !is_word(key) => "is blank, or holds white space",
            key if key.starts_with("whsec_") => "this is a signing secret, not an API key",
            key if key.starts_with("pk_") => "a publishable key cannot read events",
            _ => continue,
        };
        report.error(&at(name), Fault::new(cause, "Use a key that starts with `rk_` or `sk_`."));
    }
    report.error_if(
        source.test_api_key.as_ref().is_some_and(|key| key.livemode() == Some(true)),
        &at("test_api_key"),
        "this is a live key",
        "Use a sandbox key here, and the live one as `api_key`.",
    );
    report.error_if(
        source.context.as_deref().is_some_and(|context| !is_word(context)),
        &at("context"),
        "is blank, or holds white space",
        "Write an account's id, such as `acct_1`.",
    );
    report.error_if(
        source.payload.is_empty(),
        &at("payload"),
        "is empty",
        "Write `thin`, `snapshot`, or both.",
    );
    let has_key = source.keys().next().is_some();
    report.error_if(
        has_key && !source.api_version.as_deref().is_some_and(is_word),
        &at("api_version"),
        "is required with an API key, so that no upgrade changes a payload",
        &format!("Add `api_version: {}`, or the version you build on.", catalogue::api_version()),
    );
    let base = url::Url::parse(&source.api_base).ok();
    report.error_if(
        !base.is_some_and(|base| {
            matches!(base.scheme(), "http" | "https") && base.query().is_none()
        }),
        &at("api_base"),
        "not an HTTP or HTTPS URL",
        "Write it like `https://api.stripe.com`.",
    );
    if source.reconcile.is_some() {
        let at = at("reconcile");
        report.error_if(lacks_key(report, path, source), &at, "needs an API key", "Add `api_key`.");
        report.error_if(
            config.server.ack == Ack::Delivered,
            &at,
            "needs `ack: stored` and a store that lasts, or it would republish history",
            "Remove `reconcile`, or set `server.ack: stored`.",
        );
    }
}
