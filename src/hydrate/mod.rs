//! Fetching what thin events leave out, on as few API calls as will do.
//!
//! Hydration works from the store and ahead of delivery. A worker for each source and mode picks
//! what to do next; `single` fetches one URL for everyone who waits for it, `event_pages` and
//! `object_pages` serve a backlog from lists, and `budget` paces every call.

mod absence;
mod api;
mod breaker;
mod budget;
mod complete;
mod event_pages;
mod fetched;
mod jobs;
mod object_pages;
mod single;
mod streaks;
mod worker;

use std::collections::HashSet;
use std::sync::Arc;

use anyhow::Result;
use tokio::task::JoinSet;

pub use api::{Api, Apis, Listed};
pub use budget::Priority;
pub use fetched::{Fetched, Status};

use crate::hub::Hub;
use crate::store::{Cutoff, Fetch, NeedId};
use worker::Worker;

/// Each delivery gets a copy of its part, and no one commit may grow long enough to stall intake.
const BYTES_PER_COMMIT: usize = 1 << 20;
const NEEDS_PER_COMMIT: usize = 500;

/// Keeps a worker running for each mode of each source. A worker ends when its source is removed.
pub async fn run(hub: Arc<Hub>, apis: Arc<Apis>) -> Result<()> {
    let mut running = HashSet::new();
    let mut workers = JoinSet::new();
    let mut reloads = hub.reloads();
    loop {
        for source in hub.setup().config.sources.keys() {
            for livemode in [true, false] {
                let id = (source.clone(), livemode);
                if running.insert(id.clone()) {
                    let worker = Worker::new(hub.clone(), apis.clone(), source.clone(), livemode);
                    workers.spawn(async move { worker.run().await.and(Ok(id)) });
                }
            }
        }
        tokio::select! {
            biased;
            () = hub.stopping.cancelled() => break,
            Some(ended) = workers.join_next() => drop(running.remove(&ended??)),
            _ = reloads.changed() => {}
        }
    }
    while workers.join_next().await.transpose()?.is_some() {}
    Ok(())
}

/// Gives each group of needs its part.
async fn fulfil(hub: &Hub, parts: &[(&[NeedId], Fetched<'_>)]) -> Result<()> {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    for (needs, part) in parts {
        let json: Arc<str> = serde_json::to_string(part)?.into();
        for need in *needs {
            if bytes >= BYTES_PER_COMMIT || batch.len() >= NEEDS_PER_COMMIT {
                hub.store.fulfil(std::mem::take(&mut batch)).await?;
                hub.signals.fetched();
                bytes = 0;
            }
            batch.push((*need, json.clone()));
            bytes += json.len();
        }
    }
    if !batch.is_empty() {
        hub.store.fulfil(batch).await?;
        hub.signals.fetched();
    }
    Ok(())
}

/// Gives what a page holds to whoever waited for it at `cutoff`. Returns how many items had a taker.
async fn serve_page(
    hub: &Hub,
    items: Vec<(Fetch, Fetched<'_>)>,
    cutoff: Cutoff,
    max_sharers: usize,
) -> Result<usize> {
    let (fetches, found): (Vec<_>, Vec<_>) = items.into_iter().unzip();
    let takers = hub.store.waited_for(fetches, cutoff, max_sharers).await?;
    let parts = takers.iter().map(Vec::as_slice).zip(found);
    let parts = Vec::from_iter(parts.filter(|(needs, _)| !needs.is_empty()));
    fulfil(hub, &parts).await.and(Ok(parts.len()))
}
