//! Keeping the time of each source's last webhook in the store, so that neither a restart nor a
//! replica that gets no traffic distorts `expect_every`.

use std::time::Duration;

use anyhow::Result;

use crate::shared::{CurrentSetup, Shutdown, Traffic, Troubles};
use crate::store::Leases;

pub async fn run(
    leases: Leases,
    setup: CurrentSetup,
    traffic: Traffic,
    troubles: Troubles,
    shutdown: Shutdown,
) -> Result<()> {
    let mut shared = Vec::new();
    let mut is_last_round = false;
    loop {
        let mut news = traffic.last_accepted();
        news.retain(|own| !shared.contains(own));
        match leases.share_times("last webhook", news).await {
            Ok(all) => shared = all,
            Err(error) => troubles.store_failed(&error),
        }
        shared.iter().for_each(|(source, at)| traffic.learn(source, *at));
        if is_last_round {
            return Ok(());
        }
        // So that these troubles reach the log even if nobody asks for the status.
        traffic.review(&setup.get().config, &troubles);
        is_last_round = !shutdown.pause(Duration::from_secs(1)).await;
    }
}
