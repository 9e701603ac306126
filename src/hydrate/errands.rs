//! What a fetcher asks of the store, and how that is done.

use std::sync::Arc;

use anyhow::Result;
use tokio::sync::Notify;

use crate::base::Time;
use crate::store::{
    Cutoff, Delay, Fetch, Fetches, Front, FrontQuery, Look, Need, NeedId, SourceMode, Stamp,
    StoredPart, Subqueue, Tick,
};

/// No one commit may grow long enough to stall intake.
const BYTES_PER_COMMIT: usize = 1 << 20;
const NEEDS_PER_COMMIT: usize = 500;

#[derive(Debug)]
pub enum Errand {
    /// Finds the subqueues that have work, after making the postponed needs of `recovered` due.
    Survey {
        recovered: Vec<SourceMode>,
        looks: Vec<Look>,
    },
    Front(FrontQuery),
    Stamp,
    Describe(Vec<NeedId>),
    Serve(Offer),
    Record(Vec<Record>),
}

/// The answer to each kind of errand, in the same order.
#[derive(Debug)]
pub enum Found {
    Subqueues(Vec<Vec<Subqueue>>),
    Front(Option<Front>),
    Stamp(Stamp),
    Needs(Vec<Need>),
    /// How many of the items had a taker.
    Served(usize),
    Nothing,
}

/// What a page holds, for whoever waited for it at `cutoff`.
#[derive(Debug)]
pub struct Offer {
    pub items: Vec<(Fetch, StoredPart)>,
    pub cutoff: Cutoff,
    /// For each item.
    pub max_sharers: usize,
}

/// What has become of some needs.
#[derive(Debug)]
pub enum Record {
    Fulfilled(Vec<NeedId>, StoredPart),
    Postponed(Vec<NeedId>, Delay),
    /// A list should have served them. They stay in their queue, to be fetched singly.
    Unlisted(Vec<NeedId>),
}

#[derive(Clone)]
pub struct Errands {
    pub fetches: Fetches,
    /// Notified whenever deliveries have been given parts.
    pub progress: Arc<Notify>,
}

impl Errands {
    /// `now` is by the store's clock, and `time` is the time of day.
    pub async fn run(&self, errand: Errand, now: Tick, time: Time) -> Result<Found> {
        let fetches = &self.fetches;
        Ok(match errand {
            Errand::Survey { recovered, looks } => {
                for mode in recovered {
                    fetches.make_due(mode, now).await?;
                }
                Found::Subqueues(fetches.subqueues(looks, now).await?)
            }
            Errand::Front(query) => Found::Front(fetches.front(query, now, time).await?),
            Errand::Stamp => Found::Stamp(fetches.stamp(time).await?),
            Errand::Describe(needs) => Found::Needs(fetches.describe(&needs).await?),
            Errand::Serve(Offer { items, cutoff, max_sharers }) => {
                let (asked, parts): (Vec<_>, Vec<_>) = items.into_iter().unzip();
                let takers = fetches.waited_for(asked, cutoff, max_sharers).await?.into_iter();
                let given =
                    Vec::from_iter(takers.zip(parts).filter(|(needs, _)| !needs.is_empty()));
                self.fulfil(&given).await?;
                Found::Served(given.len())
            }
            Errand::Record(records) => {
                for record in records {
                    self.record(record, now).await?;
                }
                Found::Nothing
            }
        })
    }

    async fn record(&self, record: Record, now: Tick) -> Result<()> {
        match record {
            Record::Fulfilled(needs, part) => self.fulfil(&[(needs, part)]).await,
            Record::Unlisted(needs) if needs.is_empty() => Ok(()),
            Record::Unlisted(needs) => self.fetches.note_unlisted(needs).await,
            Record::Postponed(needs, delay) => {
                for some in needs.chunks(NEEDS_PER_COMMIT) {
                    self.fetches.postpone(some.to_vec(), delay.clone(), now).await?;
                }
                Ok(())
            }
        }
    }

    /// Gives each group of needs its part.
    async fn fulfil(&self, parts: &[(Vec<NeedId>, StoredPart)]) -> Result<()> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for (needs, part) in parts {
            for need in needs {
                if bytes >= BYTES_PER_COMMIT || batch.len() >= NEEDS_PER_COMMIT {
                    self.fetches.fulfil(std::mem::take(&mut batch)).await?;
                    self.progress.notify_one();
                    bytes = 0;
                }
                batch.push((*need, part.clone()));
            }
            bytes += part.json.len();
        }
        if !batch.is_empty() {
            self.fetches.fulfil(batch).await?;
            self.progress.notify_one();
        }
        Ok(())
    }
}
