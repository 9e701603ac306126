//! Gathering the webhooks that arrive together, so that they share a transaction.
//!
//! Large events have a queue of their own, so that a burst of them does not hold up the others.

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
const LARGE_EVENT: usize = 16 << 10;
/// A commit mostly waits, for the disk or the network, so others may start meanwhile. But each has
/// a fixed cost, so one starts early only for this many events.
const WORTH_A_COMMIT: usize = 24;
/// After a commit this slow to a shared store, with events waiting already, the next is given a
/// moment to fill. Without that, replicas each spend a whole commit on a part of the load.
const SLOW_COMMIT: Duration = Duration::from_millis(5);
const GATHER: Duration = Duration::from_millis(2);

/// How much of one queue the store is given at a time.
#[derive(Clone, Copy)]
struct CommitLimits {
    bytes_per_commit: usize,
    commits_at_once: usize,
}

/// The store copies what it commits, and its buffers keep the size of the largest commit.
const USUAL_LIMITS: CommitLimits = CommitLimits { bytes_per_commit: 1 << 20, commits_at_once: 3 };
/// For large events in SQLite, where every commit waits for the bytes of those before it.
const NARROW_LIMITS: CommitLimits = CommitLimits { bytes_per_commit: 80 << 10, commits_at_once: 1 };

type Submission = (Arrival, oneshot::Sender<Admission>);

#[derive(Clone)]
pub struct Intake {
    small: mpsc::Sender<Submission>,
    large: mpsc::Sender<Submission>,
}

impl Intake {
    /// The handle, and the task that serves it.
    pub fn new(
        committer: Committer,
        setup: CurrentSetup,
        shutdown: Shutdown,
    ) -> (Self, impl Future<Output = Result<()>>) {
        let [(small, small_ones), (large, large_ones)] = [MAX_BATCH; 2].map(mpsc::channel);
        let if_large = if committer.inbox.is_shared() { USUAL_LIMITS } else { NARROW_LIMITS };
        let batcher = Batcher { committer, setup, shutdown };
        let task = async move {
            tokio::join!(
                batcher.serve(small_ones, USUAL_LIMITS),
                batcher.serve(large_ones, if_large)
            );
            Ok(())
        };
        (Self { small, large }, task)
    }

    /// Returns once the event is on disk, or with nothing if the store failed.
    pub(super) async fn submit(&self, arrival: Arrival) -> Option<Admission> {
        let (reply, answer) = oneshot::channel();
        let queue = if arrival.body.len() < LARGE_EVENT { &self.small } else { &self.large };
        queue.send((arrival, reply)).await.ok()?;
        answer.await.ok()
    }
}

struct Batcher {
    committer: Committer,
    setup: CurrentSetup,
    shutdown: Shutdown,
}

impl Batcher {
    /// Whatever arrives during one commit shares the next.
    async fn serve(&self, mut queue: mpsc::Receiver<Submission>, limits: CommitLimits) {
        let (mut batch, mut commits) = (Vec::new(), FuturesUnordered::new());
        loop {
            let room = MAX_BATCH - batch.len();
            tokio::select! {
                biased;
                () = self.shutdown.stopping.cancelled() => break,
                Some(took) = commits.next() => {
                    let is_loaded = took > SLOW_COMMIT && commits.is_empty() && !batch.is_empty();
                    if is_loaded && self.may_gather() {
                        tokio::time::sleep(GATHER).await;
                        batch.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(room));
                    }
                }
                1.. = queue.recv_many(&mut batch, room), if room > 0 => {}
            }
            let may_overlap =
                commits.len() < limits.commits_at_once && batch.len() >= WORTH_A_COMMIT;
            if may_overlap || commits.is_empty() && !batch.is_empty() {
                commits.push(self.commit(take_one_commit(&mut batch, limits)));
            }
        }
        commits.count().await;
    }

    fn may_gather(&self) -> bool {
        self.committer.inbox.is_shared() && self.setup.get().config.server.ack == Ack::Stored
    }

    /// Returns how long it took.
    async fn commit(&self, batch: Vec<Submission>) -> Duration {
        let started = Instant::now();
        let (arrivals, replies): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
        let admissions = self.committer.admit(arrivals).await.unwrap_or_default();
        for (reply, admission) in replies.into_iter().zip(admissions) {
            let _ = reply.send(admission);
        }
        started.elapsed()
    }
}

/// The event that crosses the limit is still taken, so none is too large.
fn take_one_commit(batch: &mut Vec<Submission>, limits: CommitLimits) -> Vec<Submission> {
    let mut bytes = 0;
    let last = batch.iter().position(|(arrival, _)| {
        bytes += arrival.body.len();
        bytes >= limits.bytes_per_commit
    });
    batch.drain(..last.map_or(batch.len(), |last| last + 1)).collect()
}
