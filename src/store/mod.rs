//! Where events and their deliveries are kept.
//!
//! The logic is written once, in SQL that SQLite and PostgreSQL both read, with one file for each
//! part of the pipeline that it serves. `engine` holds the little that differs. Every call is one
//! transaction, and what it wrote is on disk when it returns.

mod backlog;
mod engine;
mod history;
mod inbox;
mod needs;
mod queue;
mod record;
mod recovery;
mod replicas;
mod retention;
#[cfg(test)]
mod tests;

use std::fmt;

use anyhow::Result;

pub use backlog::Backlog;
pub use engine::InUse;
pub use history::{Deliveries, Filter, Page};
pub use inbox::{Admission, Arrival, Origin};
pub use needs::{Fetch, Line, Need, NeedId, NeedsQuery};
pub use queue::{Delay, Delivery, DeliveryId, Settlement};
pub use record::{Content, DeliveryRecord, EventRecord, State};
pub use recovery::{Scope, Tally};
pub use retention::Sweep;

use crate::config::StoreSettings;
use crate::rules::Route;
use engine::Engine;

/// An event's position in the order of arrival.
pub type Seq = i64;

pub struct Store {
    engine: Engine,
    max_size: Option<u64>,
    /// Names this process among those that share the store.
    pub replica: String,
}

impl Store {
    pub async fn open(settings: &StoreSettings) -> Result<Self> {
        let replica = format!("thinbridge-{:016x}", fastrand::u64(..));
        Ok(Self {
            engine: Engine::open(settings, &replica).await?,
            max_size: settings.max_size.map(|size| size.0),
            replica,
        })
    }

    /// Whether a bug has ended the thread that writes, which only a restart mends.
    pub fn has_died(&self) -> bool {
        self.engine.has_died()
    }

    /// Checks that the store answers.
    pub async fn ping(&self) -> Result<()> {
        self.engine.write(|db| db.all("SELECT 1", &[], |_| ()).map(drop)).await
    }
}

/// A sink's topic, exchange or bus. A sink with one place to write has an empty name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Target {
    pub sink: String,
    pub name: String,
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
