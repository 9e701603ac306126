//! A gateway that carries out a plan. This stands for the tasks that connect its parts.

use std::sync::Arc;

use fastrand::Rng;
use serde_json::json;

use super::consumer::Received;
use super::lanes::{self, BODY, Lane, STORE_ROUND_TRIP};
use super::operator::{self, Accepted};
use super::plan::{CONFIG, Incident, Kind, MIRROR, OUT, Plan, SINKS};
use super::stripe::{self, Symptom, TIMEOUT};
use super::time::{Clock, HOUR, Millis, time_at};
use crate::base::Time;
use crate::config::{StoreSettings, built_in};
use crate::delivery::{Visited, decide};
use crate::hydrate::{self, Errand, Errands, Fetcher, Found, JobId, SourceSettings, Ticket};
use crate::shared::Setup;
use crate::store::{Admission, Arrival, EventRef, Origin, SourceMode, Store};
use crate::stripe::{Event, Request};

const SURVEY_EVERY: Millis = 200;
/// Without hydration they are rare, so that they hide no retry that a scheduler forgets.
const PLAIN_SURVEY_EVERY: Millis = 5000;
pub const RATE: u32 = 20;

enum Step {
    Accept(usize),
    Incident(Incident),
    /// With `true`, the one that repeats.
    Survey(bool),
    Arrive(usize, Received),
    /// Something for one life of the gateway, which a later one never gets.
    For(usize, Reply),
}

enum Reply {
    Lane(usize, lanes::Reply),
    /// The store is about to have this errand.
    Errand(Ticket, Errand),
    Stored(Ticket, Option<Found>),
    /// Stripe is about to look at its objects, and its answer takes this much longer.
    Read(JobId, Request, Option<Symptom>, Millis),
    Answered(JobId, stripe::Reply),
}

pub struct World {
    plan: Plan,
    rng: Rng,
    clock: Clock<Step>,
    setup: Arc<Setup>,
    store: Store,
    accepted: Accepted,
    life: usize,
    lanes: [Lane; 2],
    fetcher: Fetcher,
    calls_under_way: usize,
    is_hydrating: bool,
}

fn mode() -> SourceMode {
    SourceMode { source: "main".into(), livemode: false }
}

fn settings(rate: u32) -> hydrate::Settings {
    let source = SourceSettings { list_events: true, list_objects: true, ..Default::default() };
    hydrate::Settings { rate: Some(rate), sources: [(mode(), source)].into() }
}

impl World {
    /// Runs until nothing is pending, and returns the plan with what came of it.
    pub async fn run(plan: Plan, mut rng: Rng) -> Plan {
        let (folder, clock) = (tempfile::tempdir().unwrap(), Clock::new());
        let file = StoreSettings { path: folder.path().join("store.db"), ..Default::default() };
        let mut world = Self {
            setup: Arc::new(Setup::new(built_in(CONFIG).ok().unwrap())),
            store: Store::open(&file).await.unwrap(),
            lanes: [OUT, MIRROR].map(|sink| Lane::new(sink, &plan, &mut rng, clock.reading())),
            fetcher: Fetcher::new(rng.fork(), clock.instant()),
            is_hydrating: plan.events.iter().any(|event| event.kind != Kind::Plain),
            accepted: Vec::new(),
            life: 0,
            calls_under_way: 0,
            plan,
            rng,
            clock,
        };
        world.fetcher.configure(settings(RATE));
        for (index, event) in world.plan.events.iter().enumerate() {
            world.clock.after(event.accepted_at, Step::Accept(index));
        }
        for (at, incident) in &world.plan.incidents {
            world.clock.after(*at, Step::Incident(incident.clone()));
        }
        world.clock.after(0, Step::Survey(true));
        while let Some(step) = world.advance() {
            assert!(world.clock.now < 6 * HOUR, "deliveries are stranded");
            match step {
                Some(Step::Incident(Incident::Crash)) => world = world.restart(&file).await,
                Some(step) => world.take(step).await,
                None => {}
            }
        }
        let later = world.clock.instant() + std::time::Duration::from_secs(60);
        let troubles = world.lanes.iter().flat_map(|lane| lane.scheduler.failures()).count();
        assert_eq!(
            (troubles, world.fetcher.troubles(later)),
            (0, vec![]),
            "a trouble outlasts its cause"
        );
        operator::read_states(&world.store, &world.accepted, &mut world.plan.events).await;
        world.plan
    }

    /// Starts all that can be started, and goes on to whatever is next.
    fn advance(&mut self) -> Option<Option<Step>> {
        let now = self.clock.reading();
        for sink in [OUT, MIRROR] {
            while let Some(action) = self.lanes[sink].scheduler.poll(now.instant) {
                let ((delay, reply), arrivals) =
                    self.lanes[sink].start(action, &mut self.plan, self.clock.now, &mut self.rng);
                arrivals
                    .into_iter()
                    .for_each(|(at, own)| self.clock.after(at, Step::Arrive(sink, own)));
                self.reply(delay, Reply::Lane(sink, reply));
            }
            self.lanes[sink].scheduler.check_its_limits();
        }
        while let Some(action) = self.fetcher.poll(now) {
            self.fetch(action);
        }
        let lanes = self.lanes.iter().filter_map(|lane| lane.scheduler.deadline());
        self.clock.advance(lanes.chain(self.fetcher.deadline()).min())
    }

    fn reply(&mut self, delay: Millis, reply: Reply) {
        self.clock.after(delay, Step::For(self.life, reply));
    }

    fn fetch(&mut self, action: hydrate::Action) {
        match action {
            hydrate::Action::Store(ticket, errand) => self.reply(1, Reply::Errand(ticket, errand)),
            hydrate::Action::Release => self.reply(1, Reply::Stored(Ticket::Survey, None)),
            hydrate::Action::Call { job, request, .. } => {
                self.calls_under_way += 1;
                assert!(self.calls_under_way <= 16, "too many calls at once");
                let symptom = self.plan.stripe.receive(&request, self.clock.now);
                let usual = self.plan.stripe.latency + self.rng.u64(..=self.plan.stripe.latency);
                let takes = if symptom == Some(Symptom::Hang) { TIMEOUT } else { usual };
                let reads_after = self.rng.u64(..=takes);
                self.reply(reads_after, Reply::Read(job, request, symptom, takes - reads_after));
            }
        }
    }

    async fn take(&mut self, step: Step) {
        match step {
            Step::Accept(index) => self.accept(index).await,
            Step::Incident(incident) => self.befall(incident).await,
            Step::Survey(repeats) => self.survey(repeats).await,
            Step::Arrive(sink, message) => {
                self.plan.consumers[sink].0.push(Received { at: self.clock.now, ..message });
            }
            Step::For(life, reply) if life == self.life => self.answer(reply).await,
            Step::For(..) => {}
        }
    }

    async fn accept(&mut self, index: usize) {
        let (event, now) = (&mut self.plan.events[index], self.clock.now);
        let mut json = json!({
            "id": format!("evt_{index}"),
            "object": "v2.core.event",
            "type": format!("v1.{:?}", event.kind).to_lowercase(),
            "created": time_at(now),
            "key": event.key.to_string(),
        });
        if event.kind != Kind::Plain {
            event.left_state = self.plan.stripe.change(event.object, event.deletes, &mut json, now);
        }
        let origin = if event.is_backfilled { Origin::Backfill } else { Origin::Webhook };
        let (admission, routes) = self.admit(format!("{:BODY$}", json.to_string()), origin).await;
        let Admission::New(seq) = admission else { panic!("{admission:?}") };
        self.accepted
            .push((EventRef { seq, source: "main".into(), id: format!("evt_{index}") }, routes));
        if self.plan.events[index].kind == Kind::Plain {
            self.lanes[OUT].scheduler.wake();
        } else {
            self.fetcher.wake(&mode());
        }
    }

    async fn admit(&self, body: String, origin: Origin) -> (Admission, Vec<crate::rules::Route>) {
        let event = Event::parse(body.as_bytes()).unwrap();
        let routes = self.setup.route("main", &event, &body).await;
        let (source, body) = ("main".into(), body.into());
        let arrival =
            Arrival { source, event, body, origin, routes: routes.clone(), event_part: None };
        // No simulated crash loses the page cache, so there is no need to wait for the disk.
        let stored = self.store.inbox.accept(Arc::new([arrival]), self.clock.reading().time).await;
        (stored.unwrap().peek()[0], routes)
    }

    async fn survey(&mut self, repeats: bool) {
        let work = self.store.queues.survey(repeats, self.clock.tick()).await.unwrap();
        for (lane, sink) in self.lanes.iter_mut().zip(SINKS) {
            if work.targets.iter().any(|target| target.sink == sink) {
                lane.scheduler.wake();
            }
        }
        work.fetching.iter().for_each(|mode| self.fetcher.wake(mode));
        if work.has_undecided {
            let undecided = self.store.queues.undecided("").await.unwrap().into_iter();
            let decisions = undecided.map(|undecided| {
                let candidates: Vec<_> = serde_json::from_str(&undecided.candidates).unwrap();
                let decision = decide(&self.setup, &undecided.delivery, &candidates);
                undecided.decided(decision)
            });
            self.store.queues.decide(decisions.collect()).await.unwrap();
            self.clock.after(1, Step::Survey(false));
        }
        if repeats && (!self.clock.is_idle() || self.has_pending().await) {
            let every = if self.is_hydrating { SURVEY_EVERY } else { PLAIN_SURVEY_EVERY };
            self.clock.after(every, Step::Survey(true));
        }
    }

    async fn has_pending(&self) -> bool {
        self.store.history.backlog().await.unwrap().targets.iter().any(|target| target.pending > 0)
    }

    async fn restart(self, file: &StoreSettings) -> Self {
        drop(self.store);
        let mut world =
            Self { store: Store::open(file).await.unwrap(), life: self.life + 1, ..self };
        let Self { plan, rng, clock, lanes, fetcher, .. } = &mut world;
        // What was confirmed a moment ago may not have been recorded.
        let since = clock.now.saturating_sub(10_000);
        let recent = plan.events.iter_mut().filter(|event| event.sent_at.last() >= Some(&since));
        recent.for_each(|event| event.doubts += 1);
        *lanes = [OUT, MIRROR].map(|sink| Lane::new(sink, plan, rng, clock.reading()));
        *fetcher = Fetcher::new(rng.fork(), clock.instant());
        fetcher.configure(settings(RATE));
        Self { calls_under_way: 0, ..world }
    }

    async fn befall(&mut self, incident: Incident) {
        let Self { store, accepted, plan, .. } = self;
        let now = self.clock.reading();
        match incident {
            Incident::Crash => unreachable!("it replaces the world"),
            Incident::Reload(rate) => {
                self.fetcher.configure(settings(rate));
                self.lanes.iter_mut().for_each(|lane| lane.reconnect(now));
            }
            Incident::ClockStep(by) => self.clock.skew += by,
            Incident::Duplicate(index) if index < accepted.len() => {
                let body = json!({"id": format!("evt_{index}"), "object": "v2.core.event", "type": "v1.plain"});
                let (admission, _) = self.admit(body.to_string(), Origin::Webhook).await;
                assert_eq!(admission, Admission::Duplicate(self.accepted[index].0.seq));
            }
            Incident::Duplicate(_) => {}
            Incident::Replay(range) => operator::replay(store, accepted, range).await,
            Incident::Discard(range) => {
                operator::discard(store, accepted, &mut plan.events, range).await;
                self.lanes.iter_mut().for_each(|lane| lane.scheduler.read_again(now.instant));
            }
            Incident::Retry => operator::mend_and_retry(store, accepted, &mut plan.events).await,
            Incident::Prune => store.upkeep.prune_reads(Time(i64::MAX)).await.unwrap(),
        }
    }

    /// Whether the next use of the store is to commit, and whether its caller is to learn that.
    fn luck(&mut self) -> (bool, bool) {
        let fails = self.plan.store_failures.is_some_and(|one_in| self.rng.u32(..one_in) == 0);
        (!fails || self.rng.bool(), !fails)
    }

    async fn answer(&mut self, reply: Reply) {
        let (now, tick) = (self.clock.reading(), self.clock.tick());
        match reply {
            Reply::Lane(sink, reply) => self.answer_lane(sink, reply).await,
            Reply::Errand(ticket, errand) => {
                let errands =
                    Errands { fetches: self.store.fetches.clone(), progress: Arc::default() };
                let ((commits, is_told), mut found) = (self.luck(), None);
                if let Errand::Serve(_) | Errand::Record(_) = errand {
                    self.clock.after(2, Step::Survey(false));
                }
                if commits {
                    found = Some(errands.run(errand, tick, now.time).await.unwrap());
                }
                self.reply(1, Reply::Stored(ticket, found.filter(|_| is_told)));
            }
            Reply::Stored(ticket, found) => self.fetcher.stored(ticket, found, now),
            Reply::Read(job, request, symptom, delay) => {
                self.reply(delay, Reply::Answered(job, self.plan.stripe.answer(&request, symptom)));
            }
            Reply::Answered(job, reply) => {
                self.calls_under_way -= 1;
                self.fetcher.answered(job, reply, None, now);
            }
        }
    }

    async fn answer_lane(&mut self, sink: usize, reply: lanes::Reply) {
        let (now, lane) = (self.clock.reading(), &mut self.lanes[sink]);
        match reply {
            lanes::Reply::Probe(generation, outcome) => lane.probed(generation, outcome, now),
            lanes::Reply::Publish(outcomes) => {
                lane.published(outcomes, &mut self.plan, self.clock.now, now)
            }
            lanes::Reply::Commit(visit) => {
                let ((commits, is_told), mut visited) = (self.luck(), Visited::Failed);
                if commits {
                    let (queues, tick) = (&self.store.queues, self.clock.tick());
                    visited = self.lanes[sink].visit(queues, visit, &self.plan, tick).await;
                }
                if matches!(&visited, Visited::Done(taken, _) if taken.needs_fetch) {
                    self.clock.after(STORE_ROUND_TRIP / 2, Step::Survey(false));
                }
                let visited = if is_told { visited } else { Visited::Failed };
                self.reply(STORE_ROUND_TRIP / 2, Reply::Lane(sink, lanes::Reply::Visit(visited)));
            }
            lanes::Reply::Visit(visited) => lane.scheduler.visited(visited, now.instant),
            lanes::Reply::Release => lane.scheduler.released(),
        }
    }
}
