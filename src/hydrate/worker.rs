//! Choosing what to fetch next for one source and mode.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::{JoinError, JoinSet};
use tokio::time::sleep;

use super::brake::Brake;
use super::budget::REQUESTS_AT_ONCE;
use super::listing::{self, Rests};
use super::single::{self, Single};
use super::streaks::Streaks;
use super::{Apis, Priority};
use crate::hub::{Hub, POLL, Subject};
use crate::store::{Fetch, Line, Need, NeedsQuery};
use crate::stripe::{endpoint, event_url};

/// How many jobs may stand in line for the budget. The later a job is chosen, the more it can
/// share, and the less another account waits.
const QUEUED: usize = 3;
/// Enough of a line's head to tell whether it is a backlog.
const PEEK: usize = 32;
/// How often to look for more while jobs are running. A look has to pass all that they will serve.
const LOOK_AGAIN: Duration = Duration::from_millis(25);

pub struct Worker {
    hub: Arc<Hub>,
    apis: Arc<Apis>,
    source: String,
    livemode: bool,
    /// The lines that take turns, the next one first.
    rota: [Line; 3],
    /// For each line, the context after the one that was served last. Accounts take turns too.
    cursors: HashMap<Line, String>,
    rests: Rests,
    brake: Brake,
    streaks: Streaks,
}

/// The jobs under way. Dropping this ends them.
#[derive(Default)]
struct Jobs {
    running: JoinSet<Done>,
    fetches: HashMap<Fetch, Line>,
    /// The contexts being listed.
    lists: HashSet<String>,
}

enum Done {
    Single(Fetch, Result<single::Report>),
    Listing(String, Result<listing::Report>),
}

impl Jobs {
    /// Jobs that may hang or be made to wait always leave room for fresh ones.
    fn has_room(&self, line: Line) -> bool {
        let most = match line {
            Line::Events | Line::Objects => REQUESTS_AT_ONCE,
            Line::Retries => REQUESTS_AT_ONCE / 4,
            Line::Background => QUEUED - 1,
        };
        let own = self.fetches.values().filter(|other| **other == line).count();
        own < most && self.running.len() < REQUESTS_AT_ONCE
    }
}

impl Worker {
    pub fn new(hub: Arc<Hub>, apis: Arc<Apis>, source: String, livemode: bool) -> Self {
        let (cursors, rests, brake, streaks) = Default::default();
        let rota = [Line::Objects, Line::Events, Line::Retries];
        Self { hub, apis, source, livemode, rota, cursors, rests, brake, streaks }
    }

    /// Ends when the source is removed or the gateway stops. Fails only if a job has panicked.
    pub async fn run(mut self) -> Result<()> {
        let hub = self.hub.clone();
        let claim = format!("hydrate {} {}", self.source, self.livemode);
        let mut needs = hub.signals.needs.subscribe();
        let mut reloads = hub.reloads();
        reloads.mark_changed();
        self.report_streaks();
        while self.is_wanted() {
            // A restart or a reload may have brought the key that failed fetches are waiting for.
            if reloads.borrow_and_update().has_changed()
                && hub.store.hurry_needs(&self.source, self.livemode).await.is_err()
            {
                reloads.mark_changed();
            }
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
            if self.brake.is_idle() {
                hub.troubles.clear(&self.subject());
            }
            self.report_streaks();
            tokio::select! {
                _ = needs.changed() => {}
                _ = hub.pause(POLL) => {}
            }
        }
        if !hub.stopping.is_cancelled() {
            hub.troubles.clear(&self.subject());
            self.report_streaks();
        }
        Ok(())
    }

    fn is_wanted(&self) -> bool {
        !self.hub.stopping.is_cancelled()
            && self.hub.setup().config.sources.contains_key(&self.source)
    }

    /// Starts jobs until none can be started and none is running.
    async fn work(&mut self) -> Result<()> {
        let mut jobs = Jobs::default();
        let queue = Arc::new(Semaphore::new(QUEUED));
        while self.is_wanted() {
            let place = queue.clone().acquire_owned().await?;
            while let Some(done) = jobs.running.try_join_next() {
                self.finish(done?, &mut jobs).await?;
            }
            let looked = std::time::Instant::now();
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
        for (turn, line) in (1..).zip(self.rota.into_iter().chain([Line::Background])) {
            if self.brake.holds(line) || !jobs.has_room(line) {
                continue;
            }
            let (query, head) = self.next_account(line, jobs).await?;
            let Some(need) = head.first().cloned() else { continue };
            self.rota.rotate_left(turn % 3);
            let (hub, fetch) = (self.hub.clone(), need.fetch.clone());
            let api = self.apis.for_mode(&hub, &self.source, self.livemode);
            let lists = line == Line::Events
                && self.may_list(&fetch.context)
                && listing::is_worthwhile(&head);
            if let Some(api) = api.clone().filter(|_| lists) {
                jobs.lists.insert(fetch.context.clone());
                let listing = listing::run(
                    hub,
                    api,
                    NeedsQuery { from_context: fetch.context.clone(), ..query },
                );
                jobs.running.spawn(async { Done::Listing(fetch.context, listing.await) });
            } else {
                jobs.fetches.insert(fetch.clone(), line);
                let priority =
                    if line == Line::Background { Priority::Background } else { Priority::Fresh };
                let single =
                    Single { hub, api, need, priority, others_work: self.brake.others_work() };
                jobs.running.spawn(async { Done::Single(fetch, single.run(place).await) });
            }
            return Ok(true);
        }
        Ok(false)
    }

    fn may_list(&self, context: &str) -> bool {
        let setup = self.hub.setup();
        let source = setup.config.sources.get(&self.source);
        source.is_some_and(|source| source.list_events) && self.rests.allows(context)
    }

    /// The head of the line for the account whose turn it is, and the query that found it.
    async fn next_account(&mut self, line: Line, jobs: &Jobs) -> Result<(NeedsQuery, Vec<Need>)> {
        let mut query = NeedsQuery {
            source: self.source.clone(),
            livemode: self.livemode,
            line,
            from_context: self.cursors.remove(&line).unwrap_or_default(),
            skip: jobs.fetches.keys().cloned().collect(),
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

    async fn finish(&mut self, done: Done, jobs: &mut Jobs) -> Result<()> {
        let (line, contact) = match done {
            Done::Single(fetch, report) => {
                let single::Report { contact, outcome } = report?;
                outcome
                    .into_iter()
                    .for_each(|outcome| self.streaks.note(endpoint(&fetch.url), outcome));
                (jobs.fetches.remove(&fetch), contact)
            }
            Done::Listing(context, report) => {
                jobs.lists.remove(&context);
                let report = report?;
                self.rests.learn(&context, &report);
                if report.served > 0 {
                    self.streaks.note(endpoint(&event_url("")), Ok(()));
                }
                (None, report.contact)
            }
        };
        self.report_streaks();
        match contact {
            None => {}
            Some(Err(error)) if error.may_pass() => {
                if let Some((blocked, fault)) =
                    self.brake.failed(line.unwrap_or(Line::Events), error)
                {
                    self.hub.troubles.report(self.subject(), blocked, fault);
                }
            }
            Some(_) => {
                self.hub.troubles.clear(&self.subject());
                if self.brake.succeeded() {
                    self.hub.store.hurry_needs(&self.source, self.livemode).await?;
                }
            }
        }
        Ok(())
    }

    fn report_streaks(&mut self) {
        let subject = Subject::Fetches { source: self.source.clone(), livemode: self.livemode };
        match self.streaks.trouble(self.hub.setup().loaded_at) {
            Some(fault) => self.hub.troubles.report(subject, true, fault),
            None => self.hub.troubles.clear(&subject),
        }
    }

    fn subject(&self) -> Subject {
        Subject::Hydration { source: self.source.clone(), livemode: self.livemode }
    }
}
