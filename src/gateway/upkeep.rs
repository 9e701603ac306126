//! Looking after the store: sweeping it on a schedule, and noticing when it works again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::base::Time;
use crate::hub::{Hub, Subject};
use crate::store::Sweep;

/// Past the 30 days in which Stripe can send an event again.
const IDS_KEPT: Duration = Duration::from_secs(35 * 86_400);

pub async fn run(hub: Arc<Hub>) -> Result<()> {
    let mut last: Option<Instant> = None;
    while hub.pause(Duration::from_secs(1)).await {
        anyhow::ensure!(!hub.store.has_died(), "the store can no longer be written");
        hub.store.assess_damage().await;
        hub.review_store();
        check_recovery(&hub).await;
        let retention = hub.setup().config.store.retention.0;
        if last.is_some_and(|last| last.elapsed() < (retention / 2).min(Duration::from_secs(300))) {
            continue;
        }
        let swept = hub.store.exclusively("sweep", sweep(&hub, retention)).await;
        if let Err(error) = swept.and_then(Option::transpose) {
            hub.store_failed(&error);
        }
        last = Some(Instant::now());
    }
    Ok(())
}

/// Intake notices too, but only when an event happens to arrive.
async fn check_recovery(hub: &Hub) {
    if hub.troubles.all().contains_key(&Subject::Store)
        && hub.store.has_room().await.unwrap_or(false)
    {
        hub.troubles.clear(&Subject::Store);
    }
}

async fn sweep(hub: &Hub, retention: Duration) -> Result<()> {
    for (sweep, kept) in [(Sweep::Bodies, retention), (Sweep::Ids, IDS_KEPT)] {
        let (before, mut after) = (Time::now() - kept, Some(0));
        while let Some(position) = after {
            let started = Instant::now();
            after = hub.store.sweep(sweep, position, before).await?;
            // Resting for as long as a step took leaves at least half of the store to intake.
            if !hub.pause(started.elapsed()).await {
                return Ok(());
            }
        }
    }
    hub.store.prune_audit(Time::now()).await?;
    hub.store.prune_targets(hub.setup().constant_targets.clone()).await
}
