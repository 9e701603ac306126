//! The thread that writes. It commits all the operations that are waiting together.

use std::fs::File;
use std::sync::mpsc;
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use rusqlite::Connection;
use tokio::sync::oneshot;

use super::checkpoint::Checkpoints;
use super::damage::Damaged;
use super::scrub::Scrub;
use super::session::{InMemory, Transaction};
use super::sync::{Commit, Commits};
use crate::store::engine::operation::{Committed, Durability, Operation};
use crate::store::engine::session::Session;

/// Bounds how long the first operation of a commit waits for the others.
const OPERATIONS_PER_COMMIT: usize = 32;

pub struct Writer {
    /// Each caller waits for its answer, so the queue is no longer than there are callers.
    operations: Option<mpsc::Sender<Box<dyn Queued>>>,
    /// The one that writes, and the one that syncs.
    threads: Vec<JoinHandle<()>>,
}

impl Writer {
    /// `lock` is held until the connection has closed.
    pub fn start(
        mut connection: Connection,
        memory: InMemory,
        (commits, syncer): (Commits, JoinHandle<()>),
        mut checkpoints: Checkpoints,
        lock: File,
    ) -> Result<Self> {
        memory.lend_ids(&connection)?;
        let (operations, queue) = mpsc::channel();
        let writer = std::thread::Builder::new().name("store".into()).spawn(move || {
            serve(&mut connection, &memory, &queue, &commits, &mut checkpoints);
            checkpoints.close(connection);
            drop(lock);
        })?;
        Ok(Self { operations: Some(operations), threads: vec![writer, syncer] })
    }

    pub fn has_died(&self) -> bool {
        self.threads.iter().any(JoinHandle::is_finished)
    }

    pub async fn run<T: Send + 'static>(
        &self,
        operation: impl Operation<T>,
        durability: Durability,
    ) -> Result<Committed<T>> {
        let (reply, answer) = oneshot::channel();
        let (on_sync, synced) = (durability == Durability::Required).then(oneshot::channel).unzip();
        if let Some(operations) = &self.operations {
            // If the thread is gone, so is `reply`, which the wait below reports.
            let _ = operations.send(Box::new(Waiting { operation, result: None, reply, on_sync }));
        }
        Ok(Committed { value: answer.await.context("the store's writer has stopped")??, synced })
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.operations.take();
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

trait Queued: Send {
    fn run(&mut self, session: &mut dyn Session) -> Result<()>;
    /// Returns whoever waits for the commit to be on disk.
    fn answer(self: Box<Self>, committed: Result<()>) -> Option<oneshot::Sender<()>>;
}

struct Waiting<J, T> {
    operation: J,
    result: Option<T>,
    reply: oneshot::Sender<Result<T>>,
    on_sync: Option<oneshot::Sender<()>>,
}

impl<T: Send, J: Operation<T>> Queued for Waiting<J, T> {
    fn run(&mut self, session: &mut dyn Session) -> Result<()> {
        self.result = Some((self.operation)(session)?);
        Ok(())
    }

    fn answer(self: Box<Self>, committed: Result<()>) -> Option<oneshot::Sender<()>> {
        let Self { result, reply, on_sync, .. } = *self;
        let _ = reply.send(committed.and_then(|()| result.context("the operation did not run")));
        on_sync
    }
}

fn serve(
    connection: &mut Connection,
    memory: &InMemory,
    queue: &mpsc::Receiver<Box<dyn Queued>>,
    commits: &Commits,
    checkpoints: &mut Checkpoints,
) {
    let InMemory { recent, damage, .. } = memory;
    let (mut pass, mut scrub, mut is_damage_recorded) = (None, Scrub::due(), false);
    while let Ok(first) = queue.recv() {
        let changes = connection.total_changes();
        let mut commit = |operations: &mut [Box<dyn Queued>]| {
            let transaction = connection.transaction()?;
            let mut session = Transaction { connection: &transaction, memory, scrub: &mut scrub };
            operations.iter_mut().try_for_each(|operation| operation.run(&mut session))?;
            anyhow::Ok(transaction.commit()?)
        };
        let mut operations: Vec<_> =
            [first].into_iter().chain(queue.try_iter()).take(OPERATIONS_PER_COMMIT).collect();
        let together = commit(&mut operations).is_ok();
        let waiting = operations.into_iter().filter_map(|mut operation| {
            // One operation's failure must not become its neighbours'.
            let committed =
                if together { Ok(()) } else { commit(std::slice::from_mut(&mut operation)) };
            operation.answer(committed.map_err(|error| match damage.notice(error) {
                error if error.is::<Damaged>() || error.source().is_none() => error,
                // Its chain of causes says the same again.
                error => anyhow::anyhow!("{error}"),
            }))
        });
        let waiting: Vec<_> = waiting.collect();
        is_damage_recorded = is_damage_recorded || damage.record(connection);
        // An operation that changed nothing waits too: what it read may not be on disk yet.
        if !waiting.is_empty() || connection.total_changes() != changes {
            let newest_event = if waiting.is_empty() { 0 } else { newest_event(connection) };
            // If that thread is gone, so are the senders, which those who wait report.
            let _ = commits.send(Commit { waiting, newest_event });
        }
        // If this fails, the entries stay in memory, and the next operation reports the disk.
        let written = recent.write_some(connection, &mut pass, memory.last_id());
        let _ = written.map_err(|error| damage.notice(error));
        // Even an idle gateway polls the store, so this is reached several times a second.
        scrub.run_if_due(connection);
        checkpoints.advance(connection);
    }
}

fn newest_event(connection: &Connection) -> i64 {
    let statement = connection.prepare_cached("SELECT max(seq) FROM events");
    statement.and_then(|mut statement| statement.query_row([], |row| row.get(0))).unwrap_or(0)
}
