//! Under `ack: delivered`, waiting until none of an event's deliveries is pending.

use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::{mpsc, oneshot};

use super::refusal::Refusal;
use crate::shared::{Awaited, Confirms, Signals, Troubles};
use crate::store::{EventRef, Inbox, Progress};

/// Only the store tells of a dead letter, a discard, or another replica's confirm. It is asked after
/// this long, and then less and less often.
const FIRST_LOOK: Duration = Duration::from_millis(100);
const FIRST_LOOK_IF_SHARED: Duration = Duration::from_millis(15);
const LOOK_AT_LEAST_EVERY: Duration = Duration::from_secs(1);
const MAX_BATCH: usize = 512;

#[derive(Clone)]
pub struct Settled {
    inbox: Inbox,
    pub(super) confirms: Confirms,
    signals: Signals,
    troubles: Troubles,
    /// The answer is missing if the store has lost the event, and never comes if the store fails.
    looks: mpsc::Sender<(EventRef, oneshot::Sender<Option<Progress>>)>,
    outlasts_outages: bool,
}

impl Settled {
    /// The handle, and the task that asks the store for all who wait at once.
    pub fn new(
        inbox: Inbox,
        confirms: Confirms,
        signals: Signals,
        troubles: Troubles,
    ) -> (Self, impl Future<Output = Result<()>>) {
        let (looks, mut queue) = mpsc::channel(MAX_BATCH);
        let settled = Self {
            inbox: inbox.clone(),
            confirms,
            signals,
            troubles: troubles.clone(),
            looks,
            outlasts_outages: false,
        };
        let task = async move {
            let mut batch = Vec::new();
            while queue.recv_many(&mut batch, MAX_BATCH).await > 0 {
                let (events, replies): (Vec<_>, Vec<_>) = batch.drain(..).unzip();
                let found = inbox.progress(&events).await;
                let Ok(found) = found.inspect_err(|error| troubles.store_failed(error)) else {
                    continue;
                };
                for (event, reply) in events.iter().zip(replies) {
                    let _ = reply.send(found.get(event).copied());
                }
            }
            Ok(())
        };
        (settled, task)
    }

    /// For a sender that would rather go on waiting than hear that the store is failing.
    #[cfg(feature = "sqs")]
    pub fn outlasting_outages(self) -> Self {
        Self { outlasts_outages: true, ..self }
    }

    /// For an event that this request has stored.
    pub(super) async fn first(&self, event: EventRef, awaited: Awaited<'_>) -> Result<(), Refusal> {
        let ask_the_store = async {
            tokio::time::sleep(self.first_look()).await;
            self.poll(event).await
        };
        tokio::select! {
            biased;
            () = awaited.confirmed() => Ok(()),
            result = ask_the_store => result,
        }
    }

    /// For a duplicate, which gives dead letters another try.
    pub(super) async fn duplicate(&self, event: EventRef) -> Result<(), Refusal> {
        let retried = self.inbox.retry_dead(event.clone()).await.map_err(|error| {
            self.troubles.store_failed(&error);
            Refusal::StoreFailing
        })?;
        if retried {
            self.signals.survey.notify_one();
        }
        self.poll(event).await
    }

    fn first_look(&self) -> Duration {
        if self.inbox.is_shared() { FIRST_LOOK_IF_SHARED } else { FIRST_LOOK }
    }

    async fn poll(&self, event: EventRef) -> Result<(), Refusal> {
        let started = Instant::now();
        loop {
            let (reply, answer) = oneshot::channel();
            let _ = self.looks.send((event.clone(), reply)).await;
            match answer.await {
                Ok(Some(Progress { pending: 0, dead: 0 })) => return Ok(()),
                Ok(Some(Progress { pending: 0, .. })) => return Err(Refusal::DeadLetter),
                Ok(Some(_)) => {}
                Err(_) if self.outlasts_outages => {}
                // A failover can lose an event.
                Ok(None) | Err(_) => return Err(Refusal::StoreFailing),
            }
            let pause = (started.elapsed() / 4).clamp(FIRST_LOOK_IF_SHARED, LOOK_AT_LEAST_EVERY);
            tokio::time::sleep(pause).await;
        }
    }
}
