//! Where events and their deliveries are kept.
//!
//! The logic is written once, in SQL that SQLite and PostgreSQL both read, with one file for each
//! part of the pipeline that it serves. `engine` holds the little that differs. Every call is one
//! transaction, and what it wrote is on disk when it returns, unless it says otherwise.

mod activity;
mod audit;
mod backlog;
mod damage;
mod engine;
mod erasure;
mod handles;
mod history;
mod inbox;
mod needs;
mod queue;
mod record;
mod recovery;
mod replay;
mod replicas;
mod retention;
mod stage;
mod targets;
#[cfg(test)]
mod tests;
mod timeline;

use std::fmt;

use anyhow::Result;

pub use activity::{Minute, Totals};
pub use audit::{Action, Actor, AuditEntry};
pub use backlog::{Backlog, Progress};
use engine::Upgrade;
pub use engine::{Damaged, InUse, NeedsUpgrade, Verification, verify};
pub use handles::{Actions, Fetches, History, Inbox, Leases, Queues, Store, Upkeep, Work};
pub use history::{Deliveries, Filter, Page};
pub use inbox::{Admission, Arrival, Origin};
pub use needs::{Cutoff, Delay, Fetch, FetchQueue, Need, NeedId, NeedsQuery};
pub use queue::{
    Attempt, Decision, Delivery, DeliveryId, Held, KeyHash, Queue, Room, Settlement, ShardId,
    Taken, Undecided, Visit,
};
pub use record::{Content, DeliveryRecord, EventRecord, State};
pub use recovery::{Change, Scope, Tally};
pub use replay::{Move, Routed};
pub use replicas::{CLAIM_RENEWED_EVERY, CLAIM_TRUSTED_FOR};
pub use retention::Sweep;
pub use timeline::{Occurrence, TimelineEntry};

use crate::base::{Fault, Time, digest};
use crate::config::StoreSettings;
use crate::rules::Route;
use engine::{Engine, Row, Session, list};

/// An event's position in the order of arrival.
pub type Seq = i64;

/// Names one stored event from one transaction to the next. Its position alone would not: after a
/// failover, that may be another event's.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct EventRef {
    pub seq: Seq,
    pub source: String,
    pub id: String,
}

impl EventRef {
    fn read(row: &mut Row) -> Self {
        Self { seq: row.int(), source: row.string(), id: row.string() }
    }
}

/// The events at these positions.
fn identify(db: &mut dyn Session, seqs: impl IntoIterator<Item = Seq>) -> Result<Vec<EventRef>> {
    let sql =
        format!("SELECT seq, source, id FROM events WHERE seq IN ({}) ORDER BY seq", list(seqs));
    db.all(sql, &[], EventRef::read)
}

struct Core {
    engine: Engine,
    max_size: Option<u64>,
    halt: damage::Halt,
    /// Names this process among those that share the store.
    pub replica: String,
}

impl Core {
    /// Makes the store if it is missing, and migrates it if it is in an older format.
    pub async fn open(settings: &StoreSettings) -> Result<Self> {
        Self::open_with(settings, Upgrade::Allowed).await
    }

    /// Fails with [`NeedsUpgrade`] instead of migrating, which would stop older gateways.
    pub async fn open_to_check(settings: &StoreSettings) -> Result<Self> {
        Self::open_with(settings, Upgrade::Refused).await
    }

    async fn open_with(settings: &StoreSettings, upgrade: Upgrade) -> Result<Self> {
        let replica = format!("thinbridge-{:016x}", fastrand::u64(..));
        Ok(Self {
            engine: Engine::open(settings, &replica, upgrade).await?,
            max_size: settings.max_size.map(|size| size.0),
            halt: damage::Halt::default(),
            replica,
        })
    }

    /// Whether a bug or a failed sync has ended one of its threads, which only a restart fixes.
    pub fn has_died(&self) -> bool {
        self.engine.sqlite().is_some_and(|sqlite| sqlite.has_died())
    }

    /// Has new connections use the login that these settings have, and their TLS files as they are now.
    #[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
    pub async fn renew(&self, settings: &StoreSettings) -> Result<(), Fault> {
        match &self.engine {
            Engine::Sqlite(_) => Ok(()),
            #[cfg(feature = "postgres")]
            Engine::Postgres(postgres) => postgres.hosts.renew(settings).await,
        }
    }

    /// Checks that a write works.
    pub async fn ping(&self) -> Result<()> {
        self.set_cursor("write check", Time::now()).await
    }
}

/// A sink's topic, exchange or bus. A sink with one place to write has an empty name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Target {
    pub sink: String,
    pub name: String,
}

impl Target {
    fn digest(&self) -> i64 {
        digest(&self.to_string())
    }
}

impl From<&Route> for Target {
    fn from(route: &Route) -> Self {
        Self { sink: route.sink.clone(), name: route.target.clone() }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name.as_str() {
            "" => f.write_str(&self.sink),
            name => write!(f, "{}/{name}", self.sink),
        }
    }
}
