//! Gathering the webhooks that arrive together, so that they share a transaction.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{mpsc, oneshot};

use super::Committer;
use crate::config::Ack;
use crate::shared::{CurrentSetup, Shutdown};
use crate::store::{Admission, Arrival};

const MAX_BATCH: usize = 512;
/// The store copies what it commits, and its buffers keep the size of the largest commit.
const BYTES_PER_COMMIT: usize = 1 << 20;
/// A commit mostly waits, for the disk or the network, so others may start meanwhile. But each has
/// a fixed cost, so one starts early only for this many events.
const WORTH_A_COMMIT: usize = 24;
const COMMITS_AT_ONCE: usize = 3;
/// After a commit this slow to a shared store, with events waiting already, the next is given a
/// moment to fill. Without that, replicas each spend a whole commit on a part of the load.
const SLOW_COMMIT: Duration = Duration::from_millis(5);
const GATHER: Duration = Duration::from_millis(2);

type Request = (Arrival, oneshot::Sender<Admission>);

#[derive(Clone)]
pub struct Intake {
    requests: mpsc::Sender<Request>,
}

impl Intake {
    /// The handle, and the task that serves it. Whatever arrives during one commit shares the next.
    pub fn new(
        committer: Committer,
        setup: CurrentSetup,
        shutdown: Shutdown,
    ) -> (Self, impl Future<Output = Result<()>>) {
        let (requests, mut queue) = mpsc::channel::<Request>(MAX_BATCH);
        let task = async move {
            let (mut batch, mut commits) = (Vec::new(), FuturesUnordered::new());
            loop {
                let room = MAX_BATCH - batch.len();
                tokio::select! {
                    biased;
                    () = shutdown.stopping.cancelled() => break,
                    Some(took) = commits.next() => {
                        let is_loaded = took > SLOW_COMMIT && commits.is_empty() && !batch.is_empty();
                        let may_wait = || setup.get().config.server.ack == Ack::Stored;
                        if is_loaded && committer.inbox.is_shared() && may_wait() {
                            tokio::time::sleep(GATHER).await;
                            batch.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(room));
                        }
                    }
                    1.. = queue.recv_many(&mut batch, room), if room > 0 => {}
                }
                let may_overlap = commits.len() < COMMITS_AT_ONCE && batch.len() >= WORTH_A_COMMIT;
                if may_overlap || commits.is_empty() && !batch.is_empty() {
                    commits.push(commit(&committer, take_one_commit(&mut batch)));
                }
            }
            commits.count().await;
            Ok(())
        };
        (Self { requests }, task)
    }

    /// Returns once the event is on disk, or with nothing if the store failed.
    pub(super) async fn submit(&self, arrival: Arrival) -> Option<Admission> {
        let (reply, answer) = oneshot::channel();
        self.requests.send((arrival, reply)).await.ok()?;
        answer.await.ok()
    }
}

/// The request that crosses the limit is still taken, so none is too large.
fn take_one_commit(batch: &mut Vec<Request>) -> Vec<Request> {
    let mut bytes = 0;
    let last = batch.iter().position(|(arrival, _)| {
        bytes += arrival.body.len();
        bytes >= BYTES_PER_COMMIT
    });
    batch.drain(..last.map_or(batch.len(), |last| last + 1)).collect()
}

/// Returns how long it took.
async fn commit(committer: &Committer, batch: Vec<Request>) -> Duration {
    let started = Instant::now();
    let (arrivals, replies): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
    let admissions = committer.admit(arrivals).await.unwrap_or_default();
    for (reply, admission) in replies.into_iter().zip(admissions) {
        let _ = reply.send(admission);
    }
    started.elapsed()
}
