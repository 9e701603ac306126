//! A task for each target, which does what its scheduler says, and tells it what came of that.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::sync::Notify;
use tokio::task::JoinSet;

use super::publish::{Parcel, Sent, label, publish, removed_sink};
use super::report::{LaneReport, Reporting};
use super::scheduler::{Action, Scheduler, Settings, Visited};
use crate::base::{Holding, Memory, Share};
use crate::config::Ack;
use crate::rules::Plan;
use crate::shared::{CurrentSetup, Outlet, Setup, Shutdown, Signals};
use crate::sink::{Capacity, Outcome};
use crate::store::{DeliveryId, Grant, Leases, Queues, Taken, Target, Visit};

/// How long a lane outlives its last work.
const IDLE: Duration = Duration::from_secs(45);
/// How often a lane with nothing to do checks on itself.
const TICK: Duration = Duration::from_secs(5);
/// Beyond this many busy targets, a sink's targets share the messages in flight that so many would have.
const TARGETS_AT_FULL_SIZE: usize = 8;

pub struct Lanes {
    pub queues: Queues,
    pub leases: Leases,
    pub setup: CurrentSetup,
    pub signals: Signals,
    pub shutdown: Shutdown,
    pub memory: Memory,
    pub reporting: Reporting,
}

impl Lanes {
    /// Starts and wakes lanes as their targets get work. A lane ends by itself when it has none.
    pub async fn run(self) -> Result<()> {
        let (lanes, mut running) = (Arc::new(self), JoinSet::new());
        let mut wakers: HashMap<Target, Arc<Notify>> = HashMap::new();
        let mut reloads = lanes.setup.changes();
        loop {
            let targets = tokio::select! {
                () = lanes.shutdown.stopping.cancelled() => break,
                Some(ended) = running.join_next() => {
                    wakers.remove(&ended?);
                    continue;
                }
                targets = lanes.signals.lanes.next() => Vec::from_iter(targets),
                // Targets are probed before any event needs them, so that a wrong set-up shows at once.
                _ = reloads.changed() => lanes.setup.get().constant_targets.clone(),
            };
            for target in targets {
                let waker = wakers.entry(target).or_insert_with_key(|target| {
                    let waker = Arc::new(Notify::new());
                    running.spawn(Lane::new(lanes.clone(), target.clone()).run(waker.clone()));
                    waker
                });
                waker.notify_one();
            }
        }
        while running.join_next().await.transpose()?.is_some() {}
        Ok(())
    }
}

struct Lane {
    lanes: Arc<Lanes>,
    setup: Arc<Setup>,
    target: Arc<Target>,
    /// Missing while the sink is not in the config.
    outlet: Option<Arc<Outlet>>,
    /// Counts the lane among its sink's busy targets.
    busy: Option<Share>,
    memory: Holding,
    scheduler: Scheduler<Parcel>,
    tasks: FuturesUnordered<BoxFuture<'static, Done>>,
    report: LaneReport,
    /// Those that have made messages, and that the store has yet to be told of.
    final_plans: BTreeMap<DeliveryId, Plan>,
}

enum Done {
    Probe(Option<Arc<Outlet>>, Outcome),
    Publish(Vec<Sent>),
    /// Nothing was taken if another replica has the claim. The plans are those that it was to record.
    Visit(Result<Option<Taken>>, BTreeMap<DeliveryId, Plan>),
    Release,
}

impl Lane {
    fn new(lanes: Arc<Lanes>, target: Target) -> Self {
        let (setup, target) = (lanes.setup.get(), Arc::new(target));
        let outlet = setup.outlets.get(&target.sink).cloned();
        let memory = lanes.memory.holding();
        let settings = settings(&lanes.leases, &setup, outlet.as_deref(), &memory);
        Self {
            scheduler: Scheduler::new(settings, fastrand::Rng::new(), Instant::now()),
            report: LaneReport::new(lanes.reporting.clone(), target.clone()),
            tasks: FuturesUnordered::new(),
            busy: None,
            final_plans: BTreeMap::new(),
            memory,
            lanes,
            setup,
            target,
            outlet,
        }
    }

    /// Returns the target once it has had no work for a while, or the gateway has stopped.
    async fn run(mut self, waker: Arc<Notify>) -> Target {
        let (stopping, mut worked_at) = (self.lanes.shutdown.stopping.clone(), Instant::now());
        let (mut reloads, mut given_up) =
            (self.lanes.setup.changes(), self.lanes.signals.given_up.subscribe());
        loop {
            let now = Instant::now();
            self.start_tasks(now);
            self.report.troubles(self.scheduler.failures(), self.scheduler.is_hanging(now));
            if self.scheduler.has_retry_to_come() {
                worked_at = now;
            }
            // A target that the rules name is probed for as long as it is down.
            let is_watched =
                || self.scheduler.is_down() && self.setup.constant_targets.contains(&self.target);
            let is_over = stopping.is_cancelled() || now - worked_at > IDLE && !is_watched();
            if is_over && !self.scheduler.is_active() {
                break;
            }
            let deadline = self.scheduler.deadline().map_or(now + TICK, |at| at.min(now + TICK));
            tokio::select! {
                Some(done) = self.tasks.next() => self.finish_tasks(done),
                () = waker.notified() => {
                    worked_at = Instant::now();
                    self.scheduler.wake();
                }
                Ok(()) = reloads.changed() => self.reload(),
                Ok(()) = given_up.changed() => {
                    // A visit that has ended just before may have brought what is no longer wanted.
                    if let Some(done) = self.tasks.next().now_or_never().flatten() {
                        self.finish_tasks(done);
                    }
                    self.scheduler.read_again(Instant::now());
                }
                () = stopping.cancelled(), if !self.scheduler.is_stopping() => {
                    self.scheduler.stop(Instant::now());
                }
                () = tokio::time::sleep_until(deadline.into()) => {}
            }
        }
        if !stopping.is_cancelled() {
            self.report.troubles([].into_iter(), false);
        }
        Target::clone(&self.target)
    }

    fn reload(&mut self) {
        self.setup = self.lanes.setup.get();
        let outlet = self.setup.outlets.get(&self.target.sink).cloned();
        if !self.uses(outlet.as_ref()) {
            (self.outlet, self.busy) = (outlet, None);
            self.scheduler.sink_changed(Instant::now());
        }
    }

    fn uses(&self, outlet: Option<&Arc<Outlet>>) -> bool {
        outlet.map(Arc::as_ptr) == self.outlet.as_ref().map(Arc::as_ptr)
    }

    fn start_tasks(&mut self, now: Instant) {
        self.memory.set(self.scheduler.bytes());
        self.scheduler.settings =
            settings(&self.lanes.leases, &self.setup, self.outlet.as_deref(), &self.memory);
        while let Some(action) = self.scheduler.poll(now) {
            let (lanes, target) = (&self.lanes, self.target.clone());
            self.tasks.push(match action {
                Action::Probe => probe(self.outlet.clone(), target).boxed(),
                Action::Publish(parcels, mode) => {
                    publish(self.setup.clone(), target, parcels, mode).map(Done::Publish).boxed()
                }
                Action::Visit { visit: mut request, claim } => {
                    self.report.dead_letters(&request.settlements);
                    let plans = std::mem::take(&mut self.final_plans);
                    request.final_plans.clone_from(&plans);
                    visit(lanes.clone(), target, request, claim)
                        .map(|end| Done::Visit(end, plans))
                        .boxed()
                }
                Action::Release => release(lanes.clone(), target).boxed(),
            });
        }
        self.memory.set(self.scheduler.bytes());
        match &self.outlet {
            Some(outlet) if self.scheduler.is_active() => {
                self.busy = self.busy.take().or_else(|| outlet.busy_targets.take(usize::MAX));
            }
            _ => self.busy = None,
        }
    }

    /// Handles this task, and all others that have finished too.
    fn finish_tasks(&mut self, first: Done) {
        let (now, mut next, mut all_sent) = (Instant::now(), Some(first), Vec::new());
        while let Some(done) = next {
            match done {
                Done::Probe(outlet, outcome) if self.uses(outlet.as_ref()) => {
                    self.scheduler.probed(outcome, now);
                }
                Done::Probe(..) => {}
                Done::Publish(sent) => all_sent.push(sent),
                Done::Visit(result, plans) => {
                    self.final_plans.extend(plans.into_iter().filter(|_| result.is_err()));
                    self.visited(result, now);
                }
                Done::Release => self.scheduler.released(),
            }
            next = self.tasks.next().now_or_never().flatten();
        }
        self.report.attempts(all_sent.iter().flatten());
        for Sent { ticket, verdict, message } in all_sent.into_iter().flatten() {
            self.final_plans.extend(message.and_then(|made| Some(*made.final_plan?)));
            self.scheduler.published(ticket, verdict, now);
        }
    }

    fn visited(&mut self, result: Result<Option<Taken>>, now: Instant) {
        let visited = match result {
            Ok(Some(mut taken)) => {
                if taken.needs_fetch {
                    self.lanes.signals.survey.notify_one();
                }
                let deliveries = taken.deliveries.drain(..);
                let labelled =
                    deliveries.map(|each| label(&self.setup, &self.target, each)).collect();
                Visited::Done(taken, labelled)
            }
            Ok(None) => Visited::Refused,
            Err(error) => {
                self.lanes.reporting.troubles.store_failed(&error);
                Visited::Failed
            }
        };
        self.scheduler.visited(visited, now);
    }
}

fn settings(leases: &Leases, setup: &Setup, outlet: Option<&Outlet>, memory: &Holding) -> Settings {
    let capacity = outlet.map_or(Capacity::one_by_one(1), |outlet| outlet.sink.capacity);
    let busy = outlet.map_or(0, |outlet| outlet.busy_targets.count());
    let parts = busy / TARGETS_AT_FULL_SIZE + 1;
    Settings {
        capacity: Capacity { in_flight: capacity.in_flight.div_ceil(parts), ..capacity },
        bytes: memory.share(),
        urgent: setup.config.server.ack == Ack::Delivered,
        shared: leases.is_shared(),
    }
}

async fn probe(outlet: Option<Arc<Outlet>>, target: Arc<Target>) -> Done {
    let outcome = match &outlet {
        None => Err(removed_sink()),
        Some(outlet) => {
            let _turn = outlet.probing.acquire().await;
            outlet.sink.probe(&target.name).await
        }
    };
    Done::Probe(outlet, outcome)
}

async fn visit(
    lanes: Arc<Lanes>,
    target: Arc<Target>,
    visit: Visit,
    claim: bool,
) -> Result<Option<Taken>> {
    let Lanes { queues, leases, signals, .. } = &*lanes;
    let grant = if claim { leases.claim(&target.task()).await? } else { Grant::Granted };
    if grant == Grant::Recalled {
        signals.given_up.send_replace(());
    }
    if grant != Grant::Refused {
        return queues.visit(&target, visit, queues.now()).await.map(Some);
    }
    let Visit { settlements, final_plans, .. } = visit;
    if !settlements.is_empty() {
        let only_settle = Visit { settlements, final_plans, ..Visit::default() };
        queues.visit(&target, only_settle, queues.now()).await?;
    }
    Ok(None)
}

async fn release(lanes: Arc<Lanes>, target: Arc<Target>) -> Done {
    // A claim that cannot be given back runs out by itself.
    let _ = lanes.leases.release(&target.task()).await;
    Done::Release
}
