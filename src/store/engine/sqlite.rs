//! SQLite: one thread writes, and commits all the jobs that are waiting with one fsync.

use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use rusqlite::Connection;
use tokio::sync::oneshot;

use super::session::{Columns, Sql};
use super::sqlite_file::{self, Opened};
use super::sqlite_recent::Recent;
use super::{Job, Lock, Param, Row, Session};
use crate::base::lock;

/// Bounds how long the first job of a commit waits for the others.
const JOBS_PER_COMMIT: usize = 32;

pub struct Sqlite {
    /// Each caller waits for its answer, so the queue is no longer than there are callers.
    jobs: Option<mpsc::Sender<Box<dyn Queued>>>,
    writer: Option<JoinHandle<()>>,
    reader: Arc<Mutex<Option<Connection>>>,
    /// Keeps reports that wait for the reader from each taking a thread.
    reading: Arc<tokio::sync::Mutex<()>>,
    recent: Recent,
}

impl Sqlite {
    pub fn open(path: &Path) -> Result<Self> {
        let Opened { writer, reader, lock } = sqlite_file::open(path)?;
        let (recent, seen_through) = Recent::load(&writer)?;
        let last_id: i64 = writer.query_row(
            "SELECT coalesce(max(id), 0) FROM (SELECT max(seq) AS id FROM events
                 UNION ALL SELECT max(id) FROM deliveries UNION ALL SELECT max(id) FROM targets)",
            [],
            |row| row.get(0),
        )?;
        let (jobs, queue) = mpsc::channel();
        let writers_recent = recent.clone();
        let writer = std::thread::Builder::new().name("store".into()).spawn(move || {
            serve(writer, last_id.max(seen_through), &writers_recent, &queue);
            drop(lock);
        })?;
        let reader = Arc::new(Mutex::new(Some(reader)));
        Ok(Self { jobs: Some(jobs), writer: Some(writer), reader, reading: Arc::default(), recent })
    }

    pub fn has_died(&self) -> bool {
        self.writer.as_ref().is_none_or(JoinHandle::is_finished)
    }

    pub async fn write<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        let (reply, answer) = oneshot::channel();
        if let Some(jobs) = &self.jobs {
            // If the thread is gone, so is `reply`, which the wait below reports.
            let _ = jobs.send(Box::new(Waiting { job, result: None, reply }));
        }
        answer.await.context("the store's writer has stopped")?
    }

    pub async fn read<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        let (reader, turn) = (self.reader.clone(), self.reading.clone().lock_owned().await);
        let recent = self.recent.clone();
        tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let mut reader = lock(&reader);
            let transaction = reader.as_mut().context("the store is closed")?.transaction()?;
            job(&mut Transaction { connection: &transaction, last_id: &mut 0, recent: &recent })
        })
        .await?
    }
}

impl Drop for Sqlite {
    /// Closing the last connection folds the write-ahead log into the file.
    fn drop(&mut self) {
        lock(&self.reader).take();
        self.jobs.take();
        let _ = self.writer.take().map(JoinHandle::join);
    }
}

trait Queued: Send {
    fn run(&mut self, session: &mut dyn Session) -> Result<()>;
    fn answer(self: Box<Self>, committed: Result<()>);
}

struct Waiting<J, T> {
    job: J,
    result: Option<T>,
    reply: oneshot::Sender<Result<T>>,
}

impl<T: Send, J: Job<T>> Queued for Waiting<J, T> {
    fn run(&mut self, session: &mut dyn Session) -> Result<()> {
        self.result = Some((self.job)(session)?);
        Ok(())
    }

    fn answer(self: Box<Self>, committed: Result<()>) {
        let Self { result, reply, .. } = *self;
        let _ = reply.send(committed.and_then(|()| result.context("the job did not run")));
    }
}

fn serve(
    mut connection: Connection,
    mut last_id: i64,
    recent: &Recent,
    queue: &mpsc::Receiver<Box<dyn Queued>>,
) {
    let mut pass = None;
    while let Ok(first) = queue.recv() {
        let mut commit = |jobs: &mut [Box<dyn Queued>]| {
            let transaction = connection.transaction()?;
            let mut session =
                Transaction { connection: &transaction, last_id: &mut last_id, recent };
            jobs.iter_mut().try_for_each(|job| job.run(&mut session))?;
            anyhow::Ok(transaction.commit()?)
        };
        let mut jobs: Vec<_> =
            [first].into_iter().chain(queue.try_iter()).take(JOBS_PER_COMMIT).collect();
        if commit(&mut jobs).is_ok() {
            jobs.into_iter().for_each(|job| job.answer(Ok(())));
            // If this fails, the entries stay in memory, and the next job reports the disk.
            let _ = recent.write_some(&mut connection, &mut pass, last_id);
            continue;
        }
        // One job's failure must not become its neighbours'.
        for mut job in jobs {
            let committed = commit(std::slice::from_mut(&mut job));
            job.answer(committed.map_err(|error| anyhow::anyhow!("{error}")));
        }
    }
}

struct Transaction<'a> {
    connection: &'a Connection,
    last_id: &'a mut i64,
    recent: &'a Recent,
}

impl Transaction<'_> {
    fn prepared(
        &self,
        sql: &Sql,
        with: impl FnOnce(&mut rusqlite::Statement) -> Result<()>,
    ) -> Result<()> {
        // To SQLite `$1` is a name, and `?1` a position.
        let text = sql.replace('$', "?");
        match sql {
            Sql::Borrowed(_) => with(&mut *self.connection.prepare_cached(&text)?),
            Sql::Owned(_) => with(&mut self.connection.prepare(&text)?),
        }
    }
}

fn bind(statement: &mut rusqlite::Statement, params: &[Param]) -> Result<()> {
    for (position, param) in (1..=statement.parameter_count()).zip(params) {
        match param {
            Param::Int(number) => statement.raw_bind_parameter(position, number),
            Param::Text(text) => statement.raw_bind_parameter(position, text.as_deref()),
        }?;
    }
    Ok(())
}

impl Session for Transaction<'_> {
    fn visit(
        &mut self,
        sql: Sql,
        params: &[Param],
        visit: &mut dyn FnMut(&mut Row) -> bool,
    ) -> Result<()> {
        self.prepared(&sql, |statement| {
            bind(statement, params)?;
            let mut rows = statement.raw_query();
            while rows.next()?.is_some_and(|row| visit(&mut Row::new(row))) {}
            Ok(())
        })
    }

    fn execute_each(&mut self, sql: Sql, params: &[Vec<Param>]) -> Result<()> {
        if params.is_empty() {
            return Ok(());
        }
        self.prepared(&sql, |statement| {
            for params in params {
                bind(statement, params)?;
                statement.raw_execute()?;
            }
            Ok(())
        })
    }

    fn next_ids(&mut self, count: usize) -> Result<Vec<i64>> {
        let ids = (*self.last_id + 1..).take(count).collect();
        *self.last_id += count as i64;
        Ok(ids)
    }

    /// There is only ever one transaction that writes.
    fn lock(&mut self, _: Lock, _: &[i64]) -> Result<()> {
        Ok(())
    }

    fn mark_seen(&mut self, entries: &[(i64, i64)]) -> Result<()> {
        self.recent.add(entries);
        Ok(())
    }

    fn seen(&mut self, hashes: &[i64]) -> Result<Vec<i64>> {
        // Memory first: an entry leaves it only once it is in the table.
        let mut events = self.recent.events_with(hashes);
        let mut lookup =
            self.connection.prepare_cached("SELECT seq FROM seen WHERE id_hash = ?")?;
        for hash in hashes {
            for event in lookup.query_map([hash], |row| row.get(0))? {
                events.push(event?);
            }
        }
        Ok(events)
    }

    fn size(&mut self) -> Result<u64> {
        let pragma =
            |name| self.connection.pragma_query_value(None, name, |row| row.get::<_, u32>(0));
        let pages = pragma("page_count")?.saturating_sub(pragma("freelist_count")?);
        Ok(u64::from(pages) * u64::from(pragma("page_size")?))
    }

    fn shrink(&mut self) -> Result<()> {
        self.visit("PRAGMA incremental_vacuum(500)".into(), &[], &mut |_| true)
    }
}

impl Columns for rusqlite::Row<'_> {
    fn number(&self, index: usize) -> Option<i64> {
        self.get_ref(index).ok()?.as_i64().ok()
    }

    fn text(&self, index: usize) -> Option<String> {
        Some(str::from_utf8(self.get_ref(index).ok()?.as_bytes().ok()?).ok()?.to_owned())
    }
}
