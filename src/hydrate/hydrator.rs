//! The task that does what each key's fetcher says, and tells it what came of that.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::time::{sleep, sleep_until};

use super::api::{Guest, Guests, Reply};
use super::errands::{Errand, Errands, Found};
use super::fetcher::{Action, Fetcher, Purpose, RetrievalId, Settings};
use super::retrievals::{Now, SourceSettings};
use crate::base::{Holding, Memory, Time, digest};
use crate::config::Config;
use crate::shared::{CurrentSetup, Metrics, Shutdown, Signals, Subject, Troubles};
use crate::store::{CLAIM_RENEWED_EVERY, Fetches, Grant, Leases, SourceMode};
use crate::stripe::{Client, Request};

/// How often to check whether troubles are over, or calls have begun to hang.
const TICK: Duration = Duration::from_secs(1);

/// A key's fingerprint. The modes for which their sources have no key share a fetcher too.
type Key = Option<i64>;

pub struct Hydrator {
    pub fetches: Fetches,
    pub leases: Leases,
    pub setup: CurrentSetup,
    pub signals: Signals,
    pub troubles: Troubles,
    pub metrics: Metrics,
    pub shutdown: Shutdown,
    pub memory: Memory,
}

/// A key's fetcher. It outlasts reloads, so that they do not reset the pace.
struct Worker {
    fetcher: Fetcher,
    /// By source.
    clients: HashMap<String, Client>,
    guests: HashMap<RetrievalId, Guest>,
    /// The name of the claim on its work, and when that was last granted.
    claim: String,
    claimed_at: Option<Instant>,
}

enum Done {
    /// Nothing was found if another replica has the claim. The time is when that was asked for.
    Errand(Purpose, Result<Option<Found>>, Option<Instant>),
    Call(RetrievalId, Reply),
}

fn now() -> Now {
    Now { instant: Instant::now(), time: Time::now() }
}

impl Hydrator {
    pub async fn run(self, mut guests: Guests) -> Result<()> {
        let (mut workers, mut tasks) = (BTreeMap::<Key, Worker>::new(), FuturesUnordered::new());
        let (mut reloads, mut report_at) = (self.setup.changes(), Instant::now());
        loop {
            for (key, worker) in &mut workers {
                while let Some(action) = worker.fetcher.poll(now()) {
                    let (key, task) = (*key, self.start(*key, worker, action));
                    tasks.extend(task.map(|task| task.map(move |done| (key, done))));
                }
            }
            if report_at <= Instant::now() {
                self.report(&mut workers);
                report_at = Instant::now() + TICK;
            }
            let deadlines = workers.values().filter_map(|worker| worker.fetcher.deadline());
            let deadline = deadlines.fold(report_at, Instant::min);
            tokio::select! {
                biased;
                () = self.shutdown.stopping.cancelled() => break,
                Ok(()) = reloads.changed() => {
                    configure(&mut workers, &self.setup.get().config);
                    report_at = Instant::now();
                }
                Some((key, done)) = tasks.next() => {
                    if let Done::Errand(Purpose::Retrieval(_), ..) | Done::Call(..) = done {
                        report_at = Instant::now();
                    }
                    workers.entry(key).and_modify(|worker| self.finish(worker, done));
                }
                Some(guest) = guests.recv() => {
                    if let Some(worker) = workers.get_mut(&Some(guest.key)) {
                        worker.guests.insert(worker.fetcher.add_guest(guest.request.clone()), guest);
                    }
                }
                woken = self.signals.fetching.next() => {
                    for Worker { fetcher, .. } in workers.values_mut() {
                        woken.iter().for_each(|mode| fetcher.wake(mode));
                    }
                }
                () = sleep_until(deadline.into()) => {}
            }
        }
        drop(tasks);
        for worker in workers.values().filter(|worker| worker.claimed_at.is_some()) {
            // A claim that cannot be given back runs out by itself.
            let _ = self.leases.release(&worker.claim).await;
        }
        Ok(())
    }

    fn start(&self, key: Key, worker: &mut Worker, action: Action) -> Option<BoxFuture<'_, Done>> {
        Some(match action {
            Action::Store(purpose, errand) => {
                let is_old = worker.claimed_at.is_none_or(|at| at.elapsed() > CLAIM_RENEWED_EVERY);
                let claim = (purpose == Purpose::Survey && is_old).then(|| worker.claim.clone());
                let asked_at = claim.is_some().then(Instant::now);
                self.errand(errand, claim)
                    .map(move |found| Done::Errand(purpose, found, asked_at))
                    .boxed()
            }
            Action::Release => {
                worker.claimed_at = None;
                let claim = worker.claim.clone();
                let release = async move { self.leases.release(&claim).await };
                release.map(|_| Done::Errand(Purpose::Survey, Ok(None), None)).boxed()
            }
            Action::Call { id, source, request, interval, memory } => {
                let is_guest = source.is_none();
                let (client, source) = match source {
                    Some(source) => (worker.clients.get(&source)?.clone(), source),
                    None => worker
                        .guests
                        .get(&id)
                        .map(|own| (own.client.clone(), own.source.clone()))?,
                };
                let memory = memory.unwrap_or_else(|| self.memory.holding());
                let call = async move {
                    self.wait_for_replicas(key, interval).await;
                    let stamp =
                        if is_guest { self.fetches.stamp(Time::now()).await.ok() } else { None };
                    let reply = self.call(&source, &client, &request, memory).await;
                    Done::Call(id, Reply { version: stamp.map(|stamp| stamp.version), ..reply })
                };
                call.boxed()
            }
        })
    }

    async fn errand(&self, errand: Errand, claim: Option<String>) -> Result<Option<Found>> {
        if let Some(claim) = claim
            && self.leases.claim(&claim).await? == Grant::Refused
        {
            return Ok(None);
        }
        let errands =
            Errands { fetches: self.fetches.clone(), progress: self.signals.survey.clone() };
        errands.run(errand, self.fetches.now(), Time::now()).await.map(Some)
    }

    /// Replicas share each key's rate limit, through a schedule in the store.
    async fn wait_for_replicas(&self, key: Key, interval: Duration) {
        let schedule = format!("key {:x}", key.unwrap_or_default());
        // Without the store nothing that is fetched can be kept, so its pacing hardly matters then.
        let wait = self.leases.book(&schedule, interval).await.unwrap_or_default();
        if !wait.is_zero() {
            sleep(wait).await;
        }
    }

    async fn call(
        &self,
        source: &str,
        client: &Client,
        request: &Request,
        mut memory: Holding,
    ) -> Reply {
        let started = Time::now();
        let body = async { client.ask(request).await?.read(&mut memory).await }.await;
        self.metrics
            .stripe_request(source, body.as_ref().map_or_else(|error| error.status, |_| Some(200)));
        Reply { body, started, version: None, memory }
    }

    fn finish(&self, worker: &mut Worker, done: Done) {
        match done {
            Done::Errand(purpose, result, asked_at) => {
                let found =
                    result.inspect_err(|error| self.troubles.store_failed(error)).ok().flatten();
                if asked_at.is_some() {
                    worker.claimed_at = asked_at.filter(|_| found.is_some());
                }
                worker.fetcher.stored(purpose, found, now());
            }
            Done::Call(id, reply) => match worker.guests.remove(&id) {
                Some(guest) => {
                    worker.fetcher.guest_answered(id, reply.body.as_ref().err(), now());
                    let _ = guest.reply.send(reply);
                }
                None => worker.fetcher.answered(id, reply.body, Some(reply.memory), now()),
            },
        }
    }

    fn report(&self, workers: &mut BTreeMap<Key, Worker>) {
        let current =
            workers.values_mut().flat_map(|worker| worker.fetcher.troubles(Instant::now()));
        let current = Vec::from_iter(current);
        self.troubles.clear_if(|subject| {
            matches!(subject, Subject::Hydration(_) | Subject::Fetches(_))
                && current.iter().all(|(own, ..)| own != subject)
        });
        for (subject, is_blocked, fault) in current {
            self.troubles.report(subject, is_blocked, fault);
        }
    }
}

/// Gives each key a worker, and each worker the sources that use its key now.
fn configure(workers: &mut BTreeMap<Key, Worker>, config: &Config) {
    let mut all = BTreeMap::<Key, (Settings, HashMap<_, _>)>::new();
    for (name, source) in &config.sources {
        for key in source.keys() {
            let (settings, clients) = all.entry(Some(key.fingerprint())).or_default();
            settings.rate = settings.rate.into_iter().chain([source.rate_limit.get()]).min();
            clients.insert(name.clone(), source.client(key));
        }
        for livemode in [true, false] {
            let key = source.key_for(livemode).filter(|_| source.api_version.is_some());
            let own = SourceSettings {
                api_version: source.api_version.clone().unwrap_or_default(),
                is_version_named: config.rules.iter().any(|rule| {
                    rule.api_version.is_some() && rule.api_version == source.api_version
                }),
                own_context: source.context.clone().unwrap_or_default(),
                list_events: source.list_events,
                list_objects: source.list_objects,
            };
            let (settings, _) = all.entry(key.map(|key| key.fingerprint())).or_default();
            settings.sources.insert(SourceMode { source: name.clone(), livemode }, own);
        }
    }
    workers.keys().for_each(|key| _ = all.entry(*key).or_default());
    for (key, (settings, clients)) in all {
        let worker = workers.entry(key).or_insert_with(|| Worker {
            fetcher: Fetcher::new(fastrand::Rng::new(), Instant::now()),
            clients: HashMap::new(),
            guests: HashMap::new(),
            claim: String::new(),
            claimed_at: None,
        });
        // By the work and not by the key, so that it passes on at once when a key is rolled.
        let modes =
            settings.sources.keys().map(|mode| format!("{} {}\n", mode.source, mode.livemode));
        if !settings.sources.is_empty() {
            worker.claim = format!("hydrate {:x}", digest(&String::from_iter(modes)));
        }
        worker.clients = clients;
        worker.fetcher.configure(settings);
    }
}
