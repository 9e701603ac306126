//! Running a transaction on SQLite or PostgreSQL.

mod arguments;
mod clock;
mod format;
mod operation;
#[cfg(feature = "postgres")]
mod postgres;
mod row;
mod session;
mod sqlite;
mod statement;

use anyhow::Result;

pub(super) use arguments::args;
pub use arguments::{Arguments, Value, each};
pub use clock::{Clock, Tick};
pub use format::{NeedsUpgrade, Upgrade};
pub use operation::{Committed, Operation};
pub use row::{Cell, FromCell, Row};
pub use session::{Lock, Session};
pub use sqlite::{Damaged, InUse, Verification, verify};
pub(super) use statement::statements;
pub use statement::{Dialect, Statement};

use super::limits::Limits;
use crate::base::Fault;
use crate::config::{StoreKind, StoreSettings};
use operation::{Durability, ReportKind};

pub struct Engine {
    database: Database,
    pub clock: Clock,
    pub limits: Limits,
    /// Names this process among those that share the store.
    pub replica: String,
}

enum Database {
    Sqlite(sqlite::Sqlite),
    #[cfg(feature = "postgres")]
    Postgres(postgres::Postgres),
}

impl Engine {
    pub async fn open(settings: &StoreSettings, upgrade: Upgrade, limits: Limits) -> Result<Self> {
        let (replica, clock) = (format!("thinbridge-{:016x}", fastrand::u64(..)), Clock::new());
        let database = match settings.kind {
            StoreKind::Sqlite => {
                Database::Sqlite(sqlite::Sqlite::open(&settings.path, upgrade, limits, &clock)?)
            }
            #[cfg(feature = "postgres")]
            StoreKind::Postgres => Database::Postgres(
                postgres::Postgres::open(settings, &replica, upgrade, clock.clone()).await?,
            ),
            #[cfg(not(feature = "postgres"))]
            StoreKind::Postgres => {
                let advice = "Build it with the `postgres` feature.";
                return Err(Fault::new("this thinbridge has no PostgreSQL support", advice).into());
            }
        };
        Ok(Self { database, clock, limits, replica })
    }

    pub fn sqlite(&self) -> Option<&sqlite::Sqlite> {
        match &self.database {
            Database::Sqlite(sqlite) => Some(sqlite),
            #[cfg(feature = "postgres")]
            Database::Postgres(_) => None,
        }
    }

    /// Whether other processes add and take work.
    pub fn is_shared(&self) -> bool {
        self.sqlite().is_none()
    }

    /// Has new connections use the login that these settings have, and their TLS files as they are now.
    #[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
    pub async fn renew(&self, settings: &StoreSettings) -> Result<(), Fault> {
        match &self.database {
            Database::Sqlite(_) => Ok(()),
            #[cfg(feature = "postgres")]
            Database::Postgres(postgres) => postgres.hosts.renew(settings.postgres_url()?).await,
        }
    }

    /// For the pipeline, whose operations are short. What it wrote is on disk when this returns.
    pub async fn write<T: Send + 'static>(&self, operation: impl Operation<T>) -> Result<T> {
        self.commit(operation).await?.durable().await
    }

    /// The same in two steps, for a caller with something to do before the disk has it.
    pub async fn commit<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
    ) -> Result<Committed<T>> {
        self.run(operation, Durability::Required).await
    }

    /// For short reads, and for writes whose loss in a power cut would only repeat some work.
    pub async fn quick<T: Send + 'static>(&self, operation: impl Operation<T>) -> Result<T> {
        Ok(self.run(operation, Durability::Eventual).await?.value)
    }

    /// For reports, which must not hold up the pipeline.
    pub async fn read<T: Send + 'static>(&self, operation: impl Operation<T>) -> Result<T> {
        self.report(operation, ReportKind::Short).await
    }

    /// For reports that may scan all of history.
    pub async fn search<T: Send + 'static>(&self, operation: impl Operation<T>) -> Result<T> {
        self.report(operation, ReportKind::Search).await
    }

    async fn report<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
        kind: ReportKind,
    ) -> Result<T> {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.report(operation, kind).await,
            #[cfg(feature = "postgres")]
            Database::Postgres(postgres) => postgres.report(operation, kind).await,
        }
    }

    async fn run<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
        durability: Durability,
    ) -> Result<Committed<T>> {
        match &self.database {
            Database::Sqlite(sqlite) => sqlite.write(operation, durability).await,
            #[cfg(feature = "postgres")]
            Database::Postgres(postgres) => {
                Ok(Committed { value: postgres.run(operation, durability).await?, synced: None })
            }
        }
    }
}
