//! A replay as a job, which makes its deliveries no faster than a rate.

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::time::{Instant, sleep, sleep_until};

use super::rate::Rate;
use super::reach::{ReplayReach, as_sent};
use crate::ingress::progress::{JobProgress, MAX_PENDING};
use crate::shared::CurrentSetup;
use crate::store::{
    Bookmark, EventRef, Filter, History, JobRecord, Jobs, OverLimit, Page, Replay, Scope, Seq,
    Tally,
};

/// One step makes the deliveries of this long, and of no more events than this.
const STEP: Duration = Duration::from_millis(100);
const EVENTS_IN_A_STEP: usize = 25;
const SELECTED_AT_ONCE: usize = 500;
/// What this long brings may be pending. No more than that can reach a sink at once when it recovers.
const PENDING_FOR: Duration = Duration::from_secs(2);
/// The longest that a step waits, so that a cancelled job ends soon.
const PATIENCE: Duration = Duration::from_millis(500);

#[derive(Serialize, Deserialize)]
pub struct PacedReplay {
    /// The request, as anyone may see it.
    pub shown: Value,
    pub filter: Filter,
    pub through: Seq,
    /// Missing if the messages go as they were sent.
    pub reach: Option<ReplayReach>,
    pub rate: Rate,
    /// The most that the whole job may replay.
    pub limit: Option<Tally>,
}

pub struct Pacer {
    pub progress: JobProgress,
    id: String,
    order: PacedReplay,
    /// The events up to `after` are done. Those that follow are `selected`, up to `next`.
    after: Seq,
    selected: VecDeque<EventRef>,
    next: Option<Seq>,
    /// The time that the deliveries so far have used up.
    paid_until: Instant,
    /// A job's first delivery waits for nothing. After a restart, the next waits its whole turn.
    is_first: bool,
    jobs: Jobs,
    history: History,
    setup: CurrentSetup,
}

impl PacedReplay {
    pub fn start(id: String, after: Seq) -> Result<Bookmark> {
        bookmark(id, after, &JobProgress::default())
    }
}

fn bookmark(id: String, after: Seq, progress: &JobProgress) -> Result<Bookmark> {
    Ok(Bookmark { id, position: after.to_string(), progress: serde_json::to_string(progress)? })
}

impl Pacer {
    pub fn resume(
        job: &JobRecord,
        jobs: Jobs,
        history: History,
        setup: CurrentSetup,
    ) -> Result<Self> {
        let mut order: PacedReplay = serde_json::from_str(&job.request)?;
        let done = Tally { events: job.events as usize, deliveries: job.deliveries as usize };
        order.limit = order.limit.map(|limit| limit.less(done));
        let after = job.bookmark.position.parse()?;
        Ok(Self {
            progress: serde_json::from_str(&job.bookmark.progress)?,
            id: job.bookmark.id.clone(),
            selected: VecDeque::new(),
            next: Some(after),
            paid_until: Instant::now(),
            is_first: job.deliveries == 0,
            order,
            after,
            jobs,
            history,
            setup,
        })
    }

    /// Makes the next few deliveries, or waits a little. Says whether it has made any.
    pub async fn step(&mut self, pending: usize) -> Result<bool> {
        let rate = self.order.rate;
        let room = rate.count_in(PENDING_FOR).min(MAX_PENDING).saturating_sub(pending);
        if self.progress.listed || room == 0 {
            sleep(STEP).await;
            self.pay(0);
            return Ok(false);
        }
        let count = rate.count_in(STEP).min(EVENTS_IN_A_STEP).min(room);
        let (replay, after) = self.prepare(count).await?;
        let free = usize::from(self.is_first);
        let due = self.paid_until + rate.time_for(replay.size().min(count).saturating_sub(free));
        if due > Instant::now() + PATIENCE {
            sleep(PATIENCE).await;
            return Ok(false);
        }
        sleep_until(due).await;

        self.selected.retain(|event| event.seq > after);
        self.progress.listed = self.selected.is_empty() && self.next.is_none();
        let made = self.make(replay, after).await?;
        self.pay(made.deliveries.saturating_sub(free));
        self.is_first &= made.deliveries == 0;
        Ok(made.deliveries > 0)
    }

    /// Time that has gone unused is not made up for.
    fn pay(&mut self, deliveries: usize) {
        let paid = self.paid_until + self.order.rate.time_for(deliveries);
        self.paid_until = paid.max(Instant::now() - STEP);
    }

    /// The deliveries of the next events, and the position after those.
    async fn prepare(&mut self, count: usize) -> Result<(Replay, Seq)> {
        let PacedReplay { filter, through, reach, .. } = &self.order;
        if let Some(after) = self.next.filter(|_| self.selected.is_empty()) {
            let page = Page {
                after,
                before: through.saturating_add(1),
                newest_first: false,
                limit: SELECTED_AT_ONCE,
            };
            let found = self.history.select_to_change(filter, page).await?;
            (self.after, self.selected, self.next) = (after, found.events.into(), found.next);
        }
        let events = Vec::from_iter(self.selected.iter().take(count).cloned());
        let after = events.last().map_or(self.after, |last| last.seq);
        let replay = match reach {
            Some(reach) => reach.routes(&self.setup.get(), &self.history, &events).await?.into(),
            None => {
                as_sent(Scope { events, deliveries: filter.deliveries.clone() }, &self.setup.get())
            }
        };
        Ok((replay, after))
    }

    async fn make(&mut self, replay: Replay, after: Seq) -> Result<Tally> {
        let (next, limit) = (bookmark(self.id.clone(), after, &self.progress)?, self.order.limit);
        let made = match self.jobs.replay(next, replay, limit).await {
            Err(error) if error.is::<OverLimit>() => {
                (self.progress.listed, self.progress.errors) = (true, vec![error.to_string()]);
                let end = bookmark(self.id.clone(), self.after, &self.progress)?;
                self.jobs.replay(end, Vec::new().into(), None).await?
            }
            made => made?,
        };
        let made = made.unwrap_or_default().tally;
        (self.after, self.order.limit) = (after, limit.map(|limit| limit.less(made)));
        Ok(made)
    }
}
