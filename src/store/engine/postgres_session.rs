//! One PostgreSQL transaction, in as few round trips as its job allows.
//!
//! A statement that returns nothing is held back, and sent with the next one that does, or with
//! the commit. So a job costs one round trip for each read, and one more.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_util::FutureExt;
use futures_util::future::maybe_done;
use tokio::runtime::Handle;
use tokio_postgres::Client;
use tokio_postgres::types::{ToSql, Type};

use super::postgres::Away;
use super::session::{Columns, Sql};
use super::{Lock, Param, Row, Session, list, params};
use crate::base::lock;

const SIZE_FRESHNESS: Duration = Duration::from_secs(2);

/// The store's size, and when it was estimated.
pub type SizeCache = Arc<Mutex<Option<(Instant, u64)>>>;

type Value = (Box<dyn ToSql + Sync>, Type);

enum Request {
    /// Any number of statements without parameters.
    Script(String),
    Statement(Sql, Vec<Value>),
    Ids(usize),
}

pub struct Transaction<'a> {
    client: &'a Client,
    runtime: Handle,
    /// For each round trip.
    timeout: Duration,
    size: &'a SizeCache,
    unsent: Vec<Request>,
    reserved_ids: Vec<i64>,
}

impl<'a> Transaction<'a> {
    pub fn new(client: &'a Client, timeout: Duration, size: &'a SizeCache) -> Self {
        let (unsent, reserved_ids) = Default::default();
        Self { client, runtime: Handle::current(), timeout, size, unsent, reserved_ids }
    }

    pub fn script(&mut self, sql: impl Into<String>) {
        self.unsent.push(Request::Script(sql.into()));
    }

    /// Sends all that was held back. Returns the rows of the last request.
    pub fn flush(&mut self) -> Result<Vec<tokio_postgres::Row>> {
        let (requests, client) = (std::mem::take(&mut self.unsent), self.client);
        let round_trip = async {
            let mut answers: Vec<_> =
                requests.iter().map(|request| Box::pin(maybe_done(request.send(client)))).collect();
            for answer in &mut answers {
                // The first poll sends a request. If that fails, no COMMIT may follow it.
                answer.now_or_never();
                if let Some(Err(_)) = answer.as_mut().output_mut() {
                    break;
                }
            }
            let mut rows = Vec::new();
            for (request, mut answer) in requests.iter().zip(answers) {
                answer.as_mut().await;
                rows = answer.as_mut().take_output().context("a statement has no answer")??;
                if let Request::Ids(_) = request {
                    self.reserved_ids.extend(rows.iter().filter_map(|row| row.number(0)));
                }
            }
            Ok(rows)
        };
        let timed = async { tokio::time::timeout(self.timeout, round_trip).await };
        self.runtime.block_on(timed).map_err(|_| Away::Silent)?
    }

    fn query(&mut self, request: Request, visit: &mut dyn FnMut(&mut Row)) -> Result<()> {
        self.unsent.push(request);
        self.flush()?.iter().for_each(|row| visit(&mut Row::new(row)));
        Ok(())
    }
}

impl Request {
    async fn send(&self, client: &Client) -> Result<Vec<tokio_postgres::Row>> {
        Ok(match self {
            Self::Script(sql) => client.batch_execute(sql).await.and(Ok(Vec::new()))?,
            Self::Statement(sql, values) => {
                let values: Vec<_> =
                    values.iter().map(|(value, kind)| (&**value, kind.clone())).collect();
                client.query_typed(sql, &values).await?
            }
            Self::Ids(count) => {
                let sql =
                    format!("SELECT nextval('ids') FROM generate_series(1, {count}) ORDER BY 1");
                client.query_typed(&sql, &[]).await?
            }
        })
    }
}

/// PostgreSQL's text cannot hold NUL, which an error message or a search might.
fn text(param: &Param) -> Option<String> {
    let Param::Text(Some(text)) = param else { return None };
    Some(text.replace('\0', "?"))
}

fn number(param: &Param) -> Option<i64> {
    if let Param::Int(number) = param { *number } else { None }
}

fn values(params: &[Param]) -> Vec<Value> {
    let value = |param: &Param| -> Value {
        match param {
            Param::Int(number) => (Box::new(*number), Type::INT8),
            Param::Text(_) => (Box::new(text(param)), Type::TEXT),
        }
    };
    params.iter().map(value).collect()
}

/// Lists of parameters as a table `p`, so that one statement can serve them all.
struct Table {
    /// The statement, reading `p.c1` in place of `$1`, and so on.
    sql: String,
    from: String,
    columns: Vec<Value>,
}

impl Table {
    fn new(sql: &str, rows: &[Vec<Param>]) -> Option<Self> {
        let first = rows.first()?;
        let column = |(index, param): (usize, &Param)| -> Value {
            let cells = rows.iter().map(|row| &row[index]);
            match param {
                Param::Int(_) => (Box::new(Vec::from_iter(cells.map(number))), Type::INT8_ARRAY),
                Param::Text(_) => (Box::new(Vec::from_iter(cells.map(text))), Type::TEXT_ARRAY),
            }
        };
        let names = |prefix| Vec::from_iter((1..=first.len()).map(|n| format!("{prefix}{n}")));
        Some(Self {
            sql: sql.replace('$', "p.c"),
            from: format!("unnest({}) p({})", names("$").join(", "), names("c").join(", ")),
            columns: first.iter().enumerate().map(column).collect(),
        })
    }
}

impl Session for Transaction<'_> {
    fn visit(&mut self, sql: Sql, params: &[Param], visit: &mut dyn FnMut(&mut Row)) -> Result<()> {
        self.query(Request::Statement(sql, values(params)), visit)
    }

    fn visit_each(
        &mut self,
        sql: Sql,
        params: &[Vec<Param>],
        visit: &mut dyn FnMut(&mut Row),
    ) -> Result<()> {
        let Some(Table { sql, from, columns }) = Table::new(&sql, params) else { return Ok(()) };
        let sql = format!("SELECT found.* FROM {from}, LATERAL ({sql}) found");
        self.query(Request::Statement(sql.into(), columns), visit)
    }

    fn write(&mut self, sql: Sql, params: &[Param]) -> Result<()> {
        self.unsent.push(Request::Statement(sql, values(params)));
        Ok(())
    }

    fn write_each(&mut self, sql: Sql, params: &[Vec<Param>]) -> Result<()> {
        let Some(Table { sql, from, columns }) = Table::new(&sql, params) else { return Ok(()) };
        let sql = match sql.strip_suffix(')').and_then(|sql| sql.split_once("VALUES (")) {
            Some((insert, values)) => format!("{insert} SELECT {values} FROM {from}"),
            None => {
                let (change, rows) = sql.split_once("WHERE").context("a change names no rows")?;
                let with = if change.contains("DELETE") { "USING" } else { "FROM" };
                format!("{change} {with} {from} WHERE {rows}")
            }
        };
        self.unsent.push(Request::Statement(sql.into(), columns));
        Ok(())
    }

    fn reserve_ids(&mut self, count: usize) {
        self.unsent.push(Request::Ids(count));
    }

    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>> {
        if self.reserved_ids.len() < count {
            self.reserve_ids(count);
            self.flush()?;
        }
        ensure!(self.reserved_ids.len() >= count, "the sequence gave too few ids");
        Ok(self.reserved_ids.drain(..count).collect())
    }

    fn lock(&mut self, kind: Lock, things: &[i64]) -> Result<()> {
        if let Lock::AllTargets = kind {
            // Making a delivery starts with an insert into this table, if only one that adds no row.
            self.script("LOCK TABLE targets IN SHARE ROW EXCLUSIVE MODE".to_owned());
            return Ok(());
        }
        // Things that share a number only wait for each other. Taking them in order avoids deadlock.
        let numbers: std::collections::BTreeSet<_> =
            things.iter().map(|thing| thing & 0x7fff_ffff).collect();
        self.script(format!(
            "SELECT pg_advisory_xact_lock(1953000814 + {}, n) FROM unnest(ARRAY[{}]::int[]) n",
            kind as i32,
            list(numbers),
        ));
        Ok(())
    }

    fn mark_seen(&mut self, entries: &[(i64, i64)]) -> Result<()> {
        let rows: Vec<_> = entries.iter().map(|(hash, seq)| params![*hash, *seq]).collect();
        self.write_each("INSERT INTO seen VALUES ($1, $2)".into(), &rows)
    }

    fn seen(&mut self, hashes: &[i64]) -> Result<Vec<i64>> {
        let sql = format!("SELECT seq FROM seen WHERE hash IN ({})", list(hashes.iter().copied()));
        (self as &mut dyn Session).all(sql, &[], |row| row.int())
    }

    /// An estimate of the live rows from a sample, because the files do not shrink when rows go.
    fn size(&mut self) -> Result<u64> {
        if let Some((_, size)) = lock(self.size).filter(|(at, _)| at.elapsed() < SIZE_FRESHNESS) {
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
        *lock(self.size) = Some((Instant::now(), size));
        Ok(size)
    }

    fn about_object(&self, placeholder: &str) -> String {
        format!("e.object_id = {placeholder} AND e.state <> 'expired'")
    }

    /// Autovacuum does this.
    fn tidy_up(&mut self) -> Result<()> {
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
