//! The event destinations of a Stripe account, and the commands that need no plan.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use serde_json::json;

use crate::base::{Fault, printable};
use crate::cli::{Exit, Global, Usage, admin_client, output};
use crate::config::{Config, Source};
use crate::stripe::destination::{Destination, Kind};
use crate::stripe::{ApiError, ApiKey, Client};

/// The metadata key that marks a destination as made for a source, whose name is its value.
pub const MARK: &str = "thinbridge_source";

#[derive(clap::Args)]
pub struct Which {
    /// A destination's id [default: the one that `apply` made for the source]
    pub id: Option<String>,
}

/// One source's Stripe account, and the destinations that it has.
pub struct Account<'a> {
    pub name: &'a str,
    pub source: &'a Source,
    pub key: &'a ApiKey,
    pub client: Client,
    pub destinations: Vec<Destination>,
}

impl<'a> Account<'a> {
    pub async fn read(config: &'a Config, name: &'a str, sandbox: bool) -> Result<Self> {
        let source = &config.sources[name];
        let (setting, key) = if sandbox {
            ("test_api_key", &source.test_api_key)
        } else {
            ("api_key", &source.api_key)
        };
        let key = key
            .as_ref()
            .ok_or_else(|| Usage(format!("this needs `{setting}` under `sources.{name}`")))?;
        if key.is_for_organization() && source.context.is_none() {
            let advice = format!("Add `context: acct_…` under `sources.{name}`.");
            return Err(
                Usage::from(Fault::new("an organization's key needs an account", advice)).into()
            );
        }
        let client = source.client(key);
        let destinations = client.destinations().await.map_err(explain)?;
        Ok(Self { name, source, key, client, destinations })
    }

    pub fn is_own(&self, destination: &Destination) -> bool {
        is_made_for(destination, self.name)
    }

    /// The destination that was named, or else the one made for this source. Never any other.
    pub fn find(
        &self,
        id: Option<&str>,
        kind: Option<Kind>,
    ) -> Result<Option<&Destination>, Usage> {
        let meant = |destination: &&Destination| match id {
            Some(id) => destination.id == id,
            None => {
                self.is_own(destination)
                    && destination.event_payload == self.source.first_payload()
                    && kind.is_none_or(|kind| destination.r#type == kind.name())
            }
        };
        match (&self.destinations.iter().filter(meant).collect::<Vec<_>>()[..], id) {
            ([], Some(id)) => Err(Usage(format!(
                "there is no destination {id:?}. `destination list` shows them all"
            ))),
            ([_, _, ..], _) => Err(Usage(
                "several destinations were made for this source. Name one by its id".into(),
            )),
            (found, _) => Ok(found.first().copied()),
        }
    }

    pub fn require(&self, which: &Which) -> Result<&Destination, Usage> {
        let none = || {
            Usage(format!(
                "no destination was made for `{}`. Run `destination apply`, or give an id",
                self.name
            ))
        };
        self.find(which.id.as_deref(), None)?.ok_or_else(none)
    }

    pub fn list(&self, json: bool) -> Result<()> {
        if json {
            return output::json(&json!({"destinations": self.destinations}));
        }
        if self.destinations.is_empty() {
            say!("The account has no destinations. `thinbridge destination apply` makes one.");
            return Ok(());
        }
        let rows = self.destinations.iter().map(|destination| {
            [
                destination.id.clone(),
                destination.name.clone(),
                destination.status.clone(),
                destination.event_payload.name().into(),
                destination.enabled_events.len().to_string(),
                if self.is_own(destination) { self.name } else { "-" }.into(),
                destination.address().unwrap_or(&destination.r#type).into(),
            ]
        });
        output::table(["ID", "NAME", "STATUS", "PAYLOAD", "TYPES", "MADE FOR", "SENDS TO"], rows);
        Ok(())
    }

    pub async fn switch(&self, which: &Which, on: bool, json: bool) -> Result<()> {
        let switched =
            self.client.switch_destination(&self.require(which)?.id, on).await.map_err(explain)?;
        if json {
            return output::json(&switched);
        }
        say!("{}", printable(&format!("{} is {}.", switched.id, switched.status)));
        Ok(())
    }

    pub async fn ping(
        &self,
        which: &Which,
        timeout: Duration,
        admin: &admin_client::Args,
        global: &Global,
    ) -> Result<()> {
        let (destination, gateway) = (self.require(which)?, admin.connect(global)?);
        let event = self.client.ping_destination(&destination.id).await.map_err(explain)?;
        let started = Instant::now();
        let mut arrived = false;
        while !arrived && started.elapsed() < timeout {
            tokio::time::sleep(Duration::from_millis(200)).await;
            arrived = gateway
                .has_event(&event)
                .await
                .map_err(|e| e.context("Stripe sent the ping, but"))?;
        }
        if global.json {
            output::json(
                &json!({"destination": destination.id, "event": event, "arrived": arrived}),
            )?;
        } else if arrived {
            say!("The ping {} came through the gateway.", printable(&event));
        } else {
            let url = printable(destination.url().unwrap_or("its URL"));
            say!("Stripe sent the ping {}, but the gateway has not stored it.", printable(&event));
            if destination.amazon_eventbridge.is_some() {
                say!("Check its event bus, the rule on that, and the queue's policy.");
            } else {
                say!(
                    "Check that {url} leads to the gateway, and look in its log for a refused signature."
                );
            }
        }
        if arrived { Ok(()) } else { Err(Exit(1).into()) }
    }

    pub async fn delete(&self, which: &Which, yes: bool, json: bool) -> Result<()> {
        let destination = self.require(which)?;
        let described = printable(&format!(
            "{} ({})",
            destination.id,
            destination.address().unwrap_or(&destination.name)
        ));
        let loss =
            if destination.url().is_some() { " Its signing secret goes with it." } else { "" };
        if !yes && !output::confirm(&format!("Delete {described}?{loss}"))? {
            bail!("nothing was deleted. Answer `y`, or pass --yes");
        }
        self.client.delete_destination(&destination.id).await.map_err(explain)?;
        if json {
            return output::json(&json!({"id": destination.id, "deleted": true}));
        }
        say!("Deleted {described}.");
        Ok(())
    }
}

pub fn is_made_for(destination: &Destination, source: &str) -> bool {
    destination.metadata.as_ref().and_then(|all| all.get(MARK)).is_some_and(|mark| mark == source)
}

pub fn explain(error: ApiError) -> Fault {
    let advice = match error.status {
        Some(401) => "Check the source's API key.",
        Some(403) => "Use a key with write access to event destinations.",
        _ => "`thinbridge destination list` shows what Stripe has now.",
    };
    Fault::new(error.message, advice)
}
