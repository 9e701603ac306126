//! A connection for reports, which runs one at a time.

use std::path::Path;
use std::sync::{Arc, Mutex};

use anyhow::{Context, Result};
use rusqlite::{Connection, InterruptHandle};

use super::scrub::Scrub;
use super::session::{InMemory, Transaction};
use crate::base::lock;
use crate::store::engine::operation::Operation;

pub struct Reader {
    connection: Arc<Mutex<Option<Connection>>>,
    /// Keeps reports that wait for the connection from each taking a thread.
    turn: Arc<tokio::sync::Mutex<()>>,
    memory: InMemory,
}

/// Interrupts a report that is still running when its caller goes away.
#[derive(Default)]
struct InterruptOnDrop(Arc<Mutex<Option<InterruptHandle>>>);

impl Drop for InterruptOnDrop {
    fn drop(&mut self) {
        lock(&self.0).iter().for_each(InterruptHandle::interrupt);
    }
}

impl Reader {
    pub fn open(path: &Path, memory: &InMemory) -> Result<Self> {
        let connection = Connection::open(path)?;
        connection.execute_batch(
            "PRAGMA query_only = ON; PRAGMA temp_store = MEMORY; PRAGMA cache_size = -1000;
             PRAGMA case_sensitive_like = ON;",
        )?;
        let connection = Arc::new(Mutex::new(Some(connection)));
        Ok(Self { connection, turn: Arc::default(), memory: memory.clone() })
    }

    pub async fn run<T: Send + 'static>(&self, operation: impl Operation<T>) -> Result<T> {
        let (turn, caller) = (self.turn.clone().lock_owned().await, InterruptOnDrop::default());
        let (connection, memory, running) =
            (self.connection.clone(), self.memory.clone(), caller.0.clone());
        tokio::task::spawn_blocking(move || {
            let (_turn, mut connection) = (turn, lock(&connection));
            let connection = &connection.as_mut().context("the store is closed")?.transaction()?;
            *lock(&running) = Some(connection.get_interrupt_handle());
            let scrub = &mut Scrub::default();
            let result = operation(&mut Transaction { connection, memory: &memory, scrub });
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
