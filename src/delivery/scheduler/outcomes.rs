//! What the sink's answers mean for a delivery, its shard and its target.

use std::time::{Duration, Instant};

use super::breaker::MAX_PROBE_PAUSE;
use super::shards::Blame;
use super::window::{Flight, Role};
use super::{Scheduler, Ticket};
use crate::base::seeded_backoff;
use crate::rules::Part;
use crate::sink::{Extent, Failure, Nature, Outcome, Published};
use crate::store::{Attempt, Settlement};

pub(super) const MAX_BACKOFF: Duration = Duration::from_secs(30);
/// How long a message may fail while others on its shard are confirmed.
pub(super) const GIVE_UP_AFTER: Duration = Duration::from_secs(3600);

#[derive(Clone, Debug)]
pub enum Verdict {
    Sent(Published),
    /// No message could be made, so the sink was not asked.
    Unsendable {
        reason: String,
        refetch: Vec<Part>,
    },
}

impl<M> Scheduler<M> {
    pub fn probed(&mut self, outcome: Outcome, now: Instant) {
        match outcome {
            Err(failure) if failure.extent() == Extent::Target => {
                self.breaker.probe_failed(failure, now, &mut self.rng);
            }
            // Anything less shows in the messages that it affects.
            _ => {
                self.breaker.probe_passed();
                self.shards.hurry(now);
                self.wake();
            }
        }
    }

    pub fn published(&mut self, ticket: Ticket, verdict: Verdict, now: Instant) {
        let Some(flight) = self.window.land(ticket) else { return };
        let label = flight.label;
        self.shards.landed(&flight);
        let settlement = match verdict {
            Verdict::Sent(Ok(confirm)) => {
                self.breaker.close();
                self.shards.confirmed(label.shard, now);
                Settlement::Delivered(confirm)
            }
            Verdict::Unsendable { reason, refetch } => {
                self.breaker.stop_waiting();
                Settlement::Dead { reason, refetch }
            }
            Verdict::Sent(Err(Failure { nature: Nature::Rejected, fault })) => {
                self.breaker.close();
                if flight.role == Role::Probe {
                    self.shards.reopen(label.shard, now);
                }
                Settlement::Dead { reason: fault.to_string(), refetch: Vec::new() }
            }
            Verdict::Sent(Err(failure)) => {
                self.window.drop_unsent(label.key);
                if flight.role == Role::Follower {
                    // The first of its key has failed with it, and stands for it.
                    return;
                }
                self.after_failure(&flight, failure, now)
            }
        };
        self.settlements.push((label.id, settlement));
    }

    fn after_failure(&mut self, flight: &Flight, failure: Failure, now: Instant) -> Settlement {
        let (label, error) = (flight.label, failure.fault.cause.clone());
        let blameless = Attempt { error, failing: Duration::ZERO };
        let wait = |most, rng: &mut _| seeded_backoff(label.attempts.saturating_add(1), most, rng);
        if failure.extent() == Extent::Target {
            self.breaker.publish_failed(failure, now, &mut self.rng);
            // It makes way for the others, in case it is what breaks the connection.
            return Settlement::Retry(wait(MAX_PROBE_PAUSE, &mut self.rng), blameless);
        }
        self.breaker.close();
        if failure.nature == Nature::Suspect && flight.role == Role::Bulk {
            return Settlement::Retry(Duration::ZERO, blameless);
        }
        let blame = self.shards.failed(flight, &failure, now, &mut self.rng);
        if let Nature::Deferred(pause) = failure.nature {
            self.retry_failure = Some(failure);
            // Parked, it would go as soon as its shard recovered.
            return Settlement::Retry(pause.max(wait(MAX_PROBE_PAUSE, &mut self.rng)), blameless);
        }
        if blame != Blame::Shard {
            self.retry_failure = Some(failure);
        }
        match blame {
            Blame::Shard => Settlement::Parked(label.shard, Some(blameless)),
            Blame::Unknown => Settlement::Retry(wait(MAX_PROBE_PAUSE, &mut self.rng), blameless),
            Blame::Untracked => Settlement::Retry(wait(MAX_BACKOFF, &mut self.rng), blameless),
            Blame::Message if label.failing >= GIVE_UP_AFTER => {
                let cause = blameless.error;
                let reason =
                    format!("failed for an hour while other messages were confirmed: {cause}");
                Settlement::Dead { reason, refetch: Vec::new() }
            }
            Blame::Message => {
                let wait = wait(MAX_BACKOFF, &mut self.rng);
                Settlement::Retry(wait, Attempt { failing: wait, ..blameless })
            }
        }
    }
}
