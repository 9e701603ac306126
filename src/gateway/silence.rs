//! Keeping the time of each source's last webhook in the store, so that neither a restart nor a
//! replica that gets no traffic distorts `expect_every`.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::hub::Hub;

pub async fn run(hub: Arc<Hub>) -> Result<()> {
    let mut shared = Vec::new();
    let mut is_last_round = false;
    loop {
        let mut news = hub.traffic.last_accepted();
        news.retain(|own| !shared.contains(own));
        match hub.store.share_times("last webhook", news).await {
            Ok(all) => shared = all,
            Err(error) => hub.store_failed(&error),
        }
        shared.iter().for_each(|(source, at)| hub.traffic.learn(source, *at));
        if is_last_round {
            return Ok(());
        }
        // So that these troubles reach the log even if nobody asks for the status.
        hub.review_traffic();
        is_last_round = !hub.pause(Duration::from_secs(1)).await;
    }
}
