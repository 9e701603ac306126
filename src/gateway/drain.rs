//! Waiting, at shutdown, for what can still be finished.

use std::time::Duration;

use crate::base::Gauge;
use crate::shared::Troubles;
use crate::store::{History, Queues};

pub struct Drain {
    /// The verified requests that have yet to be answered.
    pub in_flight: Gauge,
    /// What is left in a shared store is the other replicas' to deliver.
    pub is_shared: bool,
    pub history: History,
    pub queues: Queues,
    pub troubles: Troubles,
}

impl Drain {
    /// Waits for accepted requests, and then for the deliveries whose source and target are working.
    pub async fn finished(&self) {
        while self.in_flight.count() > 0 || !self.is_shared && self.has_deliverable_work().await {
            tokio::time::sleep(Duration::from_millis(25)).await;
        }
    }

    async fn has_deliverable_work(&self) -> bool {
        let Ok(backlog) = self.history.backlog().await else { return false };
        let troubles = self.troubles.all();
        let is_failing = |source: &str| {
            troubles
                .keys()
                .any(|subject| subject.source() == Some(source) && !subject.is_about_arrivals())
        };
        let fetching = backlog.sources.iter().any(|waiting| !is_failing(&waiting.source));
        let Ok(work) = self.queues.survey(true, self.queues.now()).await else { return fetching };
        let is_troubled = |target| troubles.keys().any(|subject| subject.target() == Some(target));
        // With no fetch left to wait for, all in the lobbies are about to leave.
        let deciding = work.has_undecided || work.has_unaddressed && backlog.sources.is_empty();
        fetching || deciding || !work.targets.iter().all(is_troubled)
    }
}
