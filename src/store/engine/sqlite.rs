//! SQLite: one thread writes, and commits all the jobs that are waiting together.

use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use rusqlite::Connection;
use tokio::sync::oneshot;

use super::sqlite_damage::{Damage, Damaged};
use super::sqlite_file::{self, Opened};
use super::sqlite_recent::Recent;
use super::sqlite_scrub::Scrub;
use super::sqlite_session::{NUMBERED_THROUGH, Transaction};
use super::sqlite_sync::{self, Commit, Commits};
use super::{Committed, Durability, Job, Session, Upgrade, sqlite_verify};
use crate::base::{Time, lock};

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
    pub damage: Damage,
    /// While it lacks events that it once had on disk: when the newest before them arrived.
    pub lost_events_after: Mutex<Option<Time>>,
}

impl Sqlite {
    pub fn open(path: &Path, upgrade: Upgrade) -> Result<Self> {
        let opened = sqlite_file::open(path, upgrade).and_then(|file| Self::start(file, path));
        (opened.map_err(|error| Damage::default().notice(error)))
            .with_context(|| format!("cannot open the store {}", path.display()))
    }

    fn start(Opened { writer, reader, log, lock, mark }: Opened, path: &Path) -> Result<Self> {
        let damage = Damage::recall(&writer, || sqlite_verify::is_sound(&writer))?;
        let (recent, seen_through) = Recent::load(&writer, &damage)?;
        let last_id = writer.query_row(
            "SELECT coalesce(max(id), 0) FROM (SELECT max(seq) AS id FROM events
                 UNION ALL SELECT max(id) FROM deliveries UNION ALL SELECT max(id) FROM targets
                 UNION ALL SELECT max(id) FROM audit UNION ALL SELECT at FROM cursors WHERE name = ?)",
            [NUMBERED_THROUGH],
            |row| row.get(0),
        )?;
        let last_id = seen_through.max(last_id);
        let lost_events_after = Mutex::new(mark.loss(&writer, last_id)?);
        let last_id = last_id.max(mark.newest);

        let (jobs, queue) = mpsc::channel();
        let (commits, syncer) = sqlite_sync::start(log, mark, path.canonicalize()?)?;
        let (writers_recent, writers_damage) = (recent.clone(), damage.clone());
        let writer = std::thread::Builder::new().name("store".into()).spawn(move || {
            serve(writer, last_id, &writers_recent, &writers_damage, &queue, &commits);
            drop(lock);
        })?;
        Ok(Self {
            jobs: Some(jobs),
            threads: vec![writer, syncer],
            reader: Arc::new(Mutex::new(Some(reader))),
            reading: Arc::default(),
            recent,
            damage,
            lost_events_after,
        })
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
        let (recent, damage) = (self.recent.clone(), self.damage.clone());
        tokio::task::spawn_blocking(move || {
            let _turn = turn;
            let mut reader = lock(&reader);
            let transaction = reader.as_mut().context("the store is closed")?.transaction()?;
            let (last_id, scrub) = (&mut 0, &mut Scrub::default());
            let (recent, damage) = (&recent, &damage);
            job(&mut Transaction { connection: &transaction, last_id, recent, scrub, damage })
        })
        .await?
        .map_err(|error| self.damage.notice(error))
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
    damage: &Damage,
    queue: &mpsc::Receiver<Box<dyn Queued>>,
    commits: &Commits,
) {
    let (mut pass, mut scrub, mut is_damage_recorded) = (None, Scrub::due(), false);
    while let Ok(first) = queue.recv() {
        let changes = connection.total_changes();
        let mut commit = |jobs: &mut [Box<dyn Queued>]| {
            let transaction = connection.transaction()?;
            let (last_id, scrub) = (&mut last_id, &mut scrub);
            let mut session =
                Transaction { connection: &transaction, last_id, recent, scrub, damage };
            jobs.iter_mut().try_for_each(|job| job.run(&mut session))?;
            anyhow::Ok(transaction.commit()?)
        };
        let mut jobs: Vec<_> =
            [first].into_iter().chain(queue.try_iter()).take(JOBS_PER_COMMIT).collect();
        let together = commit(&mut jobs).is_ok();
        let waiting = jobs.into_iter().filter_map(|mut job| {
            // One job's failure must not become its neighbours'.
            let committed = if together { Ok(()) } else { commit(std::slice::from_mut(&mut job)) };
            job.answer(committed.map_err(|error| match damage.notice(error) {
                error if error.is::<Damaged>() => error,
                // Its chain of causes says the same again.
                error => anyhow::anyhow!("{error}"),
            }))
        });
        let waiting: Vec<_> = waiting.collect();
        is_damage_recorded = is_damage_recorded || damage.record(&connection);
        // A job that changed nothing waits too: what it read may not be on disk yet.
        if !waiting.is_empty() || connection.total_changes() != changes {
            let newest_event = if waiting.is_empty() { 0 } else { newest_event(&connection) };
            // If that thread is gone, so are the senders, which those who wait report.
            let _ = commits.send(Commit { waiting, newest_event });
        }
        // If this fails, the entries stay in memory, and the next job reports the disk.
        let _ =
            recent.write_some(&mut connection, &mut pass, last_id).map_err(|e| damage.notice(e));
        // Even an idle gateway polls the store, so this is reached several times a second.
        scrub.run_if_due(&connection);
    }
}

fn newest_event(connection: &Connection) -> i64 {
    let statement = connection.prepare_cached("SELECT max(seq) FROM events");
    statement.and_then(|mut statement| statement.query_row([], |row| row.get(0))).unwrap_or(0)
}
