//! PostgreSQL, shared by replicas. Nothing outlives a transaction, neither a setting, a lock nor a
//! prepared statement, so a pooler in transaction mode may stand in between.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use deadpool_postgres::{Object, Pool, PoolError};
use futures_util::TryStreamExt;
use futures_util::future::try_join_all;
use tokio::runtime::Handle;
use tokio::sync::{OnceCell, Semaphore};
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};

use super::session::{Columns, Sql};
use super::{Job, Lock, Param, Row, Session, list, migrations_after, params, postgres_connect};
use crate::base::{Fault, lock, root_cause};
use crate::config::StoreSettings;

/// Each leads from the format with its index to the next. A released one never changes.
const MIGRATIONS: &[&str] = &[include_str!("postgres_1.sql")];
/// Past the server's own `statement_timeout`, so this only ends a wait on a dead network.
const TIMEOUT: Duration = Duration::from_secs(12);
/// Leaves most of the pool to the pipeline.
const REPORTS_AT_ONCE: usize = 2;
const SIZE_FRESHNESS: Duration = Duration::from_secs(2);

pub struct Postgres {
    pool: Pool,
    shared: Arc<Shared>,
    migrated: OnceCell<()>,
    reports: Semaphore,
}

struct Shared {
    begin: String,
    size: Mutex<Option<(Instant, u64)>>,
}

/// The database did not answer, which may pass.
#[derive(Debug, thiserror::Error)]
#[error("cannot reach PostgreSQL: {0}")]
struct Away(String);

impl Postgres {
    pub async fn open(settings: &StoreSettings, replica: &str) -> Result<Self> {
        // The two short timeouts free the locks of a replica that froze in a transaction. The
        // planner's statistics always lag behind a queue, so it is kept to the indexes.
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED;
             SET LOCAL search_path = thinbridge;
             SET LOCAL application_name = '{replica}';
             SET LOCAL idle_in_transaction_session_timeout = '3s';
             SET LOCAL tcp_user_timeout = '5s';
             SET LOCAL statement_timeout = '10s';
             SET LOCAL enable_seqscan = off;
             SET LOCAL enable_bitmapscan = off;
             SET LOCAL jit = off;
             SELECT set_config('synchronous_commit', 'on', true)
                 WHERE current_setting('synchronous_commit') = 'off'"
        );
        let postgres = Self {
            pool: postgres_connect::pool(settings)?,
            shared: Arc::new(Shared { begin, size: Mutex::default() }),
            migrated: OnceCell::new(),
            reports: Semaphore::new(REPORTS_AT_ONCE),
        };
        match postgres.migrate().await {
            // Then the first transaction after its return migrates.
            Err(error) if error.is::<Away>() => Ok(postgres),
            migrated => migrated.context("cannot open the PostgreSQL store").and(Ok(postgres)),
        }
    }

    pub async fn run<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        self.migrate().await?;
        self.transact(move |transaction| job(transaction)).await
    }

    pub async fn run_report<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        let _turn = self.reports.acquire().await?;
        self.run(job).await
    }

    async fn migrate(&self) -> Result<()> {
        self.migrated.get_or_try_init(|| self.transact(migrate)).await.copied()
    }

    async fn transact<T: Send + 'static>(
        &self,
        job: impl Fn(&mut Transaction) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let client = self.pool.get().await.map_err(refused_connection)?;
        let mut transaction =
            Transaction { client, shared: self.shared.clone(), runtime: Handle::current() };
        // Jobs are plain blocking code, for SQLite's sake. A thread of its own also lets a
        // transaction end properly when its caller gives up.
        tokio::task::spawn_blocking(move || {
            let mut result = transaction.attempt(&job);
            if result.as_ref().is_err_and(is_deadlock) && transaction.batch("ROLLBACK").is_ok() {
                result = transaction.attempt(&job);
            }
            if result.is_err() {
                // Closing is the one rollback that needs no answer.
                drop(Object::take(transaction.client));
            }
            result.map_err(|error| match error.downcast_ref::<tokio_postgres::Error>() {
                Some(error) => anyhow!("PostgreSQL: {}", describe(error)),
                None => error,
            })
        })
        .await?
    }
}

fn migrate(transaction: &mut Transaction) -> Result<()> {
    // Replicas that start together take turns here. Even `IF NOT EXISTS` needs the right to
    // create, which a user whose schema was made for it may lack.
    transaction.batch(
        "SELECT pg_advisory_xact_lock(1953000814, 0);
         DO $$ BEGIN
             IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'thinbridge') THEN
                 CREATE SCHEMA thinbridge;
             END IF;
         END $$;
         CREATE TABLE IF NOT EXISTS thinbridge.migrations (version BIGINT PRIMARY KEY)",
    )?;
    let db: &mut dyn Session = transaction;
    let version = db.one("SELECT max(version) FROM migrations", &[], |row| row.int())?;
    for (version, sql) in migrations_after(version.unwrap_or_default(), MIGRATIONS)? {
        transaction.batch(&format!("{sql}; INSERT INTO migrations VALUES ({version})"))?;
    }
    Ok(())
}

fn refused_connection(error: PoolError) -> anyhow::Error {
    let PoolError::Backend(error) = error else {
        return Away("no connection in time".into()).into();
    };
    // These classes are a wrong user or password, and a wrong database.
    let is_set_up =
        |code: &SqlState| ["28", "3D"].iter().any(|class| code.code().starts_with(class));
    if error.code().is_some_and(is_set_up) {
        return Fault::new(describe(&error), "Correct `store.url`.").into();
    }
    Away(describe(&error)).into()
}

/// Leaves out the server's detail, which can quote a row.
fn describe(error: &tokio_postgres::Error) -> String {
    error.as_db_error().map_or_else(|| root_cause(error), |error| error.message().to_owned())
}

fn is_deadlock(error: &anyhow::Error) -> bool {
    let code = error.downcast_ref::<tokio_postgres::Error>().and_then(|error| error.code());
    code == Some(&SqlState::T_R_DEADLOCK_DETECTED)
}

struct Transaction {
    client: Object,
    shared: Arc<Shared>,
    runtime: Handle,
}

impl Transaction {
    fn attempt<T>(&mut self, job: &impl Fn(&mut Self) -> Result<T>) -> Result<T> {
        self.batch(&self.shared.begin)?;
        let result = job(self)?;
        self.batch("COMMIT").and(Ok(result))
    }

    fn batch(&self, sql: &str) -> Result<()> {
        self.wait(self.client.batch_execute(sql))
    }

    fn wait<T>(
        &self,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let answer = self.runtime.block_on(async { tokio::time::timeout(TIMEOUT, request).await });
        Ok(answer.map_err(|_| Away("no answer in time".into()))??)
    }
}

fn typed<'a>(
    params: &'a [Param],
) -> impl ExactSizeIterator<Item = (Box<dyn ToSql + Sync + 'a>, Type)> {
    params.iter().map(|param| match param {
        Param::Int(number) => (Box::new(*number) as Box<dyn ToSql + Sync>, Type::INT8),
        // PostgreSQL's text cannot hold NUL, which an error message or a search might.
        Param::Text(Some(text)) if text.contains('\0') => {
            (Box::new(text.replace('\0', "?")) as _, Type::TEXT)
        }
        Param::Text(text) => (Box::new(text.as_deref()) as _, Type::TEXT),
    })
}

impl Session for Transaction {
    fn visit(
        &mut self,
        sql: Sql,
        params: &[Param],
        visit: &mut dyn FnMut(&mut Row) -> bool,
    ) -> Result<()> {
        self.wait(async {
            let mut rows = std::pin::pin!(self.client.query_typed_raw(&sql, typed(params)).await?);
            // Read to the end even when no more is wanted: a later error would undo the commit.
            let mut wanted = true;
            while let Some(row) = rows.try_next().await? {
                wanted = wanted && visit(&mut Row::new(&row));
            }
            Ok(())
        })
    }

    fn execute_each(&mut self, sql: Sql, params: &[Vec<Param>]) -> Result<()> {
        let first = match params {
            [] => return Ok(()),
            [only] => return self.visit(sql, only, &mut |_| true),
            [first, ..] => first,
        };
        self.wait(async {
            let types: Vec<_> = typed(first).map(|(_, kind)| kind).collect();
            let statement = self.client.prepare_typed(&sql, &types).await?;
            let execute =
                |params| self.client.execute_raw(&statement, typed(params).map(|(value, _)| value));
            // Sent together, so that all of them take one round trip.
            try_join_all(params.iter().map(Vec::as_slice).map(execute)).await.map(drop)
        })
    }

    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>> {
        let sql = "SELECT nextval('ids') FROM generate_series(1, $1) ORDER BY 1";
        (self as &mut dyn Session).all(sql, &params![count as i64], |row| row.int())
    }

    fn lock(&mut self, kind: Lock, things: &[i64]) -> Result<()> {
        // Things that share a number only wait for each other. Taking them in order avoids deadlock.
        let numbers: std::collections::BTreeSet<_> =
            things.iter().map(|thing| thing & 0x7fff_ffff).collect();
        self.batch(&format!(
            "SELECT pg_advisory_xact_lock(1953000814 + {}, n) FROM unnest(ARRAY[{}]::int[]) n",
            kind as i32,
            list(numbers),
        ))
    }

    fn mark_seen(&mut self, entries: &[(i64, i64)]) -> Result<()> {
        let rows: Vec<_> = entries.iter().map(|(hash, seq)| params![*hash, *seq]).collect();
        self.execute_each("INSERT INTO seen VALUES ($1, $2)".into(), &rows)
    }

    fn seen(&mut self, hashes: &[i64]) -> Result<Vec<i64>> {
        let sql =
            format!("SELECT seq FROM seen WHERE id_hash IN ({})", list(hashes.iter().copied()));
        (self as &mut dyn Session).all(sql, &[], |row| row.int())
    }

    /// An estimate of the live rows from a sample, because the files do not shrink when rows go.
    fn size(&mut self) -> Result<u64> {
        if let Some((_, size)) =
            lock(&self.shared.size).filter(|(at, _)| at.elapsed() < SIZE_FRESHNESS)
        {
            return Ok(size);
        }
        let mut size = 0;
        // Each number is about what a row and its index entries take beside the large columns.
        for (table, row) in [
            ("events", "250"),
            ("bodies", "60 + pg_column_size(body)"),
            (
                "deliveries",
                "250 + coalesce(pg_column_size(event_part), 0) + coalesce(pg_column_size(object_part), 0)",
            ),
        ] {
            let percent = format!("least(100, 100 * 2e6 / (pg_relation_size('{table}') + 1))");
            let sql = format!(
                "SELECT (sum({row}) * 100 / {percent})::bigint FROM {table} TABLESAMPLE SYSTEM ({percent})"
            );
            size += (self as &mut dyn Session).one(sql, &[], |row| row.count())?.unwrap_or(0);
        }
        *lock(&self.shared.size) = Some((Instant::now(), size));
        Ok(size)
    }

    /// Autovacuum does this.
    fn shrink(&mut self) -> Result<()> {
        Ok(())
    }
}

impl Columns for tokio_postgres::Row {
    fn number(&self, index: usize) -> Option<i64> {
        self.try_get(index).or_else(|_| self.try_get::<_, i32>(index).map(i64::from)).ok()
    }

    fn text(&self, index: usize) -> Option<String> {
        self.try_get(index).ok()
    }
}
