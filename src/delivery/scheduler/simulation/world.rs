//! A scheduler between the real store and a simulated broker, on a simulated clock.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fastrand::Rng;

use super::super::shards::MAX_SHARDS;
use super::super::{Action, Label, Scheduler, Settings, Ticket, Verdict, Visited};
use super::broker::{Answer, Broker, Millis, Poison};
use crate::base::Time;
use crate::config::StoreSettings;
use crate::rules::Route;
use crate::sink::{Capacity, Mode, Outcome, Published};
use crate::store::{
    Arrival, Content, Filter, Origin, Page, Room, ShardId, State, Store, Target, Tick, Visit,
};
use crate::stripe::Event as StripeEvent;

const STORE_ROUND_TRIP: Millis = 4;
/// As the task that starts the lanes does.
const WAKE_EVERY: Millis = 5000;
const BODY: usize = 100;

#[derive(Clone, Debug, Default)]
pub struct Event {
    pub accepted_at: Millis,
    pub key: usize,
    pub shard: usize,
    pub poison: Option<Poison>,

    /// The rest is filled in by the run.
    pub sent_at: Vec<Millis>,
    pub arrived_at: Vec<Millis>,
    /// Its place among all that have arrived, the first time.
    pub place: Option<usize>,
    pub confirmed_at: Option<Millis>,
    /// How often it arrived without the store coming to know.
    pub doubts: usize,
    pub state: Option<State>,
}

pub struct Plan {
    /// In the order in which they are accepted.
    pub events: Vec<Event>,
    pub broker: Broker,
    pub capacity: Capacity,
    pub crashes: Vec<Millis>,
    /// One visit in this many fails, before or after its commit.
    pub store_failures: Option<u32>,
    /// Whether the scheduler keeps a claim and polls, as it does beside other replicas.
    pub shared: bool,
}

enum Step {
    Accept(usize),
    Wake,
    Crash,
    Arrive(usize),
    /// An answer for one life of the gateway, which a later one never gets.
    For(usize, Reply),
}

enum Reply {
    Probe(Outcome),
    Publish(Vec<(Ticket, usize, Published)>),
    Commit(Visit),
    Visit(Visited<usize>),
    Release,
}

pub struct World {
    plan: Plan,
    rng: Rng,
    store: Store,
    scheduler: Scheduler<usize>,
    life: usize,
    epoch: Instant,
    now: Millis,
    steps: BTreeMap<(Millis, usize), Step>,
    counter: usize,
}

fn target() -> Target {
    Target { sink: "out".into(), name: String::new() }
}

impl World {
    /// Runs until nothing is pending, and returns the plan with what became of each event.
    pub async fn run(plan: Plan, mut rng: Rng) -> Plan {
        let folder = tempfile::tempdir().unwrap();
        let settings = StoreSettings { path: folder.path().join("store.db"), ..Default::default() };
        let (store, epoch) = (Store::open(&settings).await.unwrap(), Instant::now());
        let bytes = plan.capacity.in_flight * BODY * rng.usize(1..4) / 2;
        let settings =
            Settings { capacity: plan.capacity, bytes, urgent: rng.bool(), shared: plan.shared };
        let scheduler = Scheduler::new(settings, rng.fork(), epoch);
        let steps = BTreeMap::new();
        let mut world =
            Self { plan, rng, store, scheduler, life: 0, epoch, now: 0, steps, counter: 0 };
        for index in 0..world.plan.events.len() {
            world.after(world.plan.events[index].accepted_at, Step::Accept(index));
        }
        world.plan.crashes.clone().into_iter().for_each(|at| world.after(at, Step::Crash));
        world.after(0, Step::Wake);
        while world.advance().await {
            assert!(world.now < 6 * 3_600_000, "deliveries are stranded");
        }
        assert_eq!(world.scheduler.failures().count(), 0, "a trouble outlasts its cause");

        let all =
            world.store.history.select(&Filter::default(), Page::newest(1 << 20)).await.unwrap();
        for record in world.store.history.records(all, Content::Without).await.unwrap() {
            world.plan.events[record.id.parse::<usize>().unwrap()].state = Some(record.state);
        }
        world.plan
    }

    fn after(&mut self, delay: Millis, step: Step) {
        self.counter += 1;
        self.steps.insert((self.now + delay, self.counter), step);
    }

    fn reply(&mut self, delay: Millis, reply: Reply) {
        self.after(delay, Step::For(self.life, reply));
    }

    fn instant(&self) -> Instant {
        self.epoch + Duration::from_millis(self.now)
    }

    /// Goes on to whatever is next, and says whether there was anything.
    async fn advance(&mut self) -> bool {
        while let Some(action) = self.scheduler.poll(self.instant()) {
            self.start(action);
        }
        self.check_memory();
        let deadline = self.scheduler.deadline().map(|at| at - self.epoch);
        let deadline = deadline.map(|at| at.as_nanos().div_ceil(1_000_000) as Millis);
        assert!(deadline.is_none_or(|at| at > self.now), "the lane would spin");
        let step = self.steps.first_key_value().map(|((at, _), _)| *at);
        let Some(next) = deadline.into_iter().chain(step).min() else { return false };
        self.now = next;
        if step == Some(next) {
            let (_, step) = self.steps.pop_first().unwrap();
            self.take(step).await;
        }
        true
    }

    fn check_memory(&self) {
        let Settings { capacity, .. } = self.scheduler.settings;
        let held = self.scheduler.window.used(Room::default()).count;
        assert!(held <= 6 * capacity.in_flight, "{held} deliveries are in memory");
        assert!(self.scheduler.window.calls(capacity.strict) <= capacity.calls);
        assert!(self.scheduler.shards.len() <= MAX_SHARDS);
    }

    fn start(&mut self, action: Action<usize>) {
        match action {
            Action::Probe => {
                self.reply(
                    self.plan.broker.round_trip,
                    Reply::Probe(self.plan.broker.probe(self.now)),
                );
            }
            Action::Visit { visit, .. } => self.reply(STORE_ROUND_TRIP / 2, Reply::Commit(visit)),
            Action::Release => self.reply(STORE_ROUND_TRIP, Reply::Release),
            Action::Publish(batch, mode) => self.publish(batch, mode),
        }
    }

    fn publish(&mut self, batch: Vec<(Ticket, usize)>, mode: Mode) {
        assert!(batch.len() <= if mode == Mode::Alone { 1 } else { self.plan.capacity.batch });
        let (mut outcomes, mut slowest, mut first) = (Vec::new(), 0, None);
        for (ticket, index) in batch {
            let event = &mut self.plan.events[index];
            event.sent_at.push(self.now);
            let own =
                self.plan.broker.publish(event.shard, event.poison, mode, self.now, &mut self.rng);
            let Answer { after, arrives, outcome } = match self.plan.capacity.atomic_batches {
                true => first.get_or_insert(own).clone(),
                false => own,
            };
            event.doubts += usize::from(arrives && outcome.is_err());
            if arrives {
                self.after(after.min(2 * self.plan.broker.round_trip) / 2, Step::Arrive(index));
            }
            slowest = slowest.max(after);
            outcomes.push((ticket, index, outcome));
        }
        self.reply(slowest, Reply::Publish(outcomes));
    }

    async fn take(&mut self, step: Step) {
        match step {
            Step::Accept(index) => self.accept(index).await,
            Step::Wake => {
                let backlog = self.store.history.backlog().await.unwrap();
                if backlog.targets.iter().any(|target| target.pending > 0) {
                    // A plan with crashes also has an operator who acts all the time.
                    if !self.plan.crashes.is_empty() {
                        self.scheduler.read_again(self.instant());
                    }
                    self.scheduler.wake();
                } else if self.steps.is_empty() {
                    return;
                }
                self.after(WAKE_EVERY, Step::Wake);
            }
            Step::Crash => {
                // What was confirmed a moment ago may not have been recorded.
                let since = self.now.saturating_sub(10_000);
                let recent =
                    self.plan.events.iter_mut().filter(|e| e.sent_at.last() >= Some(&since));
                recent.for_each(|event| event.doubts += 1);
                self.life += 1;
                self.scheduler =
                    Scheduler::new(self.scheduler.settings, self.rng.fork(), self.instant());
            }
            Step::Arrive(index) => {
                self.counter += 1;
                self.plan.events[index].arrived_at.push(self.now);
                self.plan.events[index].place.get_or_insert(self.counter);
            }
            Step::For(life, reply) if life == self.life => self.answer(reply).await,
            Step::For(..) => {}
        }
    }

    async fn accept(&mut self, index: usize) {
        let key = self.plan.events[index].key.to_string();
        let arrival = Arrival {
            source: "main".into(),
            event: StripeEvent { id: index.to_string(), ..Default::default() },
            body: "x".repeat(BODY).into(),
            origin: Origin::Webhook,
            routes: vec![Route { sink: target().sink, key, ..Default::default() }],
            event_part: None,
        };
        // No simulated crash loses the page cache, so there is no need to wait for the disk.
        drop(self.store.inbox.accept(Arc::new([arrival]), Time(self.now as i64)).await.unwrap());
        self.scheduler.wake();
    }

    async fn answer(&mut self, reply: Reply) {
        let now = self.instant();
        match reply {
            Reply::Probe(outcome) => self.scheduler.probed(outcome, now),
            Reply::Publish(outcomes) => {
                for (ticket, index, outcome) in outcomes {
                    if outcome.is_ok() {
                        self.plan.events[index].confirmed_at.get_or_insert(self.now);
                    }
                    self.scheduler.published(ticket, Verdict::Sent(outcome), now);
                }
            }
            Reply::Commit(visit) => {
                let visited = self.commit(visit).await;
                self.reply(STORE_ROUND_TRIP / 2, Reply::Visit(visited));
            }
            Reply::Visit(visited) => self.scheduler.visited(visited, now),
            Reply::Release => self.scheduler.released(),
        }
    }

    async fn commit(&mut self, visit: Visit) -> Visited<usize> {
        let fails = self.plan.store_failures.is_some_and(|one_in| self.rng.u32(..one_in) == 0);
        if fails && self.rng.bool() {
            return Visited::Failed;
        }
        let mut taken =
            self.store.queues.visit(&target(), visit, Tick(self.now as i64)).await.unwrap();
        let labelled = taken.deliveries.drain(..).map(|delivery| {
            let index: usize = delivery.event_id.parse().unwrap();
            (Label::new(&delivery, ShardId::of(&self.plan.events[index].shard.to_string())), index)
        });
        let labelled = labelled.collect();
        if fails { Visited::Failed } else { Visited::Done(taken, labelled) }
    }
}
