//! `thinbridge check --connect`: trying everything that the config names, without publishing.

use std::collections::BTreeSet;

use futures_util::future::join_all;

use super::check::Finding;
use super::sample::{self, Sample};
use crate::base::Fault;
use crate::config::{Config, Source};
use crate::hub::Setup;
use crate::rules::Part;
use crate::store::{InUse, NeedsUpgrade, Store, Target};
use crate::stripe::{ApiKey, ApiPath, Request};

pub async fn try_all(config: &Config) -> Vec<Finding> {
    let setup = Setup::new(config.clone());
    let keys = config.sources.iter().flat_map(|(name, source)| {
        let keys = [("api_key", &source.api_key), ("test_api_key", &source.test_api_key)];
        keys.into_iter().filter_map(move |(setting, key)| {
            let tried = try_key(config, name, source, key.as_ref()?);
            Some(async move { Finding::new(format!("source {name}, {setting}"), tried.await) })
        })
    });
    let targets = targets(&setup).into_iter().map(async |target| {
        let probed = setup.outlets[&target.sink].sink.probe(&target.name).await;
        let example = if setup.constant_targets.contains(&target) {
            ""
        } else {
            " (one example of its targets)"
        };
        let result = probed
            .map(|()| format!("reachable{example}"))
            .map_err(|failure| failure.fault().clone());
        Finding::new(format!("sink {target}"), result)
    });
    let (store, keys, targets) = tokio::join!(try_store(config), join_all(keys), join_all(targets));
    [Finding::new("store", store)].into_iter().chain(keys).chain(targets).collect()
}

async fn try_store(config: &Config) -> Result<String, String> {
    match async { Store::open_to_check(&config.store).await?.has_room().await }.await {
        Ok(true) => Ok("writable".into()),
        Ok(false) => Err("past `max_size`. Raise it, or shorten `retention`.".into()),
        Err(error) if error.is::<InUse>() => Ok("in use by a running gateway".into()),
        Err(error) if error.is::<NeedsUpgrade>() => Ok(error.root_cause().to_string()),
        Err(error) => Err(format!("{error:#}")),
    }
}

async fn try_key(
    config: &Config,
    name: &str,
    source: &Source,
    key: &ApiKey,
) -> Result<String, Fault> {
    let Err(error) = source.client(key).send(&Request::get(ApiPath::latest_event(), None)).await
    else {
        return Ok("works, and may read events".into());
    };
    let reads_events = source.reconcile.is_some()
        || config
            .rules
            .iter()
            .any(|rule| rule.applies_to_source(name) && rule.hydrate.contains(&Part::Event));
    let advice = match error.status {
        Some(403) if !reads_events => {
            return Ok("works, but may not read events, which backfill needs".into());
        }
        Some(403) => "Give the key read access to Events.",
        Some(401) => "The key is wrong, expired or revoked: replace it.",
        Some(400) => "Check `api_version`.",
        _ => "Check the network and `api_base`.",
    };
    Err(Fault::new(error.message, advice))
}

/// Each constant target, and one example for each sink whose targets all depend on the event.
fn targets(setup: &Setup) -> BTreeSet<Target> {
    let mut targets: BTreeSet<_> = setup.constant_targets.iter().cloned().collect();
    for (source, json) in sample::for_each_rule(&setup.config) {
        let routes = Sample::new(&json).map(|sample| setup.router.route(source, &sample.event));
        for route in routes.unwrap_or_default() {
            if !targets.iter().any(|target| target.sink == route.sink) {
                targets.insert(Target::from(&route));
            }
        }
    }
    targets
}
