//! Storing events, whichever way they came, and telling the later stages.

use std::sync::Arc;

use anyhow::Result;

use crate::base::Time;
use crate::shared::{Metrics, Signals, Subject, Troubles};
use crate::store::{Admission, Arrival, Bookmark, Inbox, SourceMode, Target};

#[derive(Clone)]
pub struct Committer {
    pub inbox: Inbox,
    pub signals: Signals,
    pub troubles: Troubles,
    pub metrics: Metrics,
}

impl Committer {
    /// Stores events in one transaction, and returns once they are on disk.
    pub(super) async fn admit(&self, arrivals: Vec<Arrival>) -> Result<Vec<Admission>> {
        let arrivals: Arc<[Arrival]> = arrivals.into();
        let store = async {
            let committed = self.inbox.accept(arrivals.clone(), Time::now()).await?;
            // Delivery need not wait for the disk. If that fails, there is no 200, and Stripe retries.
            self.announce(&arrivals, committed.peek());
            committed.durable().await
        };
        let admissions = store.await.inspect_err(|error| self.troubles.store_failed(error))?;
        let new =
            admissions.iter().filter(|admission| matches!(admission, Admission::New(_))).count();
        if admissions.contains(&Admission::Full) {
            self.troubles.store_is_full();
        } else if new > 0 {
            self.troubles.clear(&Subject::Store);
        }
        self.metrics.stored(new);
        Ok(admissions)
    }

    /// The same for a job, which moves on to its bookmark with them, unless it has ended.
    pub(super) async fn feed(&self, bookmark: Bookmark, arrivals: Vec<Arrival>) -> Result<()> {
        let arrivals: Arc<[Arrival]> = arrivals.into();
        let committed = self.inbox.feed(bookmark, arrivals.clone(), Time::now()).await?;
        self.announce(&arrivals, committed.peek().as_deref().unwrap_or_default());
        committed.durable().await.map(drop)
    }

    /// Wakes whoever has work because of the new events.
    fn announce(&self, arrivals: &[Arrival], admissions: &[Admission]) {
        let (mut fetching, mut ready, mut needs_survey) = (Vec::new(), Vec::new(), false);
        let is_new = |(_, admission): &(_, &Admission)| matches!(admission, Admission::New(_));
        for (arrival, _) in arrivals.iter().zip(admissions).filter(is_new) {
            for route in &arrival.routes {
                let lacks_a_part = route.object_url.is_some() && arrival.object_part.is_none()
                    || route.event_url.is_some() && arrival.event_part.is_none();
                if lacks_a_part {
                    fetching.push((&arrival.source, arrival.event.livemode));
                }
                // The store may have refused such a target, and a lane would probe it, which can create it.
                if route.target_from_body || route.lobby.is_some() && !lacks_a_part {
                    needs_survey = true;
                } else if route.lobby.is_none() {
                    ready.push(route);
                }
                needs_survey |= !route.candidates.is_empty() && !lacks_a_part;
            }
        }
        fetching.dedup();
        ready.dedup_by_key(|route| (&route.sink, &route.target));
        self.signals.fetching.wake(
            fetching
                .into_iter()
                .map(|(source, livemode)| SourceMode { source: source.clone(), livemode }),
        );
        self.signals.lanes.wake(ready.into_iter().map(Target::from));
        if needs_survey {
            self.signals.survey.notify_one();
        }
    }
}
