//! Backfilling on a schedule, to notice the events whose webhooks never came.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::backfill::{AccountEvents, Backfill, BackfillCounts};
use crate::base::{Fault, Time};
use crate::shared::{CurrentSetup, Metrics, Subject, Troubles};
use crate::store::{Inbox, Leases, Origin};
use crate::stripe::list::HISTORY;

/// Leaves a webhook time to arrive before its event is called missed.
const TRAIL: Duration = Duration::from_secs(300);
/// Catches events that joined the list late.
const OVERLAP: Duration = Duration::from_secs(300);

pub struct Reconciler {
    pub backfill: Backfill,
    pub inbox: Inbox,
    pub leases: Leases,
    pub setup: CurrentSetup,
    pub troubles: Troubles,
    pub metrics: Metrics,
}

impl Reconciler {
    pub async fn run(self) -> Result<()> {
        let mut tried: HashMap<String, Instant> = HashMap::new();
        loop {
            for (source, settings) in &self.setup.get().config.sources {
                let Some(every) = settings.reconcile.as_ref().map(|reconcile| reconcile.every.0)
                else {
                    continue;
                };
                if tried.get(source).is_none_or(|at| at.elapsed() >= every) {
                    let claim = format!("reconcile {source}");
                    if let Err(error) =
                        self.leases.exclusively(&claim, self.pass(source, every)).await
                    {
                        self.troubles.store_failed(&error);
                    }
                    tried.insert(source.clone(), Instant::now());
                }
            }
            tokio::time::sleep(Duration::from_millis(500)).await;
        }
    }

    /// Each list has its own cursor, so that an account which is refused holds up no other.
    async fn pass(&self, source: &str, every: Duration) {
        let mut failure = None;
        for list in self.backfill.lists(source) {
            failure = self.catch_up(source, &list, every).await.err().or(failure);
        }
        let subject = Subject::Reconcile(source.to_owned());
        // The source may have been changed during the pass.
        let is_on =
            self.setup.get().config.sources.get(source).is_some_and(|own| own.reconcile.is_some());
        match failure.filter(|_| is_on) {
            None => self.troubles.clear(&subject),
            Some(error) => {
                let advice = "Check that the key may read events for this account. The next pass covers the gap.";
                self.troubles.report(subject, false, Fault::new(format!("{error:#}"), advice));
            }
        }
    }

    async fn catch_up(&self, source: &str, list: &AccountEvents, every: Duration) -> Result<()> {
        let [start, done] =
            ["start", "done"].map(|cursor| format!("reconcile {cursor}: {source}: {}", list.name));
        let now = Time::now();
        // A cursor is in the future after the clock has been set back, and is then not waited for.
        let Some(enabled_at) = self.inbox.cursor(&start).await?.filter(|at| *at <= now + TRAIL)
        else {
            return self.inbox.set_cursor(&start, now).await;
        };
        let done_to = self.inbox.cursor(&done).await?;
        let to = now - TRAIL;
        // A recent pass was another replica's, or this one's before a restart.
        if to <= enabled_at || done_to.is_some_and(|at| to.since(at).max(at.since(to)) < every) {
            return Ok(());
        }
        let from = done_to
            .map_or(enabled_at, |done_to| done_to.min(to) - OVERLAP)
            .max(enabled_at)
            .max(now - HISTORY);
        let mut found = BackfillCounts::default();
        let repaired = list.repair((from, to), Some(Origin::Reconcile), |step| {
            self.metrics.missed_webhooks(source, step.stored);
            found += step;
        });
        let repaired = repaired.await;
        if found.stored > 0 {
            let (events, in_other_api_version) = (found.stored, found.other_version);
            tracing::warn!(
                source,
                events,
                in_other_api_version,
                "took in events whose webhooks never arrived"
            );
        }
        repaired?;
        self.inbox.set_cursor(&done, to).await
    }
}
