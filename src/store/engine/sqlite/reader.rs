//! A connection for reports, which runs one at a time.

use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use rusqlite::{Connection, InterruptHandle};

use super::scrub::Scrub;
use super::session::{Memory, Transaction};
use crate::base::lock;
use crate::store::engine::job::Job;

pub struct Reader {
    connection: Arc<Mutex<Option<Connection>>>,
    /// Keeps reports that wait for the connection from each taking a thread.
    turn: Arc<tokio::sync::Mutex<()>>,
    memory: Memory,
}

/// Interrupts a report that is still running when its caller goes away.
#[derive(Default)]
struct Caller(Arc<Mutex<Option<InterruptHandle>>>);

impl Drop for Caller {
    fn drop(&mut self) {
        lock(&self.0).iter().for_each(InterruptHandle::interrupt);
    }
}

impl Reader {
    pub fn open(path: &Path, memory: &Memory) -> Result<Self> {
        let connection = Connection::open(path)?;
        connection.execute_batch(
            "PRAGMA query_only = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1000;
             PRAGMA case_sensitive_like = ON;",
        )?;
        let connection = Arc::new(Mutex::new(Some(connection)));
        Ok(Self { connection, turn: Arc::default(), memory: memory.clone() })
    }

    pub async fn run<T: Send + 'static>(&self, job: impl Job<T>) -> Result<T> {
        let (turn, caller) = (self.turn.clone().lock_owned().await, Caller::default());
        let (connection, memory, running) =
            (self.connection.clone(), self.memory.clone(), caller.0.clone());
        tokio::task::spawn_blocking(move || {
            let (_turn, mut connection) = (turn, lock(&connection));
            let connection = &connection.as_mut().context("the store is closed")?.transaction()?;
            *lock(&running) = Some(connection.get_interrupt_handle());
            let scrub = &mut Scrub::default();
            let result = job(&mut Transaction { connection, memory: &memory, scrub });
            lock(&running).take();
            result
        })
        .await?
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        lock(&self.connection).take();
    }
}
