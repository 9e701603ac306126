//! Running a transaction on SQLite or PostgreSQL.

#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "postgres")]
mod postgres_connect;
#[cfg(feature = "postgres")]
mod postgres_session;
#[cfg(feature = "postgres")]
mod postgres_tls;
mod session;
mod sqlite;
mod sqlite_damage;
mod sqlite_file;
mod sqlite_mark;
mod sqlite_recent;
mod sqlite_scrub;
mod sqlite_session;
mod sqlite_sync;
mod sqlite_verify;

use anyhow::{Context, Result};
use tokio::sync::oneshot;

pub(super) use session::params;
pub use session::{Lock, Param, Row, Session, Statement, each, list};
pub use sqlite_damage::Damaged;
pub use sqlite_file::InUse;
pub(super) use sqlite_mark::LOST_AFTER;
pub use sqlite_verify::{Verification, verify};

use crate::base::Fault;
use crate::config::{StoreKind, StoreSettings};

/// The body of a transaction. It may be run again after a rollback, so it changes nothing else.
pub trait Job<T>: Fn(&mut dyn Session) -> Result<T> + Send + 'static {}

impl<T, F: Fn(&mut dyn Session) -> Result<T> + Send + 'static> Job<T> for F {}

/// Whether anyone waits for a commit to reach the disk.
#[derive(Clone, Copy, PartialEq)]
enum Durability {
    Required,
    /// It gets there within a second or so.
    Eventual,
}

/// The result of a transaction that others can see, and that may not be on disk yet.
#[must_use = "a commit promises nothing until it is durable"]
pub struct Committed<T> {
    value: T,
    synced: Option<oneshot::Receiver<()>>,
}

impl<T> Committed<T> {
    pub fn peek(&self) -> &T {
        &self.value
    }

    pub async fn durable(self) -> Result<T> {
        if let Some(synced) = self.synced {
            synced.await.ok().context("the store could not be synced to its disk")?;
        }
        Ok(self.value)
    }
}

/// Whether a store in an older format may be migrated.
#[derive(Clone, Copy, PartialEq)]
pub enum Upgrade {
    Allowed,
    Refused,
}

#[derive(Debug, thiserror::Error)]
#[error("in format {0}, which `run` will migrate. Older versions cannot use it after that")]
pub struct NeedsUpgrade(i64);

pub enum Engine {
    Sqlite(sqlite::Sqlite),
    #[cfg(feature = "postgres")]
    Postgres(postgres::Postgres),
}

impl Engine {
    #[cfg_attr(not(feature = "postgres"), allow(unused_variables))]
    pub async fn open(settings: &StoreSettings, replica: &str, upgrade: Upgrade) -> Result<Self> {
        match settings.kind {
            StoreKind::Sqlite => sqlite::Sqlite::open(&settings.path, upgrade).map(Self::Sqlite),
            #[cfg(feature = "postgres")]
            StoreKind::Postgres => {
                postgres::Postgres::open(settings, replica, upgrade).await.map(Self::Postgres)
            }
            #[cfg(not(feature = "postgres"))]
            StoreKind::Postgres => {
                let advice = "Build it with the `postgres` feature.";
                Err(Fault::new("this thinbridge has no PostgreSQL support", advice).into())
            }
        }
    }

    pub fn sqlite(&self) -> Option<&sqlite::Sqlite> {
        match self {
            Self::Sqlite(sqlite) => Some(sqlite),
            #[cfg(feature = "postgres")]
            Self::Postgres(_) => None,
        }
    }

    pub fn is_shared(&self) -> bool {
        self.sqlite().is_none()
    }

    /// For the pipeline, whose jobs are short. What the job wrote is on disk when this returns.
    pub async fn write<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        self.commit(job).await?.durable().await
    }

    /// The same in two steps, for a caller with something to do before the disk has it.
    pub async fn commit<T: Send + 'static>(&self, job: impl Job<T>) -> Result<Committed<T>> {
        self.run(job, Durability::Required).await
    }

    /// For short reads, and for writes whose loss in a power cut would only repeat some work.
    pub async fn quick<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        Ok(self.run(job, Durability::Eventual).await?.value)
    }

    /// For reports, which may scan a great deal and must not hold up the pipeline.
    pub async fn read<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        match self {
            Self::Sqlite(sqlite) => sqlite.read(job).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(postgres) => postgres.run_report(job).await,
        }
    }

    async fn run<T: Send + 'static>(
        &self,
        job: impl Job<T>,
        durability: Durability,
    ) -> Result<Committed<T>> {
        match self {
            Self::Sqlite(sqlite) => sqlite.write(job, durability).await,
            #[cfg(feature = "postgres")]
            Self::Postgres(postgres) => {
                Ok(Committed { value: postgres.run(job, durability).await?, synced: None })
            }
        }
    }
}

/// The migrations that a store in format `version` still needs, each with the format it leads to.
fn migrations_after(
    version: i64,
    all: &'static [&'static str],
    upgrade: Upgrade,
) -> Result<impl Iterator<Item = (i64, &'static str)>> {
    let rest = usize::try_from(version).ok().and_then(|done| all.get(done..)).ok_or_else(|| {
        let known = all.len();
        Fault::new(
            format!(
                "it was written by a newer thinbridge: its format is {version}, \
                 and this version reads up to {known}"
            ),
            "Run the newer version, or restore a backup from before the upgrade.",
        )
    })?;
    if upgrade == Upgrade::Refused && version > 0 && !rest.is_empty() {
        return Err(NeedsUpgrade(version).into());
    }
    Ok((version + 1..).zip(rest.iter().copied()))
}
