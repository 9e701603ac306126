//! The task that decides what intake left open: conditions, and addresses that come from the object.
//!
//! This is a stage of its own, so that what is filtered settles whatever state its sink is in.

use std::time::{Duration, Instant};

use anyhow::Result;

use super::decide::decide;
use super::guard::guarded;
use super::order_wait::OrderWait;
use super::render::Unsendable;
use crate::base::{blocking, count};
use crate::shared::{CurrentSetup, Metrics, Rest, Setup, Shutdown, Signals, Troubles};
use crate::store::{Decided, Decision, Leases, LobbyCursor, Queues, Undecided};
use crate::stripe::catalogue::SAMPLE_PREFIX;

/// Rules take turns of about this length, so that a costly condition does not hold up the others.
const TURN: Duration = Duration::from_millis(25);
/// Between looks for fetches that hold up a lobby.
const REST: Rest = Rest { times: 20, least: Duration::from_millis(150), most: Duration::MAX };

struct Waits {
    order_wait: OrderWait,
    next_look: Instant,
}

pub struct Decider {
    pub queues: Queues,
    pub leases: Leases,
    pub setup: CurrentSetup,
    pub signals: Signals,
    pub troubles: Troubles,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
}

impl Decider {
    pub async fn run(self) -> Result<()> {
        let mut waits = Waits { order_wait: OrderWait::default(), next_look: Instant::now() };
        while self
            .shutdown
            .stopping
            .run_until_cancelled(self.signals.undecided.notified())
            .await
            .is_some()
        {
            let worked = self.leases.exclusively("decide", self.work(&mut waits)).await;
            if let Err(error) = worked.and_then(Option::transpose) {
                self.troubles.store_failed(&error);
            }
        }
        Ok(())
    }

    /// Goes round the rules and the lobbies until none has anything to decide.
    async fn work(&self, waits: &mut Waits) -> Result<()> {
        let mut has_decided = true;
        while std::mem::take(&mut has_decided) && !self.shutdown.stopping.is_cancelled() {
            let mut last_rule = String::new();
            while let batch = self.queues.undecided(&last_rule).await?
                && let Some(first) = batch.first()
            {
                last_rule.clone_from(&first.delivery.rule);
                has_decided |= self.decide(batch).await?;
            }
            self.end_long_waits(waits).await?;
            let mut next = Some(LobbyCursor::START);
            while let Some(after) = next {
                let batch;
                (batch, next) = self.queues.unaddressed(after).await?;
                has_decided |= self.decide(batch).await?;
            }
        }
        Ok(())
    }

    /// Says whether there was anything in the batch.
    async fn decide(&self, batch: Vec<Undecided>) -> Result<bool> {
        if batch.is_empty() {
            return Ok(false);
        }
        let setup = self.setup.get();
        let decisions = blocking(move || take_turn(&setup, batch)).await;
        self.queues.decide(decisions.clone()).await?;
        self.report(&decisions);
        Ok(true)
    }

    async fn end_long_waits(&self, Waits { order_wait, next_look }: &mut Waits) -> Result<()> {
        let started = Instant::now();
        if started < *next_look {
            return Ok(());
        }
        let overdue = order_wait.overdue(self.queues.holdups().await?, self.queues.now());
        if !overdue.is_empty() {
            // Once those behind them have left, others may be at the front.
            return self.queues.step_aside(overdue).await;
        }
        *next_look = started + REST.after(started.elapsed());
        Ok(())
    }

    fn report(&self, decisions: &[Decided]) {
        let mut dead = Vec::new();
        for Decided { target, decision, .. } in decisions {
            match decision {
                Decision::Send { .. } => {}
                Decision::Filtered => self.metrics.attempts(&target.sink, "filtered", 1),
                Decision::Dead { reason, .. } => {
                    self.metrics.attempts(&target.sink, "rejected", 1);
                    dead.push((target, reason));
                }
            }
        }
        if let Some((target, reason)) = dead.first() {
            tracing::warn!(
                target = target.to_string(),
                reason,
                "{}",
                count(dead.len(), "dead letter")
            );
        }
        // Whatever was decided, the next delivery on its key may now be free.
        self.signals.survey.notify_one();
    }
}

fn take_turn(setup: &Setup, batch: Vec<Undecided>) -> Vec<Decided> {
    let (started, mut decisions) = (Instant::now(), Vec::new());
    for undecided in batch {
        let decision = guarded(|| judge(setup, &undecided)).unwrap_or_else(Decision::from);
        decisions.push(undecided.decided(decision));
        if started.elapsed() > TURN {
            break;
        }
    }
    decisions
}

pub fn judge(
    setup: &Setup,
    Undecided { target, delivery, candidates, precedent, .. }: &Undecided,
) -> Decision {
    let decision = match serde_json::from_str::<Vec<_>>(candidates) {
        Ok(candidates) => decide(setup, &target.sink, delivery, &candidates, precedent),
        Err(unreadable) => Unsendable::from(unreadable).into(),
    };
    match decision {
        // What `send` makes up has no object to speak of, so a condition that fails on it is not broken.
        Decision::Dead { refetch, .. }
            if refetch.is_empty() && delivery.event_id.starts_with(SAMPLE_PREFIX) =>
        {
            Decision::Filtered
        }
        decision => decision,
    }
}
