//! Going on with a damaged store.
//!
//! One unreadable event would fail every read that comes near it. So the deliveries of such events
//! become dead letters, which no stage reads. But where the damage is in the queue itself, the store
//! halts: it takes no new events, since it might never deliver them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;

use super::deliveries::{DeliveryId, load, pending_after, transitions};
use super::engine::{Damaged, Engine, Operation, Session, Statement};
use crate::base::{Fault, count};

/// Bounds how long other reports, and intake, wait for one step.
const AT_ONCE: usize = 500;

#[derive(Clone)]
pub struct Halt {
    engine: Arc<Engine>,
    /// This and the next last until a restart.
    refuses_events: Arc<AtomicBool>,
    /// Whether making dead letters has been tried, and has not helped.
    is_stuck: Arc<AtomicBool>,
}

impl Halt {
    pub fn new(engine: Arc<Engine>) -> Self {
        Self { engine, refuses_events: Arc::default(), is_stuck: Arc::default() }
    }

    /// Once found, damage lasts until the file is replaced or mended.
    pub fn damage(&self) -> Option<Fault> {
        let cause = if self.refuses_events.load(Relaxed) {
            "the store's file is damaged beyond single events, so deliveries may be stuck, and new \
             events get a 503"
        } else {
            "the store's file is damaged. What can be read goes on, and the rest become dead letters"
        };
        let advice = "`thinbridge check --connect --verify-store` lists the events that cannot be \
                      read. Then follow \"The store is damaged\" in the runbook.";
        self.engine.sqlite()?.damage.is_found().then(|| Fault::new(cause, advice))
    }

    /// After any read has met damage, checks the tables of the queue. A delivery can be stuck in
    /// those with no further error.
    pub async fn assess_damage(&self) {
        let is_news = self.engine.sqlite().is_some_and(|sqlite| sqlite.damage.take_news());
        if !is_news || self.refuses_events.load(Relaxed) {
            return;
        }
        for table in ["targets", "needs", "queue"] {
            let sql = Statement::assembled(&format!("PRAGMA integrity_check({table});"));
            let said = self.engine.search(move |db| {
                db.one(&sql, Vec::new(), |row| row.get::<String>("integrity_check"))
            });
            if self.halt_on_damage(said.await).is_ok_and(|said| said.as_deref() != Some("ok")) {
                self.refuses_events.store(true, Relaxed);
            }
        }
    }

    pub fn refuse_if_halted(&self) -> Result<()> {
        if self.refuses_events.load(Relaxed) { Err(Damaged.into()) } else { Ok(()) }
    }

    pub fn halt_on_damage<T>(&self, result: Result<T>) -> Result<T> {
        self.refuses_events.fetch_or(is_damaged(&result), Relaxed);
        result
    }

    /// Runs a quick operation by which a stage finds its work.
    pub async fn find_work<T: Send + 'static>(
        &self,
        operation: impl Operation<T> + Sync,
    ) -> Result<T> {
        let operation = Arc::new(operation);
        let attempt = || {
            let operation = operation.clone();
            self.engine.quick(move |db| operation(db))
        };
        let first = attempt().await;
        if !is_damaged(&first) || self.is_stuck.load(Relaxed) {
            return first;
        }
        // Boxed, or every caller would carry room for it.
        let second = Box::pin(self.give_up_unreadable()).await.and(attempt().await);
        self.is_stuck.fetch_or(is_damaged(&second), Relaxed);
        self.halt_on_damage(second)
    }

    async fn give_up_unreadable(&self) -> Result<()> {
        let (mut next, mut dead) = (Some(DeliveryId::default()), 0);
        while let Some(last) = next {
            // SQLite lets no transaction write once it has met damage, so these are two.
            let found;
            (found, next) = self.engine.read(move |db| unreadable_after(db, last)).await?;
            dead += found.len();
            let reason = format!("its event cannot be read, because {Damaged}.");
            self.engine.quick(move |db| transitions::kill_unreadable(db, &found, &reason)).await?;
        }
        if dead > 0 {
            tracing::error!("{} could not be read from the store", count(dead, "delivery"));
        }
        Ok(())
    }
}

fn is_damaged<T>(result: &Result<T>) -> bool {
    result.as_ref().is_err_and(|error| error.is::<Damaged>())
}

/// Those of the next pending deliveries that fail to load, and the last that was tried.
fn unreadable_after(
    db: &mut dyn Session,
    last: DeliveryId,
) -> Result<(Vec<DeliveryId>, Option<DeliveryId>)> {
    let mut ids = pending_after(db, last, AT_ONCE)?;
    let last = ids.last().copied();
    ids.retain(|id| load(db, &[*id]).is_err());
    Ok((ids, last))
}
