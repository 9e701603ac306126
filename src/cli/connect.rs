//! `thinbridge check --connect`: trying everything that the config names, without publishing.

use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::future::{TryFutureExt, join_all};

use super::destination;
use super::finding::{Finding, Tried};
use super::sample::{self, Sample};
use super::store_check::try_store;
use crate::base::{Fault, Time};
use crate::config::{Config, Source};
use crate::gateway::Certificate;
use crate::rules::{Facts, Incoming, Part};
use crate::shared::Setup;
use crate::store::Target;
use crate::stripe::list::Query;
use crate::stripe::{ApiKey, Payload};

/// Each takes a call, and these are not paced.
const ACCOUNTS_TRIED: usize = 10;
const MAY_NOT_READ: &str = "works, but may not read events, which backfill needs";

pub async fn try_all(config: &Config) -> Tried {
    let setup = Setup::new(config.clone());
    let keys = config.sources.iter().flat_map(|(name, source)| {
        source.named_keys().map(move |(setting, key)| try_key(config, name, setting, key))
    });
    let targets =
        targets(&setup).into_iter().map(|(target, keys)| try_target(&setup, target, keys));
    let queues = config.sources.iter().map(|(name, source)| try_queue(name, source));
    let (mut all, queues, keys, targets) =
        tokio::join!(try_store(&config.store), join_all(queues), join_all(keys), join_all(targets));
    all.findings.extend(try_certificates(config));
    for tried in queues.into_iter().flatten().chain(keys).chain(targets) {
        all.findings.extend(tried.findings);
        all.warnings.extend(tried.warnings);
    }
    all
}

async fn try_target(setup: &Setup, target: Target, routing_keys: Vec<String>) -> Tried {
    let sink = &setup.outlets[&target.sink].sink;
    let reviewed = sink.probe(&target.name).and_then(|()| sink.review(&target.name, &routing_keys));
    let reviewed = reviewed.await.map_err(|failure| failure.fault.clone());
    let faults = reviewed.clone().unwrap_or_default();
    let example =
        if setup.constant_targets.contains(&target) { "" } else { " (one example of its targets)" };
    // A broker tells whether a user may write only when it is given a message.
    let untried = if !setup.config.sinks[&target.sink].described().probes_permission {
        ". Permission to write was not tried: `thinbridge send` and then `status` show that"
    } else {
        ""
    };
    let result = reviewed.map(|_| format!("reachable{example}{untried}"));
    let prefix = if target.name.is_empty() { String::new() } else { format!("{target}: ") };
    let of_target = |fault: Fault| Fault { cause: format!("{prefix}{}", fault.cause), ..fault };
    Tried {
        findings: vec![Finding::new(format!("sink {target}"), result)],
        warnings: faults
            .into_iter()
            .map(|fault| (format!("sinks.{}", target.sink), of_target(fault)))
            .collect(),
    }
}

#[cfg(feature = "sqs")]
async fn try_queue(name: &str, source: &Source) -> Option<Tried> {
    let reviewed = crate::ingress::queue::review(source.sqs.as_ref()?).await;
    let faults = reviewed.clone().unwrap_or_default().into_iter();
    let result = reviewed.map(|_| "reachable. Permission to receive was not tried".into());
    Some(Tried {
        findings: vec![Finding::new(format!("source {name}, sqs"), result)],
        warnings: faults.map(|fault| (format!("sources.{name}.sqs"), fault)).collect(),
    })
}

#[cfg(not(feature = "sqs"))]
async fn try_queue(_: &str, _: &Source) -> Option<Tried> {
    None
}

fn try_certificates(config: &Config) -> impl Iterator<Item = Finding> {
    let listeners = [("server.tls", &config.server.tls), ("admin.tls", &config.admin.tls)];
    listeners.into_iter().filter_map(|(setting, files)| {
        let result = Certificate::read(setting, files.as_ref()?).and_then(|certificate| {
            let until = certificate.expires.map(|at| format!(" until {at}")).unwrap_or_default();
            certificate.check_date().map(|()| format!("usable{until}"))
        });
        Some(Finding::new(setting, result))
    })
}

async fn try_key(config: &Config, name: &str, setting: &str, key: &ApiKey) -> Tried {
    let (source, mut tried) = (&config.sources[name], Tried::default());
    for context in source.accounts().take(ACCOUNTS_TRIED) {
        let account = context.as_ref().map(|context| format!(", {context}")).unwrap_or_default();
        let result = read_an_event(config, name, source, key, context).await;
        tried.findings.push(Finding::new(format!("source {name}, {setting}{account}"), result));
        if !tried.findings[0].ok {
            return tried;
        }
    }
    let reviewed = destination::review(config, name, key).await;
    let mut faults = reviewed.clone().unwrap_or_default();
    if tried.findings[0].detail == MAY_NOT_READ && hydrates(config, name, Part::RelatedObject) {
        faults.push(Fault::new(
            format!("`{setting}` may not read events. If it is another account's, every object will pass for deleted"),
            "Give the key read access to Events, which lets the gateway tell.",
        ));
    }
    if let Err(error) = reviewed {
        tried.findings[0].detail += &format!(". Event destinations were not checked: {error}");
    }
    tried.warnings.extend(faults.into_iter().map(|fault| (format!("sources.{name}"), fault)));
    tried
}

/// Makes the call that backfill would, or for an API version that has none, the nearest.
async fn read_an_event(
    config: &Config,
    name: &str,
    source: &Source,
    key: &ApiKey,
    context: Option<String>,
) -> Result<String, Fault> {
    let payload =
        if source.too_old_to_list().is_some() { Payload::Snapshot } else { source.first_payload() };
    let (is_own, to) = (context.is_none(), Time::now());
    let query =
        Query { payload, context, from: to - Duration::from_secs(3600), to, types: Vec::new() };
    let error = match source.client(key).send(&query.one_event()).await {
        Ok(_) if source.too_old_to_list().is_none() => {
            return Ok("works, and may read events".into());
        }
        Ok(_) => return Ok("works, but its `api_version` is too old for backfill".into()),
        Err(error) => error,
    };
    let reads_events = source.reconcile.is_some() || hydrates(config, name, Part::Event);
    let advice = match error.status {
        Some(400..=403) if is_own && key.is_for_organization() && source.context.is_none() => {
            "Add `context: acct_…` to the source: an organization's key needs one."
        }
        Some(400..=404) if !is_own => "Check this entry of `contexts`, and the key's access to it.",
        Some(403) if !reads_events => {
            return Ok(MAY_NOT_READ.into());
        }
        Some(403) => "Give the key read access to Events.",
        Some(401) => "The key is wrong, expired or revoked: replace it.",
        Some(400) => "Check `api_version`.",
        _ => "Check the network and `api_base`.",
    };
    Err(Fault::new(error.message, advice))
}

fn hydrates(config: &Config, source: &str, part: Part) -> bool {
    config.rules.iter().any(|rule| rule.applies_to_source(source) && rule.hydrate.contains(&part))
}

/// Each constant target, and one example for each sink whose targets all depend on the event.
/// They come with an example of each rule's routing key.
fn targets(setup: &Setup) -> BTreeMap<Target, Vec<String>> {
    let constant = setup.constant_targets.iter().map(|target| (target.clone(), Vec::new()));
    let mut targets = BTreeMap::from_iter(constant);
    for (rule, source, json) in sample::for_each_rule(&setup.config) {
        let routes = Sample::new(&json).map(|Sample { body, event, .. }| {
            setup.router.routes_of(
                rule,
                Incoming { source, event: &event, body: &Facts::new(&body, Time::now()) },
            )
        });
        // A field of a made-up event would give a name that no real one has.
        for route in routes.into_iter().flatten().filter(|route| !route.target_from_body) {
            let (target, late) = (Target::from(&route), route.plan.address.unwrap_or_default());
            let is_first = !targets.keys().any(|own| own.sink == route.sink);
            if late.target.is_none() && (is_first || targets.contains_key(&target)) {
                let routing_key = late.routing_key.is_none().then_some(route.routing_key);
                targets.entry(target).or_default().extend(routing_key);
            }
        }
    }
    targets
}
