//! PostgreSQL, shared by replicas. Nothing outlives a transaction, neither a setting, a lock nor a
//! prepared statement, so a pooler in transaction mode may stand in between.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use deadpool_postgres::{Object, PoolError};
use tokio::runtime::Handle;
use tokio::sync::{OnceCell, Semaphore};
use tokio_postgres::error::SqlState;

use super::postgres_connect::Hosts;
use super::postgres_session::{SizeCache, Transaction};
use super::{Durability, Job, Session, Upgrade, migrations_after, postgres_tls};
use crate::base::{Fault, root_cause};
use crate::config::StoreSettings;

/// Each leads from the format with its index to the next. A released one never changes.
const MIGRATIONS: &[&str] = &[include_str!("postgres_1.sql"), include_str!("postgres_2.sql")];
/// Past the server's own `statement_timeout`, so this only ends a wait that the server would not.
const TIMEOUT: Duration = Duration::from_secs(12);
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(3600);
const MIGRATION_PAUSE: Duration = Duration::from_secs(5);
/// These leave some of the pool to intake, however many targets are busy.
const REPORTS_AT_ONCE: usize = 2;
const QUICK_JOBS_AT_ONCE: usize = 4;

pub struct Postgres {
    pub hosts: Arc<Hosts>,
    replica: String,
    upgrade: Upgrade,
    size: SizeCache,
    migrated: OnceCell<()>,
    reports: Semaphore,
    quick_jobs: Semaphore,
}

/// The database cannot be used now, which may pass.
#[derive(Debug, thiserror::Error)]
pub enum Away {
    #[error("cannot reach PostgreSQL: {0}")]
    Unreachable(String),
    #[error("no secure connection")]
    Untrusted,
    #[error("PostgreSQL gave no answer in time: it is cut off, or waits for a synchronous standby")]
    Silent,
    #[error("PostgreSQL is read-only: it is a standby, or set to take no writes")]
    ReadOnly,
    #[error("another PostgreSQL session, such as a backup, has the tables locked")]
    Locked,
}

impl Postgres {
    pub async fn open(settings: &StoreSettings, replica: &str, upgrade: Upgrade) -> Result<Self> {
        let postgres = Self {
            hosts: Arc::new(Hosts::new(settings)?),
            replica: replica.to_owned(),
            upgrade,
            size: SizeCache::default(),
            migrated: OnceCell::new(),
            reports: Semaphore::new(REPORTS_AT_ONCE),
            quick_jobs: Semaphore::new(QUICK_JOBS_AT_ONCE),
        };
        match postgres.migrate().await {
            // Then the first transaction after its return migrates.
            Err(error) if error.is::<Away>() => Ok(postgres),
            migrated => migrated.context("cannot open the PostgreSQL store").and(Ok(postgres)),
        }
    }

    pub(super) async fn run<T: Send + 'static>(
        &self,
        job: impl Job<T>,
        durability: Durability,
    ) -> Result<T> {
        self.migrate().await?;
        let _turn = match durability {
            Durability::Required => None,
            Durability::Eventual => Some(self.quick_jobs.acquire().await?),
        };
        self.transact(durability, TIMEOUT, move |transaction| job(transaction)).await
    }

    pub async fn run_report<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        self.migrate().await?;
        let _turn = self.reports.acquire().await?;
        self.transact(Durability::Eventual, TIMEOUT, move |transaction| job(transaction)).await
    }

    async fn migrate(&self) -> Result<()> {
        let migrate = async || {
            let format = self.transact(Durability::Eventual, TIMEOUT, format).await?;
            if migrations_after(format, MIGRATIONS, self.upgrade)?.next().is_none() {
                return Ok(());
            }
            loop {
                match self.transact(Durability::Required, MIGRATION_TIMEOUT, migrate).await {
                    Err(error) if matches!(error.downcast_ref(), Some(Away::Locked)) => {
                        tracing::warn!(cause = %error, "waiting to migrate the store");
                        tokio::time::sleep(MIGRATION_PAUSE).await;
                    }
                    done => return done,
                }
            }
        };
        self.migrated.get_or_try_init(migrate).await.copied()
    }

    /// The two short timeouts free the locks of a replica that froze in a transaction. The
    /// planner's statistics always lag behind a queue, so it is kept to lookups in the indexes.
    fn begin(&self, durability: Durability) -> String {
        let commit = match durability {
            Durability::Eventual => "SET LOCAL synchronous_commit = off",
            Durability::Required => {
                "SELECT set_config('synchronous_commit', 'on', true)
                 WHERE current_setting('synchronous_commit') = 'off'"
            }
        };
        format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SET LOCAL search_path = thinbridge;
             SET LOCAL application_name = '{}';
             SET LOCAL idle_in_transaction_session_timeout = '3s';
             SET LOCAL tcp_user_timeout = '5s';
             SET LOCAL statement_timeout = '10s';
             SET LOCAL enable_seqscan = off;
             SET LOCAL enable_bitmapscan = off;
             SET LOCAL enable_hashjoin = off;
             SET LOCAL enable_mergejoin = off;
             SET LOCAL jit = off;
             {commit}",
            self.replica
        )
    }

    async fn transact<T: Send + 'static>(
        &self,
        durability: Durability,
        timeout: Duration,
        job: impl Fn(&mut Transaction) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let client = self.hosts.connect().await.map_err(|e| refused_connection(e, &self.hosts))?;
        let (begin, hosts, size) = (self.begin(durability), self.hosts.clone(), self.size.clone());
        // Jobs are plain blocking code, for SQLite's sake. A thread of its own also lets a
        // transaction end properly when its caller gives up.
        tokio::task::spawn_blocking(move || {
            let attempt = |begin: String| {
                let mut transaction = Transaction::new(&client, timeout, &size);
                transaction.script(begin);
                let result = job(&mut transaction)?;
                transaction.script("COMMIT");
                transaction.flush().and(Ok(result))
            };
            let mut result = attempt(begin.clone());
            if result.as_ref().is_err_and(|e| code(e) == Some(&SqlState::T_R_DEADLOCK_DETECTED)) {
                result = attempt(format!("ROLLBACK; {begin}"));
            }
            result.map_err(|error| {
                // Closing is the one rollback that needs no answer.
                let client = Object::take(client);
                if let Some(Away::Silent) = error.downcast_ref() {
                    Handle::current().spawn(async move { hosts.cancel(&client).await });
                }
                explain(error)
            })
        })
        .await?
    }
}

/// The store's format, which is 0 before it is made.
fn format(transaction: &mut Transaction) -> Result<i64> {
    let db: &mut dyn Session = transaction;
    let exists =
        "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('thinbridge', 'migrations')";
    if db.one(exists, &[], |_| ())?.is_none() {
        return Ok(0);
    }
    Ok(db.one("SELECT max(version) FROM migrations", &[], |row| row.int())?.unwrap_or_default())
}

fn migrate(transaction: &mut Transaction) -> Result<()> {
    transaction.script("SET LOCAL statement_timeout = 0; SET LOCAL enable_seqscan = on");
    // Replicas that start together take turns here. Even `IF NOT EXISTS` needs the right to
    // create, which a user whose schema was made for it may lack.
    transaction.script(
        "SELECT pg_advisory_xact_lock(1953000814, 0);
         DO $$ BEGIN
             IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'thinbridge') THEN
                 CREATE SCHEMA thinbridge;
             END IF;
         END $$;
         CREATE TABLE IF NOT EXISTS thinbridge.migrations (version BIGINT PRIMARY KEY)",
    );
    for (version, sql) in migrations_after(format(transaction)?, MIGRATIONS, Upgrade::Allowed)? {
        // While this waits for a lock, so does every running replica.
        transaction.script("SET LOCAL lock_timeout = '2s'");
        transaction.script(format!("{sql}; INSERT INTO migrations VALUES ({version})"));
    }
    Ok(())
}

fn refused_connection(error: PoolError, hosts: &Hosts) -> anyhow::Error {
    let PoolError::Backend(error) = error else {
        return Away::Unreachable("no connection in time".into()).into();
    };
    // The gateway stays up, since the fix may be a new certificate on the server.
    if let Some(fault) = postgres_tls::explain(&error) {
        return anyhow::Error::new(fault).context(Away::Untrusted);
    }
    // These classes are a wrong user or password, and a wrong database.
    let is_set_up =
        |code: &SqlState| ["28", "3D"].iter().any(|class| code.code().starts_with(class));
    if error.code().is_some_and(is_set_up) {
        return Fault::new(describe(&error), "Correct `store.url`.").into();
    }
    let mut cause = describe(&error);
    if hosts.is_direct && postgres_tls::is_about_tls(&error) {
        cause +=
            ", during the TLS handshake (`sslnegotiation=direct` needs PostgreSQL 17 or later)";
    }
    Away::Unreachable(cause).into()
}

fn explain(error: anyhow::Error) -> anyhow::Error {
    match error.downcast_ref::<tokio_postgres::Error>() {
        _ if code(&error) == Some(&SqlState::READ_ONLY_SQL_TRANSACTION) => Away::ReadOnly.into(),
        _ if code(&error) == Some(&SqlState::LOCK_NOT_AVAILABLE) => Away::Locked.into(),
        Some(error) if error.code() == Some(&SqlState::INSUFFICIENT_PRIVILEGE) => {
            let advice = "Make this user the owner of the schema `thinbridge` and its tables, or let it create them.";
            Fault::new(format!("PostgreSQL: {}", describe(error)), advice).into()
        }
        Some(error) if error.is_closed() => Away::Unreachable(describe(error)).into(),
        Some(error) => anyhow!("PostgreSQL: {}", describe(error)),
        None => error,
    }
}

/// Leaves out the server's detail, which can quote a row.
fn describe(error: &tokio_postgres::Error) -> String {
    error.as_db_error().map_or_else(|| root_cause(error), |error| error.message().to_owned())
}

fn code(error: &anyhow::Error) -> Option<&SqlState> {
    error.downcast_ref::<tokio_postgres::Error>()?.code()
}
