//! For `check --connect`: whether Stripe is set up to send what a source's rules want.

use super::account::is_made_for;
use super::eventbridge;
use crate::base::Fault;
use crate::config::{Config, Source};
use crate::stripe::destination::Destination;
use crate::stripe::{ApiError, ApiKey, Payload};

/// Fails if the destinations cannot be read. Finds nothing if none is plainly this source's.
pub async fn review(config: &Config, name: &str, key: &ApiKey) -> Result<Vec<Fault>, ApiError> {
    let mut own = config.sources[name].client(key).destinations().await?;
    own.retain(|destination| {
        let url = destination.url().unwrap_or_default().trim_end_matches('/');
        is_made_for(destination, name) || url.ends_with(&format!("/webhooks/{name}"))
    });
    let enabled: Vec<_> =
        own.iter().filter(|destination| destination.status == "enabled").collect();
    let mut faults = Vec::from_iter(own.iter().filter_map(eventbridge::unfinished));
    match (own.first(), enabled.first()) {
        (None, _) => {}
        (Some(disabled), None) => faults.push(Fault::new(
            format!("its destination {} is disabled, so Stripe sends nothing", disabled.id),
            "Run `thinbridge destination enable`, and then `backfill`.",
        )),
        (_, Some(_)) => faults.extend(unsent_type(config, name, &enabled)),
    }
    if config.cannot_hydrate_tests(name)
        && enabled.iter().any(|own| own.is_for_connected_accounts())
    {
        faults.push(Source::lacks_test_key());
    }
    Ok(faults)
}

fn unsent_type(config: &Config, source: &str, destinations: &[&Destination]) -> Option<Fault> {
    let router = config.router();
    let mut patterns = [Payload::Thin, Payload::Snapshot]
        .into_iter()
        .flat_map(|kind| router.patterns(source, kind));
    let unsent = patterns.find(|pattern| {
        // Only a snapshot destination takes `*`.
        let is_snapshots = Payload::of_type(&pattern.to_string()) == Payload::Snapshot;
        let mut sent = destinations.iter().flat_map(|destination| &destination.enabled_events);
        !sent.any(|name| pattern.matches(name) || name == "*" && is_snapshots)
    })?;
    Some(Fault::new(
        format!("a rule wants `{unsent}`, and the source's destination sends no such type"),
        "Check that both are for thin events, or both for snapshots. `thinbridge destination plan` \
         shows the difference.",
    ))
}
