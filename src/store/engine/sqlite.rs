//! SQLite: one thread writes, and commits all the jobs that are waiting together.

use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use rusqlite::Connection;
use tokio::sync::oneshot;

use super::session::{Columns, Sql};
use super::sqlite_file::{self, Opened};
use super::sqlite_recent::Recent;
use super::sqlite_scrub::Scrub;
use super::sqlite_sync::{self, Commits};
use super::{Committed, Durability, Job, Lock, Param, Row, Session, Upgrade};
use crate::base::lock;

/// Bounds how long the first job of a commit waits for the others.
const JOBS_PER_COMMIT: usize = 32;

pub struct Sqlite {
    /// Each caller waits for its answer, so the queue is no longer than there are callers.
    jobs: Option<mpsc::Sender<Box<dyn Queued>>>,
    /// The one that writes, and the one that syncs.
    threads: Vec<JoinHandle<()>>,
    reader: Arc<Mutex<Option<Connection>>>,
    /// Keeps reports that wait for the reader from each taking a thread.
    reading: Arc<tokio::sync::Mutex<()>>,
    recent: Recent,
}

impl Sqlite {
    pub fn open(path: &Path, upgrade: Upgrade) -> Result<Self> {
        let Opened { writer, reader, log, lock } = sqlite_file::open(path, upgrade)?;
        let (recent, seen_through) = Recent::load(&writer)?;
        let last_id: i64 = writer.query_row(
            "SELECT coalesce(max(id), 0) FROM (SELECT max(seq) AS id FROM events
                 UNION ALL SELECT max(id) FROM deliveries UNION ALL SELECT max(id) FROM targets
                 UNION ALL SELECT max(id) FROM audit)",
            [],
            |row| row.get(0),
        )?;
        let (jobs, queue) = mpsc::channel();
        let (commits, syncer) = sqlite_sync::start(log, path.canonicalize()?)?;
        let writers_recent = recent.clone();
        let writer = std::thread::Builder::new().name("store".into()).spawn(move || {
            serve(writer, last_id.max(seen_through), &writers_recent, &queue, &commits);
            drop(lock);
        })?;
        let reader = Arc::new(Mutex::new(Some(reader)));
        let threads = vec![writer, syncer];
        Ok(Self { jobs: Some(jobs), threads, reader, reading: Arc::default(), recent })
    }

    pub fn has_died(&self) -> bool {
        self.threads.iter().any(JoinHandle::is_finished)
    }

    pub(super) async fn write<T: Send + 'static>(
        &self,
        job: impl Job<T>,
        durability: Durability,
    ) -> Result<Committed<T>> {
        let (reply, answer) = oneshot::channel();
        let (on_sync, synced) = (durability == Durability::Required).then(oneshot::channel).unzip();
        if let Some(jobs) = &self.jobs {
            // If the thread is gone, so is `reply`, which the wait below reports.
            let _ = jobs.send(Box::new(Waiting { job, result: None, reply, on_sync }));
        }
        Ok(Committed { value: answer.await.context("the store's writer has stopped")??, synced })
    }

    pub async fn read<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        let (reader, turn) = (self.reader.clone(), self.reading.clone().lock_owned().await);
        let recent = self.recent.clone();
        tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let mut reader = lock(&reader);
            let transaction = reader.as_mut().context("the store is closed")?.transaction()?;
            let (last_id, scrub) = (&mut 0, &mut Scrub::default());
            job(&mut Transaction { connection: &transaction, last_id, recent: &recent, scrub })
        })
        .await?
    }
}

impl Drop for Sqlite {
    /// Closing the last connection folds the write-ahead log into the file.
    fn drop(&mut self) {
        lock(&self.reader).take();
        self.jobs.take();
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

trait Queued: Send {
    fn run(&mut self, session: &mut dyn Session) -> Result<()>;
    /// Returns whoever waits for the commit to be on disk.
    fn answer(self: Box<Self>, committed: Result<()>) -> Option<oneshot::Sender<()>>;
}

struct Waiting<J, T> {
    job: J,
    result: Option<T>,
    reply: oneshot::Sender<Result<T>>,
    on_sync: Option<oneshot::Sender<()>>,
}

impl<T: Send, J: Job<T>> Queued for Waiting<J, T> {
    fn run(&mut self, session: &mut dyn Session) -> Result<()> {
        self.result = Some((self.job)(session)?);
        Ok(())
    }

    fn answer(self: Box<Self>, committed: Result<()>) -> Option<oneshot::Sender<()>> {
        let Self { result, reply, on_sync, .. } = *self;
        let _ = reply.send(committed.and_then(|()| result.context("the job did not run")));
        on_sync
    }
}

fn serve(
    mut connection: Connection,
    mut last_id: i64,
    recent: &Recent,
    queue: &mpsc::Receiver<Box<dyn Queued>>,
    commits: &Commits,
) {
    let (mut pass, mut scrub) = (None, Scrub::due());
    while let Ok(first) = queue.recv() {
        let changes = connection.total_changes();
        let mut commit = |jobs: &mut [Box<dyn Queued>]| {
            let transaction = connection.transaction()?;
            let (last_id, scrub) = (&mut last_id, &mut scrub);
            let mut session = Transaction { connection: &transaction, last_id, recent, scrub };
            jobs.iter_mut().try_for_each(|job| job.run(&mut session))?;
            anyhow::Ok(transaction.commit()?)
        };
        let mut jobs: Vec<_> =
            [first].into_iter().chain(queue.try_iter()).take(JOBS_PER_COMMIT).collect();
        let together = commit(&mut jobs).is_ok();
        let waiting = jobs.into_iter().filter_map(|mut job| {
            // One job's failure must not become its neighbours'.
            let committed = if together { Ok(()) } else { commit(std::slice::from_mut(&mut job)) };
            job.answer(committed.map_err(|error| anyhow::anyhow!("{error}")))
        });
        let waiting: Vec<_> = waiting.collect();
        // A job that changed nothing waits too: what it read may not be on disk yet.
        if !waiting.is_empty() || connection.total_changes() != changes {
            // If that thread is gone, so are the senders, which those who wait report.
            let _ = commits.send(waiting);
        }
        // If this fails, the entries stay in memory, and the next job reports the disk.
        let _ = recent.write_some(&mut connection, &mut pass, last_id);
        // Even an idle gateway polls the store, so this is reached several times a second.
        scrub.run_if_due(&connection);
    }
}

struct Transaction<'a> {
    connection: &'a Connection,
    last_id: &'a mut i64,
    recent: &'a Recent,
    scrub: &'a mut Scrub,
}

impl Transaction<'_> {
    fn run<'p>(
        &self,
        sql: &Sql,
        lists: impl Iterator<Item = &'p [Param<'p>]>,
        visit: &mut dyn FnMut(&mut Row),
    ) -> Result<()> {
        let mut lists = lists.peekable();
        if lists.peek().is_none() {
            return Ok(());
        }
        let run = |statement: &mut rusqlite::Statement| {
            for params in lists {
                bind(statement, params)?;
                let mut rows = statement.raw_query();
                while let Some(row) = rows.next()? {
                    visit(&mut Row::new(row));
                }
            }
            Ok(())
        };
        // To SQLite `$1` is a name, and `?1` a position.
        let text = sql.replace('$', "?");
        match sql {
            Sql::Borrowed(_) => run(&mut *self.connection.prepare_cached(&text)?),
            Sql::Owned(_) => run(&mut self.connection.prepare(&text)?),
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
    fn visit(&mut self, sql: Sql, params: &[Param], visit: &mut dyn FnMut(&mut Row)) -> Result<()> {
        self.run(&sql, [params].into_iter(), visit)
    }

    fn visit_each(
        &mut self,
        sql: Sql,
        params: &[Vec<Param>],
        visit: &mut dyn FnMut(&mut Row),
    ) -> Result<()> {
        self.run(&sql, params.iter().map(Vec::as_slice), visit)
    }

    fn write(&mut self, sql: Sql, params: &[Param]) -> Result<()> {
        self.visit(sql, params, &mut |_| ())
    }

    fn write_each(&mut self, sql: Sql, params: &[Vec<Param>]) -> Result<()> {
        self.visit_each(sql, params, &mut |_| ())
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
        let mut lookup = self.connection.prepare_cached("SELECT seq FROM seen WHERE hash = ?")?;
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

    /// Steps from each run of ids in `events_by_object` to the next, and looks in each.
    fn about_object(&self, placeholder: &str) -> String {
        let index = "events INDEXED BY events_by_object WHERE state <> 'expired' AND seq / 256";
        format!(
            "e.seq IN (
                 WITH RECURSIVE runs (run) AS (SELECT 0 UNION ALL
                     SELECT (SELECT seq / 256 FROM {index} > run ORDER BY seq / 256 LIMIT 1)
                     FROM runs WHERE run IS NOT NULL)
                 SELECT seq FROM runs CROSS JOIN {index} = run AND object_id = {placeholder})"
        )
    }

    fn tidy_up(&mut self) -> Result<()> {
        self.scrub.request();
        self.write("PRAGMA incremental_vacuum(500)".into(), &[])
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
