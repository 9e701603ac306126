//! Where events and their deliveries are kept.
//!
//! Each stage is given the handle that it needs. A handle is a folder, with its statements in a
//! `.sql` file. Below the handles, `deliveries` has what they share, and `engine` runs transactions
//! on SQLite or PostgreSQL. What a call wrote is on disk when it returns, unless it says otherwise.

mod actions;
mod damage;
mod deliveries;
mod engine;
mod fetches;
mod history;
mod horizon;
mod inbox;
mod jobs;
mod leases;
mod limits;
mod names;
mod notices;
mod pauses;
mod queues;
#[cfg(test)]
mod tests;
mod upkeep;

use std::sync::Arc;

use anyhow::Result;

pub use actions::{
    Action, Actions, Actor, AuditEntry, Change, Move, OverLimit, Replay, Routed, Scope, Tally,
};
pub use deliveries::{
    Attempt, Deliveries, Delivery, DeliveryId, FetchQueue, KeyHash, NeedId, Occurrence, Queue,
    Read, Settlement, ShardId, State, StoredPart, TimelineEntry,
};
pub use engine::{Damaged, InUse, NeedsUpgrade, Tick, Verification, verify};
pub use fetches::{Cutoff, Delay, Fetch, Fetches, Front, FrontQuery, Look, Need, Stamp, Subqueue};
pub use history::{
    Backlog, Content, DeliveryRecord, EventRecord, Filter, Hindrance, History, Minute, Page,
    Selected, Totals, Unaddressed,
};
pub use inbox::{Admission, Arrival, Inbox, Origin, Progress, StoreIsFull};
pub use jobs::{Bookmark, JobRecord, JobState, JobType, Jobs};
pub use leases::{CLAIM_RENEWED_EVERY, CLAIM_TRUSTED_FOR, Grant, Leases};
pub use names::{EventRef, Seq, SourceMode, Target};
pub use notices::{Notice, Notices};
pub use pauses::{Pause, Pauses};
pub use queues::{
    Decided, Decision, FailingFetch, Held, Holdup, LobbyCursor, Outage, Precedent, Queues, Room,
    Taken, Undecided, Visit, Work,
};
pub use upkeep::{Floors, Sweep, Upkeep};

use crate::config::StoreSettings;
use damage::Halt;
use deliveries::Fresh;
use engine::{Engine, Upgrade};
use limits::Limits;

#[derive(Clone)]
pub struct Store {
    pub inbox: Inbox,
    pub queues: Queues,
    pub fetches: Fetches,
    pub history: History,
    pub actions: Actions,
    pub jobs: Jobs,
    pub pauses: Pauses,
    pub notices: Notices,
    pub leases: Leases,
    pub upkeep: Upkeep,
}

impl Store {
    /// Makes the store if it is missing, and migrates it if it is in an older format.
    pub async fn open(settings: &StoreSettings) -> Result<Self> {
        Self::open_with(settings, Upgrade::Allowed, Limits::default()).await
    }

    /// Fails with [`NeedsUpgrade`] instead of migrating, which would stop older gateways.
    pub async fn open_to_check(settings: &StoreSettings) -> Result<Self> {
        Self::open_with(settings, Upgrade::Refused, Limits::default()).await
    }

    async fn open_with(settings: &StoreSettings, upgrade: Upgrade, limits: Limits) -> Result<Self> {
        let engine = Arc::new(Engine::open(settings, upgrade, limits).await?);
        let (halt, fresh) = (Halt::new(engine.clone()), Fresh::default());
        let max_size = settings.max_size.map(|size| size.0);
        let inbox = Inbox::new(engine.clone(), halt.clone(), fresh.clone(), max_size);
        Ok(Self {
            queues: Queues::new(engine.clone(), halt.clone(), fresh),
            fetches: Fetches::new(engine.clone(), halt.clone()),
            history: History::new(engine.clone()),
            actions: Actions::new(engine.clone()),
            jobs: Jobs::new(engine.clone()),
            pauses: Pauses::new(engine.clone()),
            notices: Notices::new(engine.clone()),
            leases: Leases::new(engine.clone()),
            upkeep: Upkeep::new(engine, halt, inbox.clone()),
            inbox,
        })
    }
}
