//! Choosing what to fetch next for one source and mode, and easing off while Stripe is failing.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep, sleep_until};

use super::budget::REQUESTS_AT_ONCE;
use super::listing::{self, Rests};
use super::single::{Contact, Single};
use super::{Apis, Priority};
use crate::base::{Fault, backoff};
use crate::hub::{Hub, Subject};
use crate::store::{Fetch, Line, Need, NeedsQuery};

/// How many jobs may stand in line for the budget. The later a job is chosen, the more it can
/// share, and the less another account waits.
const QUEUED: usize = 3;
/// Enough of a line's head to tell whether it is a backlog.
const PEEK: usize = 32;
/// After this many failures in a row it is Stripe that is failing, and not some objects.
const OUTAGE_AFTER: u32 = 5;
const MAX_PAUSE: Duration = Duration::from_secs(3);
/// How lately another fetch must have worked for a failure to be a fetch's own.
const RECENT: Duration = Duration::from_secs(3600);

pub struct Worker {
    hub: Arc<Hub>,
    apis: Arc<Apis>,
    source: String,
    livemode: bool,
    /// For each line, the context after the one that was served last. Accounts take turns.
    cursors: HashMap<Line, String>,
    objects_first: bool,
    rests: Rests,
    failures: u32,
    paused_until: Instant,
    last_success: Option<Instant>,
}

/// The jobs under way. Dropping this ends them.
#[derive(Default)]
struct Jobs {
    running: JoinSet<Done>,
    fetches: HashSet<Fetch>,
    /// The contexts being listed.
    lists: HashSet<String>,
}

enum Done {
    Single(Fetch, Result<Contact>),
    Listing(String, Result<listing::Report>),
}

impl Worker {
    pub fn new(hub: Arc<Hub>, apis: Arc<Apis>, source: String, livemode: bool) -> Self {
        let (cursors, objects_first, rests, failures, last_success) = Default::default();
        let paused_until = Instant::now();
        Self {
            hub,
            apis,
            source,
            livemode,
            cursors,
            objects_first,
            rests,
            failures,
            paused_until,
            last_success,
        }
    }

    /// Ends when the source is removed or the gateway stops. Fails only if a job has panicked.
    pub async fn run(mut self) -> Result<()> {
        let hub = self.hub.clone();
        let claim = format!("hydrate {} {}", self.source, self.livemode);
        let mut needs = hub.signals.needs.subscribe();
        while self.is_wanted() {
            let worked = match hub.store.has_needs(&self.source, self.livemode).await {
                Ok(true) => {
                    hub.store.exclusively(&claim, self.work()).await.and_then(Option::transpose)
                }
                idle => idle.and(Ok(None)),
            };
            match worked {
                Err(error) if error.is::<JoinError>() => return Err(error),
                Err(error) => hub.store_failed(&error),
                Ok(_) => {}
            }
            // Every pending need is tried more often than this, so none is left.
            if self.paused_until.elapsed() > Duration::from_secs(60) {
                hub.troubles.clear(&self.subject());
            }
            tokio::select! {
                _ = needs.changed() => {}
                _ = hub.pause(hub.poll_interval() * 2) => {}
            }
        }
        if !hub.stopping.is_cancelled() {
            hub.troubles.clear(&self.subject());
        }
        Ok(())
    }

    fn is_wanted(&self) -> bool {
        !self.hub.stopping.is_cancelled()
            && self.hub.setup().config.sources.contains_key(&self.source)
    }

    /// Starts jobs until nothing is due and none is running.
    async fn work(&mut self) -> Result<()> {
        let hub = self.hub.clone();
        let mut jobs = Jobs::default();
        let mut needs = hub.signals.needs.subscribe();
        let queue = Arc::new(Semaphore::new(QUEUED));
        while self.is_wanted() {
            let place = queue.clone().acquire_owned().await?;
            while let Some(done) = jobs.running.try_join_next() {
                self.finish(done?, &mut jobs)?;
            }
            let paused = Instant::now() < self.paused_until;
            let room = if self.failures < OUTAGE_AFTER { REQUESTS_AT_ONCE } else { 2 };
            if !paused && jobs.running.len() < room && self.start(&mut jobs, place).await? {
                continue;
            }
            if !paused && jobs.running.is_empty() {
                break;
            }
            tokio::select! {
                Some(done) = jobs.running.join_next() => self.finish(done?, &mut jobs)?,
                _ = needs.changed(), if !paused => {}
                () = sleep_until(self.paused_until), if paused => {}
                () = sleep(hub.poll_interval()) => {}
            }
        }
        Ok(())
    }

    /// Starts one job, if there is one to start.
    async fn start(&mut self, jobs: &mut Jobs, place: OwnedSemaphorePermit) -> Result<bool> {
        self.objects_first = !self.objects_first;
        let fresh = if self.objects_first {
            [Line::Objects, Line::Events]
        } else {
            [Line::Events, Line::Objects]
        };
        for line in fresh.into_iter().chain([Line::Background]) {
            let (query, head) = self.next_account(line, jobs).await?;
            let Some(need) = head.first().cloned() else { continue };
            let (hub, fetch) = (self.hub.clone(), need.fetch.clone());
            let api = self.apis.for_mode(&hub, &self.source, self.livemode);
            let lists = line == Line::Events
                && hub
                    .setup()
                    .config
                    .sources
                    .get(&self.source)
                    .is_some_and(|source| source.list_events)
                && self.rests.allows(&fetch.context)
                && listing::is_worthwhile(&head);
            if let Some(api) = api.clone().filter(|_| lists) {
                jobs.lists.insert(fetch.context.clone());
                let query = NeedsQuery { from_context: fetch.context.clone(), ..query };
                jobs.running.spawn(async {
                    Done::Listing(fetch.context, listing::run(hub, api, query).await)
                });
            } else {
                jobs.fetches.insert(fetch.clone());
                let priority =
                    if line == Line::Background { Priority::Background } else { Priority::Fresh };
                let others_work = self.last_success.is_some_and(|at| at.elapsed() < RECENT);
                let single = Single { hub, api, need, priority, others_work };
                jobs.running.spawn(async { Done::Single(fetch, single.run(place).await) });
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// The head of the line for the account whose turn it is, and the query that found it.
    async fn next_account(&mut self, line: Line, jobs: &Jobs) -> Result<(NeedsQuery, Vec<Need>)> {
        let mut query = NeedsQuery {
            source: self.source.clone(),
            livemode: self.livemode,
            line,
            from_context: self.cursors.remove(&line).unwrap_or_default(),
            skip: jobs.fetches.iter().cloned().collect(),
            limit: if line == Line::Events { PEEK } else { 1 },
        };
        let mut wrapped = query.from_context.is_empty();
        loop {
            let head = self.hub.store.needs(query.clone()).await?;
            let Some(context) = head.first().map(|need| &need.fetch.context) else {
                if std::mem::replace(&mut wrapped, true) {
                    return Ok((query, head));
                }
                query.from_context.clear();
                continue;
            };
            // The least text that sorts after this context.
            query.from_context = format!("{context}\u{1}");
            if line != Line::Events || !jobs.lists.contains(context) {
                self.cursors.insert(line, query.from_context.clone());
                return Ok((query, head));
            }
        }
    }

    fn finish(&mut self, done: Done, jobs: &mut Jobs) -> Result<()> {
        let contact = match done {
            Done::Single(fetch, contact) => {
                jobs.fetches.remove(&fetch);
                contact?
            }
            Done::Listing(context, report) => {
                jobs.lists.remove(&context);
                let report = report?;
                self.rests.learn(&context, &report);
                report.contact
            }
        };
        match contact {
            None => {}
            Some(Err(error)) if error.status == Some(401) => {
                self.failures = self.failures.max(OUTAGE_AFTER - 1);
                let advice = "Give the source a working API key. Hydration then resumes by itself.";
                self.failed(true, Fault::new(error.message, advice));
            }
            Some(Err(error)) if error.passing => {
                let advice =
                    "If this lasts, check the network, Stripe's status page and `rate_limit`.";
                self.failed(false, Fault::new(error.message, advice));
            }
            Some(_) => {
                (self.failures, self.paused_until) = (0, Instant::now());
                self.last_success = Some(Instant::now());
                self.hub.troubles.clear(&self.subject());
            }
        }
        Ok(())
    }

    fn failed(&mut self, blocked: bool, fault: Fault) {
        self.failures = self.failures.saturating_add(1);
        if let Some(beyond) = self.failures.checked_sub(OUTAGE_AFTER) {
            self.paused_until = Instant::now() + backoff(beyond + 1, MAX_PAUSE);
            self.hub.troubles.report(self.subject(), blocked, fault);
        }
    }

    fn subject(&self) -> Subject {
        Subject::Hydration { source: self.source.clone(), livemode: self.livemode }
    }
}
