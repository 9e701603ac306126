//! Taking a source's events from an SQS queue, where Stripe's EventBridge destination puts them.

mod consumer;
mod policy;
mod review;
mod sqs;

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;
use tokio::task::JoinSet;
use tokio_util::sync::DropGuard;

pub use review::review;

use super::Settled;
use crate::config::Queue;
use crate::hub::Hub;
use consumer::Consumer;

/// Keeps a consumer running for each queue in the config.
pub async fn run(hub: Arc<Hub>, settled: Settled) -> Result<()> {
    let (mut consumers, mut running) =
        (JoinSet::new(), HashMap::<String, (Queue, DropGuard)>::new());
    let mut reloads = hub.reloads();
    reloads.mark_changed();
    loop {
        tokio::select! {
            () = hub.stopping.cancelled() => break,
            Some(ended) = consumers.join_next() => ended?,
            _ = reloads.changed() => {}
        }
        let sources = &hub.setup().config.sources;
        let queue_of = |name: &String| sources.get(name)?.sqs.as_ref();
        running.retain(|name, (queue, _)| queue_of(name) == Some(queue));
        for (name, queue) in sources.keys().filter_map(|name| Some((name, queue_of(name)?))) {
            running.entry(name.clone()).or_insert_with(|| {
                let closing = hub.draining.child_token();
                let consumer = Consumer::new(hub.clone(), name, queue, closing.clone());
                consumers.spawn(consumer.run(settled.clone().outlasting_outages()));
                (queue.clone(), closing.drop_guard())
            });
        }
    }
    while consumers.join_next().await.transpose()?.is_some() {}
    Ok(())
}
