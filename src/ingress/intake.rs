//! Committing events, many to a transaction, and telling the later stages.

use std::sync::Arc;

use anyhow::Result;
use tokio::sync::{mpsc, oneshot};

use crate::base::{Fault, Gauge};
use crate::hub::{Hub, Subject};
use crate::store::{Admission, Arrival, Target};

const MAX_BATCH: usize = 512;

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
            let mut batch = Vec::new();
            while hub.stopping.run_until_cancelled(queue.recv_many(&mut batch, MAX_BATCH)).await
                > Some(0)
            {
                let (arrivals, replies): (Vec<_>, Vec<_>) = batch.drain(..).unzip();
                let admissions = admit(&hub, arrivals).await.unwrap_or_default();
                for (reply, admission) in replies.into_iter().zip(admissions) {
                    let _ = reply.send(admission);
                }
            }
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

/// Stores events in one transaction, and wakes whoever has work because of them.
pub(super) async fn admit(hub: &Hub, arrivals: Vec<Arrival>) -> Result<Vec<Admission>> {
    let arrivals: Arc<[Arrival]> = arrivals.into();
    let admissions =
        hub.store.accept(arrivals.clone()).await.inspect_err(|error| hub.store_failed(error))?;
    let new = || {
        let is_new = |(_, admission): &(_, &Admission)| matches!(admission, Admission::New(_));
        arrivals.iter().zip(&admissions).filter(is_new).map(|(arrival, _)| arrival)
    };
    if admissions.contains(&Admission::Full) {
        let advice =
            "Mend what holds up delivery, shorten `store.retention`, or raise `store.max_size`.";
        hub.troubles.report(
            Subject::Store,
            true,
            Fault::new("the store is past `max_size`", advice),
        );
    } else if new().next().is_some() {
        hub.troubles.clear(&Subject::Store);
    }
    hub.metrics.stored(new().count());

    let mut routes: Vec<_> = new().flat_map(|arrival| &arrival.routes).collect();
    if routes.iter().any(|route| route.event_url.is_some() || route.object_url.is_some()) {
        hub.signals.needs.send_replace(());
    }
    routes.dedup_by_key(|route| (&route.sink, &route.target));
    hub.signals.wake(routes.into_iter().map(Target::from));
    Ok(admissions)
}
