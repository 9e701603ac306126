//! Warnings about the settings of the server, the store, the sources and the sinks.

use std::path::Path;
use std::time::Duration;

use crate::base::{Fault, Size};
use crate::config::problem::Report;
use crate::config::{Ack, Config, Source, StoreKind, StoreSettings};
use crate::rules::Rule;
use crate::stripe::list::HISTORY;
use crate::stripe::{Payload, catalogue};

const HOUR: Duration = Duration::from_secs(3600);
/// Events over 50 KB are known to occur.
const LARGE_EVENT: Size = Size(64 << 10);
/// The API reads that every account is allowed in a month.
const LEAST_ALLOCATION: u128 = 10_000;
const LIVE_RATE_LIMIT: u32 = 100;
const UNITS: &str = "Check the unit: `m` is minutes, and `M` is months.";

pub fn lint(config: &Config, report: &mut Report) {
    server(config, report);
    store(&config.store, report);
    for (name, settings) in &config.sources {
        source(&format!("sources.{name}"), settings, report);
        routing(config, name, settings, report);
    }
    for (name, sink) in &config.sinks {
        let path = format!("sinks.{name}");
        let is_used = config.rules.iter().flat_map(|rule| &rule.to).any(|to| to.sink() == name);
        let advice = "Name it in a rule's `to`, or remove it.";
        report.warn_if(!is_used, &path, "no rule uses this sink", advice);
        if let Some(fault) = sink.described().file.as_deref().and_then(path_fault) {
            report.warn(&format!("{path}.path"), fault);
        }
        report.warnings_under(&path, sink.described().warnings.clone());
    }
}

/// A path is taken to the letter, and whatever is missing of it is created.
fn path_fault(path: &Path) -> Option<Fault> {
    let (cause, advice) = match path.to_str()? {
        path if path.contains("://") => (
            "is a URL, and would be made as folders",
            "Write a file's path, or for PostgreSQL set `store.type` and `store.url`.",
        ),
        path if path.starts_with('~') => {
            ("would make a folder named `~`", "Write `${HOME}` instead.")
        }
        path if path.contains('{') => ("takes no placeholders", "Use one fixed name."),
        path if path.starts_with("/dev/") || path == ":memory:" => (
            "is not a file on a disk",
            "Name one. To print messages, use a sink with `type: stdout`.",
        ),
        path if path.ends_with(".yaml") || path.ends_with(".yml") => {
            ("is named like a config, which would be corrupted", "Use a file of its own.")
        }
        _ => return None,
    };
    Some(Fault::new(cause, advice))
}

fn server(Config { server, .. }: &Config, report: &mut Report) {
    report.warn_if(
        server.max_body.0 < LARGE_EVENT.0,
        "server.max_body",
        "is smaller than some of Stripe's events, which would get a 413",
        "Check its unit, or leave it at `2MiB`.",
    );
    for (key, timeout) in [
        ("server.read_timeout", Some(server.read_timeout)),
        ("server.idle_timeout", server.idle_timeout),
    ] {
        let is_short = timeout.is_some_and(|timeout| timeout.0 < Duration::from_secs(1));
        report.warn_if(
            is_short,
            key,
            "is under a second, and would cut off good requests",
            "Check its unit.",
        );
    }
    report.warn_if(
        server.ack == Ack::Delivered && server.ack_timeout.0 < Duration::from_millis(100),
        "server.ack_timeout",
        "leaves the brokers too little time, so webhooks would get a 503",
        "Check its unit, or leave it at `8s`.",
    );
    report.warn_if(
        server.trusted_proxies.iter().any(|proxies| proxies.is_everyone()),
        "server.trusted_proxies",
        "trusts every address, so any sender can say where it is",
        "List only the addresses of your own proxies.",
    );
}

fn store(store: &StoreSettings, report: &mut Report) {
    let is_postgres = store.kind == StoreKind::Postgres;
    for (key, is_idle) in [
        ("store.path", is_postgres && store.path != StoreSettings::default().path),
        ("store.ca_file", !is_postgres && store.ca_file.is_some()),
        ("store.tls_verify", !is_postgres && store.tls_verify.is_some()),
    ] {
        let is_idle = is_idle && !report.is_stand_in("store.type");
        let advice = "Remove it, or correct `store.type`.";
        report.warn_if(is_idle, key, "has no effect with this type of store", advice);
    }
    #[cfg(feature = "postgres")]
    if is_postgres
        && !report.is_stand_in("store.url")
        && let Ok(url) = store.postgres_url()
    {
        url.warnings.into_iter().for_each(|fault| report.warn("store.url", fault));
    }
    if let Some(fault) = path_fault(&store.path).filter(|_| !is_postgres) {
        report.warn("store.path", fault);
    }
    let cause = "is under an hour, which leaves nothing to search or replay";
    report.warn_if(store.retention.0 < HOUR, "store.retention", cause, UNITS);
}

fn source(path: &str, source: &Source, report: &mut Report) {
    let at = |key: &str| format!("{path}.{key}");
    let tolerance = source.tolerance.0;
    let cause = "is so short that a small error in the clock refuses every webhook";
    report.warn_if(tolerance < Duration::from_secs(30), &at("tolerance"), cause, UNITS);
    let cause = "is over a day, for which a captured request can be sent again";
    report.warn_if(tolerance > 24 * HOUR, &at("tolerance"), cause, UNITS);
    let is_long = source.expect_every.is_some_and(|every| every.0 >= HISTORY);
    report.warn_if(is_long, &at("expect_every"), "is longer than Stripe keeps events", UNITS);
    report.warn_if(
        source.api_version.is_some() && source.version().is_none(),
        &at("api_version"),
        "is not shaped like an API version",
        &format!("Write its date and its name, such as `{}`.", catalogue::api_version()),
    );
    for (index, context) in source.contexts.iter().enumerate() {
        report.warn_if(
            context.contains([',', ' ', '*']) || !context.contains('_'),
            &at(&format!("contexts[{index}]")),
            "is not shaped like one account's id",
            "List each account by itself: `contexts: [acct_1, acct_2]`.",
        );
    }
    if let Ok(base) = url::Url::parse(&source.api_base) {
        let host = base.host_str().unwrap_or_default();
        let advice = "Stripe's API is at `https://api.stripe.com`, which is the default.";
        let cause = "ends in a version, which every path has already";
        let has_version =
            ["/v1", "/v2"].iter().any(|v| base.path().trim_end_matches('/').ends_with(v));
        report.warn_if(has_version, &at("api_base"), cause, advice);
        let is_stripes = host.ends_with(".stripe.com");
        let cause = "would send the API key unencrypted";
        report.warn_if(is_stripes && base.scheme() == "http", &at("api_base"), cause, advice);
        report.warn_if(
            is_stripes && source.rate_limit.get() > LIVE_RATE_LIMIT,
            &at("rate_limit"),
            "is over the 100 requests a second that Stripe allows the whole account",
            "Lower it, and leave some to your own application.",
        );
    }
    if let Some(fault) = reconcile(source).filter(|_| !report.has_stand_in(&at("reconcile"))) {
        report.warn(&at("reconcile"), fault);
    }
}

fn reconcile(source: &Source) -> Option<Fault> {
    let every = source.reconcile.as_ref()?.every.0;
    let lists = (source.keys().count() * source.accounts().count()) as u128;
    let calls = lists * HISTORY.as_millis() / every.as_millis();
    if every >= HISTORY {
        Some(Fault::new("waits for longer than Stripe keeps events", UNITS))
    } else if calls > LEAST_ALLOCATION * lists {
        Some(Fault::new(
            format!(
                "takes {calls} API calls a month, and a quiet account is allowed {LEAST_ALLOCATION}"
            ),
            "Make `every` at least `5m`.",
        ))
    } else {
        source.too_old_to_list()
    }
}

fn routing(config: &Config, name: &str, source: &Source, report: &mut Report) {
    if report.has_stand_in("rules") {
        return;
    }
    let (path, router) = (format!("sources.{name}"), config.router());
    report.warn_if(
        !config.rules.iter().any(|rule| rule.applies_to_source(name)),
        &path,
        "no rule takes this source's events, so all of them go nowhere",
        "Add it to a rule's `when.source`.",
    );
    let mut sending = config
        .rules
        .iter()
        .filter(|rule| rule.applies_to_source(name) && !rule.to.is_empty())
        .peekable();
    let is_for_other_mode =
        |rule: &Rule| matches!(rule.when.livemode[..], [live] if source.key_for(live).is_none());
    report.warn_if(
        source.api_key.is_some() && sending.peek().is_some() && sending.all(is_for_other_mode),
        &path,
        "its key is for one mode, and all its rules take only events of the other",
        "Check the rules' `when.livemode`, and the key.",
    );
    let routes = |payload: Payload| {
        catalogue::all().any(|known| known.payload == payload && router.may_route(name, known.name))
    };
    let first = source.first_payload();
    let other = if first == Payload::Thin { Payload::Snapshot } else { Payload::Thin };
    report.warn_if(
        source.reconcile.is_some()
            && !source.payload.contains(&other)
            && !routes(first)
            && routes(other),
        &format!("{path}.reconcile"),
        &format!("looks for {} events, and the rules route none", first.name()),
        &format!("Set the source's `payload: {}`.", other.name()),
    );
}
