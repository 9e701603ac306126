//! Running the jobs that the store holds. One replica at a time has each.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use anyhow::Result;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;

use super::commit::Committer;
use super::progress::{JobProgress, MAX_PENDING};
use super::replay::Pacer;
use super::sync::{Lister, Listing};
use crate::base::Fault;
use crate::hydrate::Apis;
use crate::shared::{CurrentSetup, Shutdown, Signals, Subject, Troubles};
use crate::store::{Bookmark, History, JobRecord, JobState, JobType, Jobs, Leases, StoreIsFull};

/// The rest before a job is tried again. After an error, that repeats the calls that were under way.
const REST: Duration = Duration::from_secs(1);
const REST_AFTER_ERROR: Duration = Duration::from_secs(10);
const NO_ROOM: &str = "the store is past three quarters of `store.max_size`, and the rest is kept for \
    live events. Raise that, or shorten `store.retention`";
/// A job that has been held up for this long is a trouble.
const TROUBLE_AFTER: Duration = Duration::from_secs(10);

pub struct Runner {
    pub jobs: Jobs,
    pub history: History,
    pub leases: Leases,
    pub apis: Apis,
    pub committer: Committer,
    pub setup: CurrentSetup,
    pub signals: Signals,
    pub troubles: Troubles,
    pub shutdown: Shutdown,
}

#[expect(clippy::large_enum_variant, reason = "there are at most a few")]
enum RunningJob {
    /// With the bookmark that the store has.
    Sync(Lister, Bookmark),
    Replay(Pacer),
}

impl RunningJob {
    fn progress(&self) -> &JobProgress {
        match self {
            Self::Sync(lister, _) => &lister.listing.progress,
            Self::Replay(pacer) => &pacer.progress,
        }
    }
}

impl Runner {
    pub async fn run(self) -> Result<()> {
        let (mut tasks, mut running) = (FuturesUnordered::new(), HashSet::new());
        loop {
            tokio::select! {
                () = self.shutdown.stopping.cancelled() => return Ok(()),
                Some(ended) = tasks.next() => {
                    running.remove(&ended);
                }
                woken = self.signals.jobs.next(), if !self.shutdown.draining.is_cancelled() => {
                    let new = woken.into_iter().filter(|id| running.insert(id.clone()));
                    tasks.extend(new.map(|id| self.attempt(id)));
                }
            }
        }
    }

    async fn attempt(&self, id: String) -> String {
        // Ending within the claim gives that back, so that another replica goes on at once.
        let work = self.shutdown.draining.run_until_cancelled(self.work(&id));
        let worked = self.leases.exclusively(&format!("job {id}"), work).await;
        let error = worked.and_then(|worked| worked.flatten().transpose()).err();
        let error = error.filter(|error| !error.is::<StoreIsFull>());
        error.iter().for_each(|error| self.troubles.store_failed(error));
        self.troubles.clear(&Subject::Job(id.clone()));
        self.shutdown.pause(if error.is_some() { REST_AFTER_ERROR } else { REST }).await;
        id
    }

    /// Goes on from the job's bookmark until it ends. After an error, so does the next attempt.
    async fn work(&self, id: &str) -> Result<()> {
        let job = self.jobs.get(id).await?.filter(|job| job.state == JobState::Running);
        let Some(job) = job else { return Ok(()) };
        let Ok(mut work) = self.resume(job) else {
            tracing::error!(job = id, "this version cannot read the job. Start it again");
            return self.jobs.end(id, JobState::Failed).await;
        };
        let mut moved_at = Instant::now();
        while let Some(pending) = self.jobs.pending(id).await? {
            let JobProgress { listed, errors, .. } = work.progress();
            if *listed && pending == 0 {
                let state = if errors.is_empty() { JobState::Done } else { JobState::Failed };
                tracing::info!(job = id, state = state.name(), "a job has ended");
                return self.jobs.end(id, state).await;
            }
            match &mut work {
                RunningJob::Sync(lister, stored) => {
                    self.sync_a_page(lister, stored, pending).await?
                }
                RunningJob::Replay(pacer) => {
                    if pacer.step(pending).await? {
                        self.signals.survey.notify_one();
                    }
                }
            }
            self.report(id, work.progress().waiting_for.as_deref(), &mut moved_at);
        }
        Ok(())
    }

    fn resume(&self, job: JobRecord) -> Result<RunningJob> {
        let setup = self.setup.clone();
        Ok(match job.r#type {
            JobType::Sync => {
                let listing = Listing::resume(&job.request, &job.bookmark, fastrand::Rng::new())?;
                RunningJob::Sync(Lister::new(listing, self.apis.clone(), setup), job.bookmark)
            }
            JobType::Replay => RunningJob::Replay(Pacer::resume(
                &job,
                self.jobs.clone(),
                self.history.clone(),
                setup,
            )?),
        })
    }

    async fn sync_a_page(
        &self,
        lister: &mut Lister,
        stored: &mut Bookmark,
        pending: usize,
    ) -> Result<()> {
        let has_room =
            lister.listing.progress.listed || self.committer.inbox.has_room_for_jobs().await?;
        let room = if has_room { MAX_PENDING.saturating_sub(pending) } else { 0 };
        let (arrivals, _memory) = lister.next(room).await;
        if !has_room {
            lister.listing.progress.waiting_for = Some(NO_ROOM.into());
        }
        let bookmark = lister.listing.bookmark()?;
        if bookmark != *stored {
            self.committer.feed(bookmark.clone(), arrivals).await?;
            *stored = bookmark;
        }
        Ok(())
    }

    fn report(&self, id: &str, waiting_for: Option<&str>, moved_at: &mut Instant) {
        let subject = Subject::Job(id.to_owned());
        match waiting_for {
            None => {
                *moved_at = Instant::now();
                self.troubles.clear(&subject);
            }
            Some(cause) if moved_at.elapsed() > TROUBLE_AFTER => {
                let advice = format!(
                    "It goes on once that is fixed. To end it: `thinbridge jobs cancel {id}`."
                );
                self.troubles.report(subject, false, Fault::new(cause, advice));
            }
            Some(_) => {}
        }
    }
}
