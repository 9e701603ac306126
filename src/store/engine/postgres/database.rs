//! Running each operation as a transaction on a pooled connection.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use deadpool_postgres::Object;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::sync::{OnceCell, OwnedSemaphorePermit, Semaphore};
use tokio_postgres::error::SqlState;
use tokio_util::sync::CancellationToken;

use super::errors::{Away, code, explain, refused_connection};
use super::migration::{self, MIGRATIONS};
use super::session::{Opening, SizeCache, Terms, Transaction};
use crate::base::postgres::Hosts;
use crate::config::StoreSettings;
use crate::store::engine::clock::Clock;
use crate::store::engine::format::{Upgrade, migrations_after};
use crate::store::engine::operation::{Durability, Operation, ReportKind};

/// Past the server's own `statement_timeout`, so this only ends a wait that the server would not.
const TIMEOUT: Duration = Duration::from_secs(12);
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(3600);
const MIGRATION_PAUSE: Duration = Duration::from_secs(5);
/// With one report of each kind, this leaves some of the pool to intake, however many targets are busy.
const QUICK_OPERATIONS_AT_ONCE: usize = 4;

pub struct Postgres {
    pub hosts: Arc<Hosts>,
    /// The thread that serves the connections, so that no busy stage holds up another's.
    io: Option<Runtime>,
    replica: Arc<str>,
    upgrade: Upgrade,
    clock: Clock,
    size: SizeCache,
    migrated: OnceCell<()>,
    reports: [Arc<Semaphore>; 2],
    quick_operations: Arc<Semaphore>,
}

impl Postgres {
    pub async fn open(
        settings: &StoreSettings,
        replica: &str,
        upgrade: Upgrade,
        clock: Clock,
    ) -> Result<Self> {
        let hosts = Arc::new(Hosts::new(settings.postgres_url()?)?);
        let mut io = Builder::new_multi_thread();
        let postgres = Self {
            hosts,
            io: Some(io.worker_threads(1).thread_name("store").enable_all().build()?),
            replica: replica.into(),
            upgrade,
            clock,
            size: SizeCache::default(),
            migrated: OnceCell::new(),
            reports: [1, 1].map(Semaphore::new).map(Arc::new),
            quick_operations: Arc::new(Semaphore::new(QUICK_OPERATIONS_AT_ONCE)),
        };
        match postgres.migrate().await {
            // Then the first transaction after its return migrates.
            Err(error) if error.is::<Away>() => Ok(postgres),
            migrated => migrated.context("cannot open the PostgreSQL store").and(Ok(postgres)),
        }
    }

    pub async fn run<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
        durability: Durability,
    ) -> Result<T> {
        self.migrate().await?;
        let turn = match durability {
            Durability::Required => None,
            Durability::Eventual => Some(self.quick_operations.clone().acquire_owned().await?),
        };
        self.transact(self.terms(durability), turn, move |transaction| operation(transaction)).await
    }

    pub async fn report<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
        kind: ReportKind,
    ) -> Result<T> {
        self.migrate().await?;
        let turn = self.reports[kind as usize].clone().acquire_owned().await?;
        let terms = self.terms(Durability::Eventual);
        let _caller =
            matches!(kind, ReportKind::Search).then(|| terms.abandoned.clone().drop_guard());
        self.transact(terms, Some(turn), move |transaction| operation(transaction)).await
    }

    fn terms(&self, durability: Durability) -> Terms {
        let (replica, format) = (self.replica.clone(), MIGRATIONS.len());
        Terms {
            opening: Opening::Prepared { replica, durability, format },
            timeout: TIMEOUT,
            abandoned: CancellationToken::new(),
            size: self.size.clone(),
        }
    }

    async fn migrate(&self) -> Result<()> {
        let plain = |timeout| Terms {
            opening: Opening::Plain,
            timeout,
            ..self.terms(Durability::Required)
        };
        let migrate = async || {
            let format = self.transact(plain(TIMEOUT), None, migration::format).await?;
            let mut is_behind =
                migrations_after(format, MIGRATIONS, self.upgrade)?.next().is_some();
            while is_behind {
                match self.transact(plain(MIGRATION_TIMEOUT), None, migration::migrate).await {
                    Err(error) if matches!(error.downcast_ref(), Some(Away::Locked)) => {
                        tracing::warn!(cause = %error, "waiting to migrate the store");
                        tokio::time::sleep(MIGRATION_PAUSE).await;
                    }
                    done => is_behind = done.and(Ok(false))?,
                }
            }
            self.clock.set(self.transact(plain(TIMEOUT), None, migration::clock).await?);
            Ok(())
        };
        self.migrated.get_or_try_init(migrate).await.copied()
    }

    /// `turn` is held until the transaction has ended, even if the caller has gone away by then.
    async fn transact<T: Send + 'static>(
        &self,
        terms: Terms,
        turn: Option<OwnedSemaphorePermit>,
        operation: impl Fn(&mut Transaction) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (hosts, io) = (self.hosts.clone(), self.io.as_ref().context("the store is closed")?);
        let client = hosts.connect(io.handle()).await.map_err(|e| refused_connection(e, &hosts))?;
        // Operations are plain blocking code, for SQLite's sake. A thread of its own also lets a
        // transaction end properly when its caller gives up.
        io.spawn_blocking(move || {
            let attempt = || {
                let mut transaction = Transaction::new(&client, &terms);
                operation(&mut transaction).and_then(|result| transaction.commit().and(Ok(result)))
            };
            let mut result = attempt();
            if result.as_ref().is_err_and(|e| code(e) == Some(&SqlState::T_R_DEADLOCK_DETECTED)) {
                result = Transaction::new(&client, &terms).roll_back().and_then(|()| attempt());
            }
            result.map_err(|error| {
                // Closing is the one rollback that needs no answer.
                let client = Object::take(client);
                if let Some(Away::Silent) = error.downcast_ref() {
                    Handle::current().spawn(async move {
                        hosts.cancel(&client).await;
                        drop(turn);
                    });
                }
                explain(error)
            })
        })
        .await?
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.io.take().into_iter().for_each(Runtime::shutdown_background);
    }
}
