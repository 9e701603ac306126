//! Choosing what to fetch next for one source and mode.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore};
use tokio::task::{JoinError, JoinSet};
use tokio::time::sleep;

use super::breaker::ApiBreaker;
use super::event_pages::{self, Cooldowns};
use super::jobs::{Done, Jobs, QUEUED};
use super::object_pages::{self, Experience, Listing, ObjectList};
use super::single::{self, Single};
use super::streaks::Streaks;
use super::{Apis, Handover, Priority};
use crate::config::Source;
use crate::shared::{CurrentSetup, Shutdown, Signals, Subject, Troubles};
use crate::store::{FetchQueue, Leases, Need, NeedsQuery};
use crate::stripe::{endpoint, event_url};

/// Enough of a queue's head to tell whether it is a backlog, and to see past what is being listed.
const PEEK: usize = 32;
/// How often to look for more while jobs are running. A look has to pass all that they will serve.
const LOOK_AGAIN: Duration = Duration::from_millis(25);
/// How often a worker with nothing to fetch checks whether its troubles are over.
const TICK: Duration = Duration::from_secs(1);

/// A source, and whether it is about live events.
type WorkerId = (String, bool);

pub struct Hydrator {
    pub apis: Apis,
    pub handover: Handover,
    pub leases: Leases,
    pub setup: CurrentSetup,
    pub signals: Signals,
    pub troubles: Troubles,
    pub shutdown: Shutdown,
}

impl Hydrator {
    /// Keeps a worker running for each mode of each source, and wakes those that have work.
    pub async fn run(self) -> Result<()> {
        let (stage, mut workers) = (Arc::new(self), JoinSet::new());
        let mut wakers: HashMap<WorkerId, Arc<Notify>> = HashMap::new();
        let mut reloads = stage.setup.changes();
        loop {
            tokio::select! {
                biased;
                () = stage.shutdown.stopping.cancelled() => break,
                Some(ended) = workers.join_next() => {
                    wakers.remove(&ended??);
                    // Its source may be back already.
                    reloads.mark_changed();
                }
                _ = reloads.changed() => {
                    for source in stage.setup.get().config.sources.keys() {
                        for id in [(source.clone(), true), (source.clone(), false)] {
                            wakers.entry(id.clone()).or_insert_with(|| stage.start(id, &mut workers));
                        }
                    }
                }
                woken = stage.signals.fetching.next() => {
                    woken.iter().filter_map(|id| wakers.get(id)).for_each(|own| own.notify_one());
                }
            }
        }
        while workers.join_next().await.transpose()?.is_some() {}
        Ok(())
    }

    /// Returns what wakes the new worker.
    fn start(
        self: &Arc<Self>,
        id: WorkerId,
        workers: &mut JoinSet<Result<WorkerId>>,
    ) -> Arc<Notify> {
        let waker = Arc::new(Notify::new());
        let worker = Worker::new(self.clone(), id.0.clone(), id.1).run(waker.clone());
        workers.spawn(async { worker.await.and(Ok(id)) });
        waker
    }
}

struct Worker {
    stage: Arc<Hydrator>,
    source: String,
    livemode: bool,
    /// The queues that take turns, the next one first.
    round_robin: [FetchQueue; 3],
    /// For each queue, the context after the one that was served last. Accounts take turns too.
    cursors: HashMap<FetchQueue, String>,
    cooldowns: Cooldowns,
    experience: Experience,
    breaker: ApiBreaker,
    streaks: Streaks,
}

impl Worker {
    fn new(stage: Arc<Hydrator>, source: String, livemode: bool) -> Self {
        let (cursors, cooldowns, experience, breaker, streaks) = Default::default();
        let round_robin = [FetchQueue::Objects, FetchQueue::Events, FetchQueue::Retries];
        Self {
            stage,
            source,
            livemode,
            round_robin,
            cursors,
            cooldowns,
            experience,
            breaker,
            streaks,
        }
    }

    /// Ends when the source is removed or the gateway stops. Fails only if a job has panicked.
    async fn run(mut self, waker: Arc<Notify>) -> Result<()> {
        let Hydrator { handover, leases, setup, troubles, shutdown, .. } = &*self.stage.clone();
        let claim = format!("hydrate {} {}", self.source, self.livemode);
        let (mut reloads, mut must_hurry) = (setup.changes(), false);
        while self.is_wanted() {
            tokio::select! {
                () = waker.notified() => {
                    match leases.exclusively(&claim, self.work()).await.and_then(Option::transpose) {
                        Err(error) if error.is::<JoinError>() => return Err(error),
                        Err(error) => troubles.store_failed(&error),
                        Ok(_) => {}
                    }
                }
                // A restart or a reload may have brought the key that failed fetches are waiting for.
                _ = reloads.changed() => must_hurry = true,
                _ = shutdown.pause(TICK) => {}
            }
            if must_hurry {
                must_hurry =
                    handover.fetches.hurry_needs(&self.source, self.livemode).await.is_err();
            }
            if self.breaker.is_idle() {
                troubles.clear(&self.subject());
            }
            self.report_streaks();
        }
        if !shutdown.stopping.is_cancelled() {
            troubles.clear(&self.subject());
            self.report_streaks();
        }
        Ok(())
    }

    fn is_wanted(&self) -> bool {
        !self.stage.shutdown.stopping.is_cancelled()
            && self.stage.setup.get().config.sources.contains_key(&self.source)
    }

    /// Starts jobs until none can be started and none is running.
    async fn work(&mut self) -> Result<()> {
        let mut jobs = Jobs::default();
        let places = Arc::new(Semaphore::new(QUEUED));
        while self.is_wanted() {
            let place = places.clone().acquire_owned().await?;
            while let Some(done) = jobs.running.try_join_next() {
                self.finish(done?, &mut jobs).await?;
            }
            let looked = Instant::now();
            if self.start(&mut jobs, place).await? {
                continue;
            }
            tokio::select! {
                done = jobs.running.join_next() => match done {
                    Some(done) => self.finish(done?, &mut jobs).await?,
                    None => break,
                },
                () = sleep(LOOK_AGAIN.max(looked.elapsed() * 4)) => {}
            }
        }
        Ok(())
    }

    /// Starts one job, if there is one to start.
    async fn start(&mut self, jobs: &mut Jobs, place: OwnedSemaphorePermit) -> Result<bool> {
        for (turn, queue) in (1..).zip(self.round_robin.into_iter().chain([FetchQueue::Background]))
        {
            if self.breaker.holds(queue) || !jobs.has_room(queue) {
                continue;
            }
            let (query, head) = self.next_account(queue, jobs).await?;
            let Some(need) = head.first().cloned() else { continue };
            self.round_robin.rotate_left(turn % 3);
            let (handover, fetch) = (self.stage.handover.clone(), need.fetch.clone());
            let priority = if queue == FetchQueue::Background {
                Priority::Background
            } else {
                Priority::Fresh
            };
            match self.stage.apis.for_mode(&self.source, self.livemode) {
                Some(api) if queue == FetchQueue::Events && self.should_list_events(&head) => {
                    jobs.event_lists.insert(fetch.context.clone());
                    let listing = event_pages::run(handover, api, query);
                    jobs.running.spawn(async { Done::Events(fetch.context, listing.await) });
                }
                Some(api)
                    if let Some((list, listing)) =
                        self.plan_listing(&need, &query, jobs).await? =>
                {
                    jobs.object_lists.insert((queue, list.clone()), Instant::now());
                    let listing = listing.run(handover, api, priority);
                    jobs.running.spawn(async move { Done::Objects((queue, list), listing.await) });
                }
                api => {
                    jobs.fetches.insert(fetch.clone(), queue);
                    let others_work = self.breaker.others_work();
                    let single = Single { handover, api, need, priority, others_work };
                    jobs.running.spawn(async { Done::Single(fetch, single.run(place).await) });
                }
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn source_allows(&self, setting: fn(&Source) -> bool) -> bool {
        self.stage.setup.get().config.sources.get(&self.source).is_some_and(setting)
    }

    fn should_list_events(&self, head: &[Need]) -> bool {
        self.source_allows(|source| source.list_events)
            && head.first().is_some_and(|need| self.cooldowns.allows(&need.fetch.context))
            && event_pages::is_worthwhile(head)
    }

    /// A listing for this need's object and its like, if that is likely to pay.
    async fn plan_listing(
        &self,
        need: &Need,
        query: &NeedsQuery,
        jobs: &Jobs,
    ) -> Result<Option<(ObjectList, Listing)>> {
        let may_list = |list: &ObjectList| {
            self.source_allows(|source| source.list_objects)
                && self.experience.allows(list)
                && !jobs.object_lists.contains_key(&(query.queue, list.clone()))
        };
        let Some(list) = ObjectList::for_need(need).filter(may_list) else { return Ok(None) };
        let query = NeedsQuery { limit: object_pages::MAX_NEEDS, ..query.clone() };
        let needs = self.stage.handover.fetches.needs(query).await?;
        Ok(self.experience.plan(&list, needs).map(|listing| (list, listing)))
    }

    /// For the account whose turn it is, the head of the queue less what is being listed. Also returns
    /// the query that found it.
    async fn next_account(
        &mut self,
        queue: FetchQueue,
        jobs: &Jobs,
    ) -> Result<(NeedsQuery, Vec<Need>)> {
        let mut query = NeedsQuery {
            source: self.source.clone(),
            livemode: self.livemode,
            queue,
            from_context: self.cursors.remove(&queue).unwrap_or_default(),
            skip: jobs.fetches.keys().cloned().collect(),
            limit: if queue == FetchQueue::Retries { 1 } else { PEEK },
        };
        let mut wrapped = query.from_context.is_empty();
        loop {
            let mut head = self.stage.handover.fetches.needs(query.clone()).await?;
            let Some(context) = head.first().map(|need| need.fetch.context.clone()) else {
                if std::mem::replace(&mut wrapped, true) {
                    return Ok((query, head));
                }
                query.from_context.clear();
                continue;
            };
            // The least text that sorts after this context.
            query.from_context = format!("{context}\u{1}");
            head.retain(|need| !jobs.covers(queue, need));
            if !head.is_empty() {
                self.cursors.insert(queue, query.from_context);
                return Ok((NeedsQuery { from_context: context, ..query }, head));
            }
        }
    }

    async fn finish(&mut self, done: Done, jobs: &mut Jobs) -> Result<()> {
        let (queue, contact) = match done {
            Done::Single(fetch, report) => {
                let single::Report { contact, outcome, age } = report?;
                if let (Some(list), Some(age)) = (ObjectList::of(&fetch), age) {
                    self.experience.learn_age(list, age);
                }
                outcome
                    .into_iter()
                    .for_each(|outcome| self.streaks.note(endpoint(&fetch.url), outcome));
                (jobs.fetches.remove(&fetch), contact)
            }
            Done::Objects(job, report) => {
                jobs.object_lists.remove(&job);
                let ((queue, list), report) = (job, report?);
                if report.served > 0 {
                    self.streaks.note(list.endpoint(), Ok(()));
                }
                self.experience.learn(list, &report);
                (Some(queue), report.contact)
            }
            Done::Events(context, report) => {
                jobs.event_lists.remove(&context);
                let report = report?;
                self.cooldowns.learn(&context, &report);
                if report.served > 0 {
                    self.streaks.note(endpoint(&event_url("")), Ok(()));
                }
                (None, report.contact)
            }
        };
        self.report_streaks();
        match contact {
            None => {}
            Some(Err(error)) if error.is_retryable() => {
                if let Some((blocked, fault)) =
                    self.breaker.failed(queue.unwrap_or(FetchQueue::Events), error)
                {
                    self.stage.troubles.report(self.subject(), blocked, fault);
                }
            }
            Some(_) => {
                self.stage.troubles.clear(&self.subject());
                if self.breaker.succeeded() {
                    self.stage.handover.fetches.hurry_needs(&self.source, self.livemode).await?;
                }
            }
        }
        Ok(())
    }

    fn report_streaks(&mut self) {
        let subject = Subject::Fetches { source: self.source.clone(), livemode: self.livemode };
        match self.streaks.trouble(self.stage.setup.get().loaded_at) {
            Some(fault) => self.stage.troubles.report(subject, true, fault),
            None => self.stage.troubles.clear(&subject),
        }
    }

    fn subject(&self) -> Subject {
        Subject::Hydration { source: self.source.clone(), livemode: self.livemode }
    }
}
