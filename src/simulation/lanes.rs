//! A scheduler between the real store and a simulated broker.

use fastrand::Rng;

use super::broker::{Answer, Broker};
use super::consumer::Received;
use super::plan::{OUT, Plan, SINKS};
use super::time::Millis;
use crate::delivery::{Action, Label, Scheduler, Settings, Ticket, Verdict, Visited, render};
use crate::hydrate::Now;
use crate::sink::{Capacity, Mode, Outcome, Published};
use crate::store::{Queues, ShardId, Target, Tick, Visit};

pub const STORE_ROUND_TRIP: Millis = 4;
/// The bytes of a plain event.
pub const BODY: usize = 200;

/// What is to reach a lane later.
pub enum Reply {
    /// From the sink of this generation.
    Probe(usize, Outcome),
    Publish(Vec<(Ticket, Received, Published)>),
    /// The store is about to have this visit.
    Commit(Visit),
    Visit(Visited<Received>),
    Release,
}

/// What follows from one action, each after its delay.
pub type Effects = ((Millis, Reply), Vec<(Millis, Received)>);

pub struct Lane {
    sink: usize,
    pub scheduler: Scheduler<Received>,
    generation: usize,
}

fn target(sink: usize) -> Target {
    Target { sink: SINKS[sink].into(), name: String::new() }
}

impl Lane {
    pub fn new(sink: usize, plan: &Plan, rng: &mut Rng, now: Now) -> Self {
        let (capacity, bytes) = match sink {
            OUT => (plan.capacity, plan.capacity.in_flight * BODY * rng.usize(1..4) / 2),
            _ => (Capacity::one_by_one(64), 1 << 20),
        };
        let settings = Settings { capacity, bytes, urgent: rng.bool(), shared: plan.shared };
        Self { sink, scheduler: Scheduler::new(settings, rng.fork(), now.instant), generation: 0 }
    }

    pub fn reconnect(&mut self, now: Now) {
        self.generation += 1;
        self.scheduler.sink_changed(now.instant);
    }

    pub fn start(
        &self,
        action: Action<Received>,
        plan: &mut Plan,
        now: Millis,
        rng: &mut Rng,
    ) -> Effects {
        let sound = Broker { outages: Vec::new(), ..plan.broker };
        let broker = if self.sink == OUT { &plan.broker } else { &sound };
        let (batch, mode) = match action {
            Action::Probe => {
                return (
                    (broker.round_trip, Reply::Probe(self.generation, broker.probe(now))),
                    vec![],
                );
            }
            Action::Visit { visit, .. } => {
                return ((STORE_ROUND_TRIP / 2, Reply::Commit(visit)), vec![]);
            }
            Action::Release => return ((STORE_ROUND_TRIP, Reply::Release), vec![]),
            Action::Publish(batch, mode) => (batch, mode),
        };
        let Capacity { batch: most, atomic_batches, .. } = self.scheduler.settings.capacity;
        assert!(batch.len() <= if mode == Mode::Alone { 1 } else { most });
        let (mut outcomes, mut arrivals, mut slowest, mut first) = (vec![], vec![], 0, None);
        for (ticket, message) in batch {
            let event = &mut plan.events[message.event];
            let poison = event.poison.filter(|_| self.sink == OUT);
            let own = broker.publish(event.shard, poison, mode, now, rng);
            let Answer { after, arrives, outcome } =
                if atomic_batches { first.get_or_insert(own).clone() } else { own };
            if self.is_traced(&message) {
                event.sent_at.push(now);
                event.doubts += usize::from(arrives && outcome.is_err());
            }
            arrivals
                .extend(arrives.then(|| (after.min(2 * broker.round_trip) / 2, message.clone())));
            slowest = slowest.max(after);
            outcomes.push((ticket, message, outcome));
        }
        ((slowest, Reply::Publish(outcomes)), arrivals)
    }

    pub fn probed(&mut self, generation: usize, outcome: Outcome, now: Now) {
        if generation == self.generation {
            self.scheduler.probed(outcome, now.instant);
        }
    }

    pub fn published(
        &mut self,
        outcomes: Vec<(Ticket, Received, Published)>,
        plan: &mut Plan,
        at: Millis,
        now: Now,
    ) {
        for (ticket, message, outcome) in outcomes {
            if outcome.is_ok() && self.is_traced(&message) {
                plan.events[message.event].confirmed_at.get_or_insert(at);
            }
            self.scheduler.published(ticket, Verdict::Sent(outcome), now.instant);
        }
    }

    pub async fn visit(
        &self,
        queues: &Queues,
        visit: Visit,
        plan: &Plan,
        now: Tick,
    ) -> Visited<Received> {
        let target = target(self.sink);
        let mut taken = queues.visit(&target, visit, now).await.unwrap();
        let labelled = taken.deliveries.drain(..).map(|delivery| {
            let label = Label::new(&delivery, ShardId::of(""));
            let message = Received::new(&render(&target, delivery).unwrap());
            let shard = ShardId::of(&plan.events[message.event].shard.to_string());
            (Label { shard, ..label }, message)
        });
        let labelled = labelled.collect();
        Visited::Done(taken, labelled)
    }

    fn is_traced(&self, message: &Received) -> bool {
        self.sink == OUT && message.replay.is_none()
    }
}
