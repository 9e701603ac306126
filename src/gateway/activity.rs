//! Adding what this process has done to the store's counts, from which the console draws its charts.

use std::time::Duration;

use anyhow::Result;

use crate::base::Time;
use crate::shared::{Metrics, Shutdown};
use crate::store::{Totals, Upkeep};

/// A crash loses the counts of this long.
const EVERY: Duration = Duration::from_secs(2);

pub async fn run(store: Upkeep, metrics: Metrics, shutdown: Shutdown) -> Result<()> {
    let (mut recorded, mut is_running) = (Totals::default(), true);
    while is_running {
        is_running = shutdown.pause(EVERY).await;
        let totals = metrics.totals();
        // Upkeep and intake report a store that fails.
        if totals != recorded && store.add_activity(totals - recorded, Time::now()).await.is_ok() {
            recorded = totals;
        }
    }
    Ok(())
}
