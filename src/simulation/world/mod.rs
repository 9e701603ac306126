//! A gateway that carries out a plan. This stands for the tasks that connect its parts.

mod replies;

use std::collections::HashMap;
use std::sync::Arc;

use fastrand::Rng;
use serde_json::json;

use super::consumer::Received;
use super::lanes::{self, BODY, Lane};
use super::operator::{self, Accepted};
use super::plan::{CONFIG, Incident, Kind, MIRROR, OUT, Plan, SINKS};
use super::stripe::{self, Symptom};
use super::syncer::{self, Syncer};
use super::time::{Clock, HOUR, Millis, time_at};
use crate::base::Time;
use crate::config::{StoreSettings, built_in};
use crate::delivery::{OrderWait, judge};
use crate::hydrate::{self, Errand, Fetcher, Found, Purpose, RetrievalId, SourceSettings};
use crate::shared::Setup;
use crate::store::{Admission, Arrival, EventRef, LobbyCursor, Origin, SourceMode, Store};
use crate::stripe::{Event, Request};

const SURVEY_EVERY: Millis = 200;
/// Without hydration they are rare, so that they hide no retry that a scheduler forgets.
const PLAIN_SURVEY_EVERY: Millis = 5000;
const RATE: u32 = 20;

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
    Errand(Purpose, Errand),
    Stored(Purpose, Option<Found>),
    /// A call starts. With `true`, it is the sync's.
    Call(RetrievalId, Request, bool),
    /// Stripe is about to look at its objects, and its answer takes this much longer.
    Read(RetrievalId, Request, Option<Symptom>, Millis),
    Answered(RetrievalId, stripe::Reply),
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
    order_wait: OrderWait,
    syncer: Syncer,
    /// Each says whether it is the sync's.
    calls_under_way: HashMap<RetrievalId, bool>,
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
            order_wait: OrderWait::default(),
            syncer: Syncer::default(),
            calls_under_way: HashMap::new(),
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
            hydrate::Action::Store(purpose, errand) => {
                self.reply(1, Reply::Errand(purpose, errand))
            }
            hydrate::Action::Release => self.reply(1, Reply::Stored(Purpose::Survey, None)),
            hydrate::Action::Call { id, request, source, .. } => {
                self.reply(0, Reply::Call(id, request, source.is_none()))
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
        let routes = self.setup.route("main", &event, &body, self.clock.reading().time).await;
        let (source, body) = ("main".into(), body.into());
        let arrival = Arrival {
            source,
            event,
            body,
            origin,
            routes: routes.clone(),
            event_part: None,
            why_unrouted: None,
            object_part: None,
        };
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
        if work.has_undecided || work.has_unaddressed {
            self.decide().await;
        }
        if !work.jobs.is_empty() {
            let Self { store, setup, fetcher, rng, clock, .. } = self;
            self.syncer.go_on(store, setup, fetcher, clock.reading(), rng).await;
        }
        if repeats && (!self.clock.is_idle() || !work.jobs.is_empty() || self.has_pending().await) {
            let every = if self.is_hydrating { SURVEY_EVERY } else { PLAIN_SURVEY_EVERY };
            self.clock.after(every, Step::Survey(true));
        }
    }

    async fn decide(&mut self) {
        let queues = &self.store.queues;
        let overdue = self.order_wait.overdue(queues.holdups().await.unwrap(), self.clock.tick());
        queues.step_aside(overdue).await.unwrap();
        let mut batch = queues.undecided("").await.unwrap();
        batch.extend(queues.unaddressed(LobbyCursor::START).await.unwrap().0);
        if !batch.is_empty() {
            let decisions = batch.into_iter().map(|own| (judge(&self.setup, &own), own));
            queues
                .decide(decisions.map(|(decision, own)| own.decided(decision)).collect())
                .await
                .unwrap();
            self.clock.after(1, Step::Survey(false));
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
        let (order_wait, syncer, calls_under_way) = Default::default();
        Self { order_wait, syncer, calls_under_way, ..world }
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
            Incident::Sync(kind, rule) => syncer::add_job(store, kind, rule).await,
            // A page that is under way is never as old as what the chore forgets.
            Incident::Prune if self.calls_under_way.values().any(|is_guest| *is_guest) => {}
            Incident::Prune => store.upkeep.prune_reads(Time(i64::MAX)).await.unwrap(),
        }
    }
}
