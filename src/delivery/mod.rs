//! From the store to the brokers. Each target has a lane of its own, so that a fault stays small.

pub mod decide;
mod lane;
mod publish;
mod render;
mod report;
mod scheduler;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval};

pub use render::{before_trimming, render};

use crate::hub::{Hub, POLL};
use crate::store::Target;
use lane::Lane;

/// How often to look for deliveries that were parked by another replica, or before a restart.
const POLL_PARKED: Duration = Duration::from_secs(5);

/// Starts and wakes lanes as their targets get work. A lane ends by itself when it has none.
pub async fn run(hub: Arc<Hub>) -> Result<()> {
    let mut wakers: HashMap<Target, Arc<Notify>> = HashMap::new();
    let mut lanes = JoinSet::new();
    let [mut poll, mut poll_parked] = [POLL, POLL_PARKED].map(interval);
    poll.set_missed_tick_behavior(MissedTickBehavior::Delay);
    poll_parked.set_missed_tick_behavior(MissedTickBehavior::Delay);
    // Targets are probed before any event needs them, so that a wrong set-up shows at once.
    let mut reloads = hub.reloads();
    reloads.mark_changed();
    loop {
        let targets = tokio::select! {
            () = hub.stopping.cancelled() => break,
            Some(ended) = lanes.join_next() => {
                wakers.remove(&ended?);
                continue;
            }
            targets = hub.signals.woken() => Vec::from_iter(targets),
            _ = reloads.changed() => hub.setup().constant_targets.clone(),
            () = hub.signals.rescan.notified() => busy_targets(&hub, false).await,
            _ = poll.tick() => busy_targets(&hub, false).await,
            _ = poll_parked.tick() => busy_targets(&hub, true).await,
        };
        for target in targets {
            let waker = wakers.entry(target).or_insert_with_key(|target| {
                let waker = Arc::new(Notify::new());
                lanes.spawn(Lane::new(hub.clone(), target.clone()).run(waker.clone()));
                waker
            });
            waker.notify_one();
        }
    }
    while lanes.join_next().await.transpose()?.is_some() {}
    Ok(())
}

async fn busy_targets(hub: &Hub, parked: bool) -> Vec<Target> {
    let found = hub.store.busy_targets(parked).await;
    found.inspect_err(|error| hub.store_failed(error)).unwrap_or_default()
}
