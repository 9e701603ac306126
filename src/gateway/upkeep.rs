//! Looking after the store: sweeping it on a schedule, and noticing when it works again.

use std::time::{Duration, Instant};

use anyhow::Result;

use crate::base::Time;
use crate::shared::{CurrentSetup, Setup, Shutdown, Subject, Troubles};
use crate::store::{Floors, Leases, Sweep, Upkeep};

/// Past the 30 days in which Stripe can send an event again.
const IDS_KEPT: Duration = Duration::from_secs(35 * 86_400);

pub async fn run(
    store: Upkeep,
    leases: Leases,
    setup: CurrentSetup,
    troubles: Troubles,
    shutdown: Shutdown,
) -> Result<()> {
    let mut last: Option<Instant> = None;
    while shutdown.pause(Duration::from_secs(1)).await {
        anyhow::ensure!(!store.has_died(), "the store can no longer be written");
        store.assess_damage().await;
        troubles.review_store(&store);
        check_recovery(&store, &troubles).await;
        let setup = setup.get();
        let retention = setup.config.store.retention.0;
        if last.is_some_and(|last| last.elapsed() < (retention / 2).min(Duration::from_secs(300))) {
            continue;
        }
        let swept = leases.exclusively("sweep", sweep(&store, &setup, &shutdown)).await;
        if let Err(error) = swept.and_then(Option::transpose) {
            troubles.store_failed(&error);
        }
        last = Some(Instant::now());
    }
    Ok(())
}

/// Keeps reads of PostgreSQL's queue short, and reports what holds back its vacuum.
pub async fn raise_floors(mut floors: Floors, troubles: Troubles) -> Result<()> {
    loop {
        tokio::time::sleep(Duration::from_millis(500)).await;
        match floors.raise().await {
            Ok(Some(fault)) => troubles.report(Subject::Vacuum, false, fault),
            Ok(None) => troubles.clear(&Subject::Vacuum),
            // Those who cannot work without the store report it.
            Err(_) => {}
        }
    }
}

/// Intake notices too, but only when an event happens to arrive.
async fn check_recovery(store: &Upkeep, troubles: &Troubles) {
    if troubles.all().contains_key(&Subject::Store) && store.has_room().await.unwrap_or(false) {
        troubles.clear(&Subject::Store);
    }
}

async fn sweep(store: &Upkeep, setup: &Setup, shutdown: &Shutdown) -> Result<()> {
    let retention = setup.config.store.retention.0;
    for (sweep, kept) in [(Sweep::Bodies, retention), (Sweep::Ids, IDS_KEPT)] {
        let (before, mut after) = (Time::now() - kept, Some(0));
        while let Some(position) = after {
            let started = Instant::now();
            after = store.sweep(sweep, position, before).await?;
            // Resting for as long as a step took leaves at least half of the store to intake.
            if !shutdown.pause(started.elapsed()).await {
                return Ok(());
            }
        }
    }
    store.prune_reads(Time::now()).await?;
    store.prune_outages(Time::now()).await?;
    store.prune_audit(Time::now()).await?;
    store.prune_jobs(Time::now()).await?;
    store.prune_targets(setup.constant_targets.clone()).await
}
