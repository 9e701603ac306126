//! A part that a delivery is waiting to have fetched, and how to ask for such needs.

use std::time::Duration;

use anyhow::Result;

use crate::base::Time;
use crate::store::deliveries::{FetchQueue, NeedId};
use crate::store::engine::{Row, Tick};

/// One request to Stripe. Needs with the same fetch share it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Fetch {
    pub source: String,
    pub livemode: bool,
    /// Empty for the source's own account.
    pub context: String,
    pub url: String,
}

impl Fetch {
    /// The context, unless it is the source's own account.
    pub fn account(&self) -> Option<String> {
        Some(self.context.clone()).filter(|context| !context.is_empty())
    }
}

#[derive(Clone, Debug)]
pub struct Need {
    pub id: NeedId,
    pub fetch: Fetch,
    pub attempts: u32,
    /// How long it has been failing while other fetches worked.
    pub failing: Duration,
    pub event_id: String,
    pub event_type: String,
    pub created: Option<Time>,
    pub received_at: Time,
}

impl Need {
    pub(super) fn read(row: &Row) -> Result<Self> {
        // Where damage has taken its event, the fetch goes on, and its delivery becomes a dead letter.
        let of_event = |name| row.get::<Option<String>>(name).map(Option::unwrap_or_default);
        Ok(Self {
            id: NeedId::read(row)?,
            fetch: Fetch {
                source: row.get("source")?,
                livemode: row.get("livemode")?,
                context: row.get("context")?,
                url: row.get("url")?,
            },
            attempts: row.get("attempts")?,
            failing: row.get("failing_ms")?,
            event_id: of_event("id")?,
            event_type: of_event("type")?,
            created: row.get("created")?,
            received_at: row.get::<Option<_>>("received_at")?.unwrap_or_default(),
        })
    }
}

/// A failed fetch, and when to try it again.
#[derive(Clone, Debug)]
pub struct Delay {
    pub wait: Duration,
    /// What to add to the time spent failing while other fetches worked.
    pub failing: Duration,
    pub error: String,
}

/// A moment in the store's own order, which does not depend on the replicas' clocks agreeing.
#[derive(Clone, Copy)]
pub struct Cutoff {
    pub(super) place: i64,
    pub(super) due_by: Tick,
}

#[derive(Clone)]
pub struct NeedsQuery {
    pub source: String,
    pub livemode: bool,
    pub queue: FetchQueue,
    /// The least context to consider.
    pub from_context: String,
    /// Fetches that are under way.
    pub skip: Vec<Fetch>,
    pub limit: usize,
}
