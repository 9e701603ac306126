//! Committing events, many to a transaction, and telling the later stages.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{mpsc, oneshot};

use crate::base::{Gauge, Time};
use crate::config::Ack;
use crate::hub::{Hub, Signals, Subject};
use crate::store::{Admission, Arrival, Target};

const MAX_BATCH: usize = 512;
/// A commit mostly waits, for the disk or the network, so others may start meanwhile. But each has
/// a fixed cost, so one starts early only for this many events.
const WORTH_A_COMMIT: usize = 32;
const COMMITS_AT_ONCE: usize = 3;
/// After a commit this slow, with events waiting already, the next is given a moment to fill.
/// Without that, replicas that share a load each spend a whole commit on a part of it.
const SLOW_COMMIT: Duration = Duration::from_millis(5);
const GATHER: Duration = Duration::from_millis(2);

type Request = (Arrival, oneshot::Sender<Admission>);

#[derive(Clone)]
pub struct Intake {
    requests: mpsc::Sender<Request>,
    /// The verified requests that have yet to be answered.
    pub in_flight: Gauge,
}

impl Intake {
    /// The handle, and the task that serves it. Whatever arrives during one commit shares the next.
    pub fn new(hub: Arc<Hub>) -> (Self, impl Future<Output = Result<()>>) {
        let (requests, mut queue) = mpsc::channel::<Request>(MAX_BATCH);
        let task = async move {
            let (mut batch, mut commits) = (Vec::new(), FuturesUnordered::new());
            loop {
                let room = MAX_BATCH - batch.len();
                tokio::select! {
                    biased;
                    () = hub.stopping.cancelled() => break,
                    Some(took) = commits.next() => {
                        let is_loaded = took > SLOW_COMMIT && commits.is_empty() && !batch.is_empty();
                        if is_loaded && hub.setup().config.server.ack == Ack::Stored {
                            tokio::time::sleep(GATHER).await;
                            batch.extend(std::iter::from_fn(|| queue.try_recv().ok()).take(room));
                        }
                    }
                    1.. = queue.recv_many(&mut batch, room), if room > 0 => {}
                }
                let may_overlap = commits.len() < COMMITS_AT_ONCE && batch.len() >= WORTH_A_COMMIT;
                if may_overlap || commits.is_empty() && !batch.is_empty() {
                    commits.push(commit(&hub, std::mem::take(&mut batch)));
                }
            }
            commits.count().await;
            Ok(())
        };
        (Self { requests, in_flight: Gauge::default() }, task)
    }

    /// Returns once the event is on disk, or with nothing if the store failed.
    pub(super) async fn submit(&self, arrival: Arrival) -> Option<Admission> {
        let (reply, answer) = oneshot::channel();
        self.requests.send((arrival, reply)).await.ok()?;
        answer.await.ok()
    }
}

/// Returns how long it took.
async fn commit(hub: &Hub, batch: Vec<Request>) -> Duration {
    let started = Instant::now();
    let (arrivals, replies): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
    let admissions = admit(hub, arrivals).await.unwrap_or_default();
    for (reply, admission) in replies.into_iter().zip(admissions) {
        let _ = reply.send(admission);
    }
    started.elapsed()
}

/// Stores events in one transaction, and returns once they are on disk.
pub(super) async fn admit(hub: &Hub, arrivals: Vec<Arrival>) -> Result<Vec<Admission>> {
    let arrivals: Arc<[Arrival]> = arrivals.into();
    let store = async {
        let committed = hub.store.accept(arrivals.clone(), Time::now()).await?;
        // Delivery need not wait for the disk. If that fails, there is no 200, and Stripe retries.
        announce(&hub.signals, &arrivals, committed.peek());
        committed.durable().await
    };
    let admissions = store.await.inspect_err(|error| hub.store_failed(error))?;
    let new = admissions.iter().filter(|admission| matches!(admission, Admission::New(_))).count();
    if admissions.contains(&Admission::Full) {
        hub.store_is_full();
    } else if new > 0 {
        hub.troubles.clear(&Subject::Store);
    }
    hub.metrics.stored(new);
    Ok(admissions)
}

/// Wakes whoever has work because of the new events.
fn announce(signals: &Signals, arrivals: &[Arrival], admissions: &[Admission]) {
    let is_new = |(_, admission): &(_, &Admission)| matches!(admission, Admission::New(_));
    let new = arrivals.iter().zip(admissions).filter(is_new);
    let mut routes: Vec<_> = new.flat_map(|(arrival, _)| &arrival.routes).collect();
    if routes.iter().any(|route| route.event_url.is_some() || route.object_url.is_some()) {
        signals.needs.send_replace(());
    }
    if routes.iter().any(|route| !route.candidates.is_empty()) {
        signals.undecided.notify_one();
    }
    // The store may have refused such a target, and a lane would probe it, which can create it.
    if routes.iter().any(|route| route.target_from_body) {
        routes.retain(|route| !route.target_from_body);
        signals.rescan.notify_one();
    }
    routes.dedup_by_key(|route| (&route.sink, &route.target));
    signals.wake(routes.into_iter().map(Target::from));
}
