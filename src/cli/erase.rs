//! `thinbridge erase`

use anyhow::Result;
use serde_json::json;

use super::bulk::{self, Request};
use super::{Exit, Global, admin_client, output};
use crate::admin::{EraseRequest, Position};
use crate::base::count;
use crate::store::Change;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    request: EraseRequest,
    #[command(flatten)]
    bulk: bulk::Args,
    #[command(flatten)]
    admin: admin_client::Args,
}

impl Request for EraseRequest {
    fn position(&mut self) -> &mut Position {
        &mut self.position
    }

    fn describe(&self, Change { tally, .. }: &Change) -> String {
        let events = count(tally.events, "event");
        match tally.deliveries {
            0 => events,
            unsent => format!("{events}, discarding {}", count(unsent, "unsent delivery")),
        }
    }
}

pub async fn run(Args { mut request, bulk, admin }: Args, global: &Global) -> Result<()> {
    let change = bulk.run(&admin.connect(global)?, "erase", &mut request, global).await?;
    let (events, left, dry_run) = (change.tally.events, &change.left, bulk.dry_run);
    if global.json {
        let mut report = json!(change);
        report["dry_run"] = json!(dry_run);
        output::json(&report)?;
    } else {
        match (events, dry_run) {
            (0, _) if !left.is_empty() => {}
            (0, _) => say!("No stored event mentions {}.", request.mentioning),
            (_, true) => say!("Would erase {}. Nothing has changed.", request.describe(&change)),
            (_, false) => say!("Erased {}.", request.describe(&change)),
        }
        if !left.is_empty() {
            say!("Spared {} with a dead or pending delivery:", count(left.len(), "event"));
            bulk::list_left(left);
            say!("Run this again once they are delivered, or add --discard to give them up.");
        }
        if change.unfetched > 0 {
            say!(
                "Still to be fetched: {}. What is fetched may mention it, so run this again afterwards.",
                count(change.unfetched, "event")
            );
        }
    }
    if left.is_empty() || dry_run { Ok(()) } else { Err(Exit(1).into()) }
}
