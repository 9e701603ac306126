//! Every decision about one target: what goes next, what an outcome means, and when to probe.
//!
//! It does no I/O and reads no clock. It is told what has happened and what time it is, and is
//! polled for what to do. `lane` connects it to the store and the sink, and the tests to a
//! simulation.
//!
//! No broker promises that a message fails if the one before it did. So a key has one message in
//! flight, and when that fails, the rest of the key goes back to the store.

mod breaker;
mod claim;
mod outcomes;
mod shards;
mod thinning;
mod visit_log;
mod visits;
mod window;

use std::time::{Duration, Instant};

use fastrand::Rng;

pub use outcomes::Verdict;
pub use visits::Visited;
pub use window::{Label, Ticket};

use crate::sink::{Capacity, Failure, Mode};
use crate::store::{DeliveryId, KeyHash, Queue, Settlement, ShardId, Visit};
use breaker::{Breaker, State};
use claim::Claim;
use shards::{Clearance, Shards};
use visit_log::Visits;
use window::{Role, Window};

/// Retries and probes go alone, which costs a sink more.
const ALONE_AT_ONCE: usize = 32;
/// Longer than a sink's own timeouts, unless the config has raised them.
const HANGING: Duration = Duration::from_secs(30);
/// How long a gateway that is stopping waits for the messages in flight.
const LAST_WAIT: Duration = Duration::from_millis(1500);

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub capacity: Capacity,
    /// How many bytes of messages the target may hold.
    pub bytes: usize,
    /// Whether someone is waiting for each confirm, so that no work may be left to gather.
    pub urgent: bool,
    /// Whether other replicas use the store.
    pub shared: bool,
}

impl Settings {
    /// How many retries may be in flight, and how many probes. Under a strict limit on calls they
    /// leave half of it to the rest, since they are the most likely to hang.
    fn alone_at_once(&self) -> usize {
        let Capacity { strict, calls, .. } = self.capacity;
        if strict { calls.div_ceil(4).min(ALONE_AT_ONCE) } else { ALONE_AT_ONCE }
    }
}

#[derive(Debug)]
pub enum Action<M> {
    /// Answer with [`Scheduler::probed`].
    Probe,
    /// Answer with [`Scheduler::published`] for each message.
    Publish(Vec<(Ticket, M)>, Mode),
    /// Answer with [`Scheduler::visited`]. With `claim`, first take or renew the claim on the
    /// target. If that is refused, only record the settlements.
    Visit { visit: Visit, claim: bool },
    /// Give the claim back, and answer with [`Scheduler::released`].
    Release,
}

/// `M` is whatever the caller makes a message from.
pub struct Scheduler<M> {
    pub settings: Settings,
    rng: Rng,
    breaker: Breaker,
    shards: Shards,
    window: Window<M>,
    claim: Claim,
    visits: Visits,
    /// What the store has yet to be told.
    settlements: Vec<(DeliveryId, Settlement)>,
    /// The latest failure of a single message, for as long as any is to be retried.
    retry_failure: Option<Failure>,
    stop_by: Option<Instant>,
}

impl<M> Scheduler<M> {
    pub fn new(settings: Settings, rng: Rng, now: Instant) -> Self {
        Self {
            settings,
            rng,
            breaker: Breaker::new(now),
            shards: Shards::default(),
            window: Window::new(),
            claim: Claim::default(),
            visits: Visits::new(now),
            settlements: Vec::new(),
            retry_failure: None,
            stop_by: None,
        }
    }

    /// The next thing to do. Call it until it gives nothing, after every event and at [`Self::deadline`].
    pub fn poll(&mut self, now: Instant) -> Option<Action<M>> {
        while let Some(shard) = self.window.mark_overdue(now) {
            // A strict limit bounds what can hang, and its receiver may be slow on every message.
            if !self.settings.capacity.strict {
                self.shards.overdue(shard, now);
            }
            self.breaker.stop_waiting();
        }
        if self.probe_at().is_some_and(|at| at <= now) {
            self.breaker.state = State::Probing(now);
            return Some(Action::Probe);
        }
        if !self.may_work() || self.settings.shared && !self.claim.is_trusted(now) {
            self.visits.ready_waiting |= self.window.drop_all_unsent();
        }
        self.publish(now).or_else(|| self.visit_store(now))
    }

    /// When [`Self::poll`] will have something to do, if nothing happens before.
    pub fn deadline(&self) -> Option<Instant> {
        let all =
            [self.window.next_overdue_at(), self.probe_at(), self.visit_at(), self.release_at()];
        all.into_iter().flatten().min()
    }

    /// The store may have new deliveries.
    pub fn wake(&mut self) {
        self.visits.ready_waiting = true;
    }

    /// Forgets what it holds and has not sent, since the store may no longer want that sent.
    pub fn read_again(&mut self, now: Instant) {
        for label in self.window.unsent() {
            match label.queue {
                Some(Queue::Parked(shard)) => self.shards.has_parked(shard, now),
                Some(Queue::Retries) => self.visits.retry_at = Some(now),
                Some(Queue::Ready | Queue::Background) | None => {}
            }
        }
        self.visits.ready_waiting |= self.window.drop_all_unsent();
    }

    /// The sink has been replaced. A probe that is under way must not be answered.
    pub fn sink_changed(&mut self, now: Instant) {
        self.breaker.state = State::Down(now);
    }

    /// Starts nothing new from now on, and records what is in flight as it ends.
    pub fn stop(&mut self, now: Instant) {
        self.stop_by.get_or_insert(now + LAST_WAIT);
    }

    /// Whether it has work, or has just had some.
    pub fn is_active(&self) -> bool {
        let in_flight = !self.window.is_empty() && self.stop_by.is_none();
        in_flight
            || self.claim.is_held()
            || self.visits.is_under_way()
            || !self.settlements.is_empty()
    }

    /// Whether it will go back to a delivery without being woken.
    pub fn has_retry_to_come(&self) -> bool {
        self.may_work() && self.visits.retry_at.is_some()
    }

    pub fn is_stopping(&self) -> bool {
        self.stop_by.is_some()
    }

    pub fn is_down(&self) -> bool {
        self.breaker.is_down()
    }

    /// What is wrong right now, the widest first.
    pub fn failures(&self) -> impl Iterator<Item = &Failure> {
        let parts = self.shards.failures().chain(&self.retry_failure);
        self.breaker.failure.iter().chain(parts.filter(|_| self.breaker.failure.is_none()))
    }

    /// Whether a call has outlasted the sink's timeouts, as a write to a pipe or a dead disk can.
    pub fn is_hanging(&self, now: Instant) -> bool {
        let probing =
            if let State::Probing(since) = self.breaker.state { Some(since) } else { None };
        probing.into_iter().chain(self.window.oldest_sent_at()).any(|since| now - since > HANGING)
    }

    /// Promise 6, for the simulation.
    #[cfg(test)]
    pub fn check_its_limits(&self) {
        let (capacity, held) = (self.settings.capacity, self.window.used(Default::default()).count);
        assert!(held <= 6 * capacity.in_flight, "{held} deliveries are in memory");
        assert!(self.window.calls(capacity.strict) <= capacity.calls);
        assert!(self.shards.len() <= shards::MAX_SHARDS);
    }

    fn may_work(&self) -> bool {
        !self.breaker.is_down() && self.stop_by.is_none()
    }

    fn probe_at(&self) -> Option<Instant> {
        let State::Down(at) = self.breaker.state else { return None };
        self.stop_by.is_none().then_some(at)
    }

    /// The next batch, made of the free keys in turn.
    fn publish(&mut self, now: Instant) -> Option<Action<M>> {
        let Capacity { batch: most, calls, atomic_batches, strict, .. } = self.settings.capacity;
        if self.window.calls(strict) >= calls {
            return None;
        }
        let mut batch = Vec::new();
        while batch.len() < most
            && self.breaker.state != State::Trying
            && let Some(label @ Label { id, key, shard, .. }) = self.window.next()
        {
            let role = match self.shards.clearance(&label, self.settings.alone_at_once(), now) {
                Clearance::Park => {
                    self.shards.has_parked(shard, now);
                    self.settlements.push((id, Settlement::Parked(shard, None)));
                    self.window.drop_unsent(key);
                    continue;
                }
                Clearance::Probe => Role::Probe,
                Clearance::Open if self.breaker.state == State::Trial => Role::Alone,
                Clearance::Open if label.is_retry() => Role::Alone,
                Clearance::Open => Role::Bulk,
            };
            if role != Role::Bulk {
                if !batch.is_empty() {
                    break;
                }
                return Some(self.publish_alone(key, shard, role, now));
            }
            batch.extend(self.window.send(key, role, batch.is_empty(), now));
            while atomic_batches
                && batch.len() < most
                && self.window.next_of(key).is_some_and(|next| next.shard == shard)
            {
                batch.extend(self.window.send(key, Role::Follower, false, now));
            }
        }
        (!batch.is_empty()).then_some(Action::Publish(batch, Mode::Bulk))
    }

    fn publish_alone(
        &mut self,
        key: KeyHash,
        shard: ShardId,
        role: Role,
        now: Instant,
    ) -> Action<M> {
        if role == Role::Probe {
            self.shards.probing(shard);
        }
        if self.breaker.state == State::Trial {
            self.breaker.state = State::Trying;
        }
        Action::Publish(Vec::from_iter(self.window.send(key, role, true, now)), Mode::Alone)
    }
}
