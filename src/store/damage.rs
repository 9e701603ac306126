//! Going on with a damaged store, and saying what it has lost.
//!
//! One unreadable event would fail every read that comes near it. So the deliveries of such events
//! become dead letters, which no stage reads. But where the damage is in the queue itself, the store
//! halts: it takes no new events, since it might never deliver them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use anyhow::Result;

use super::engine::{Job, LOST_AFTER, Session, params};
use super::queue::{self, PENDING};
use super::{Core, Damaged, DeliveryId};
use crate::base::{Fault, Time, count, lock};

/// Bounds how long other reports, and intake, wait for one step.
const AT_ONCE: usize = 500;

/// Each lasts until a restart.
#[derive(Default)]
pub(super) struct Halt {
    refuses_events: AtomicBool,
    /// Whether making dead letters has been tried, and has not helped.
    is_stuck: AtomicBool,
}

impl Core {
    /// Once found, damage lasts until the file is replaced or mended.
    pub fn damage(&self) -> Option<Fault> {
        let cause = if self.halt.refuses_events.load(Relaxed) {
            "the store's file is damaged beyond single events, so deliveries may be stuck, and new \
             events get a 503"
        } else {
            "the store's file is damaged. What can be read goes on, and the rest become dead letters"
        };
        let advice = "`thinbridge check --connect --verify-store` lists the events that cannot be \
                      read. Then follow \"The store is damaged\" in the runbook.";
        self.engine.sqlite()?.damage.is_found().then(|| Fault::new(cause, advice))
    }

    /// Set from when the store is opened without events that had got a 200, until [`Self::forget_loss`].
    pub fn loss(&self) -> Option<Fault> {
        let which = match self.lost_events_after()? {
            Time(0) => "the events that it had accepted".into(),
            last => format!("events that it had accepted after {last}"),
        };
        Some(Fault::new(
            format!("the store lacks {which}: its log was cut short, or older files were put back"),
            "Get them from Stripe with `thinbridge backfill --since TIME`, as \"The store has lost \
             events\" in the runbook describes.",
        ))
    }

    /// When the newest event before the loss arrived, or 0 if there was none.
    pub fn lost_events_after(&self) -> Option<Time> {
        *lock(&self.engine.sqlite()?.lost_events_after)
    }

    pub async fn forget_loss(&self) -> Result<()> {
        let sql = "DELETE FROM cursors WHERE name = $1";
        self.engine.write(move |db| db.execute(sql, &params![LOST_AFTER])).await?;
        self.engine.sqlite().and_then(|sqlite| lock(&sqlite.lost_events_after).take());
        Ok(())
    }

    /// After any read has met damage, checks the tables of the queue. A delivery can be stuck in
    /// those with no further error.
    pub async fn assess_damage(&self) {
        let is_news = self.engine.sqlite().is_some_and(|sqlite| sqlite.damage.take_news());
        if !is_news || self.halt.refuses_events.load(Relaxed) {
            return;
        }
        for table in ["targets", "needs", "deliveries"] {
            let sql = format!("PRAGMA integrity_check({table})");
            let said = self.engine.read(move |db| db.one(sql.clone(), &[], |row| row.string()));
            if self.halt_on_damage(said.await).is_ok_and(|said| said.as_deref() != Some("ok")) {
                self.halt.refuses_events.store(true, Relaxed);
            }
        }
    }

    pub(super) fn refuse_if_halted(&self) -> Result<()> {
        if self.halt.refuses_events.load(Relaxed) { Err(Damaged.into()) } else { Ok(()) }
    }

    pub(super) fn halt_on_damage<T>(&self, result: Result<T>) -> Result<T> {
        self.halt.refuses_events.fetch_or(is_damaged(&result), Relaxed);
        result
    }

    /// Runs a quick job by which a stage finds its work.
    pub(super) async fn find_work<T: Send + 'static>(&self, job: impl Job<T> + Sync) -> Result<T> {
        let job = Arc::new(job);
        let attempt = || {
            let job = job.clone();
            self.engine.quick(move |db| job(db))
        };
        let first = attempt().await;
        if !is_damaged(&first) || self.halt.is_stuck.load(Relaxed) {
            return first;
        }
        // Boxed, or every caller would carry room for it.
        let second = Box::pin(self.give_up_unreadable()).await.and(attempt().await);
        self.halt.is_stuck.fetch_or(is_damaged(&second), Relaxed);
        self.halt_on_damage(second)
    }

    async fn give_up_unreadable(&self) -> Result<()> {
        let sql = format!(
            "SELECT id FROM deliveries WHERE target IN (SELECT id FROM targets) AND {PENDING}"
        );
        let pending = self.engine.read(move |db| db.all(sql.clone(), &[], |row| row.int())).await?;
        let mut dead = 0;
        for rows in pending.chunks(AT_ONCE).map(Vec::from) {
            // SQLite lets no transaction write once it has met damage, so these are two.
            let found = self.engine.read(move |db| Ok(unreadable(db, &rows))).await?;
            dead += found.len();
            self.engine.quick(move |db| queue::give_up_unreadable(db, &found)).await?;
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

/// Those that fail to load, and whose own rows can still be changed.
fn unreadable(db: &mut dyn Session, rows: &[i64]) -> Vec<DeliveryId> {
    let sql = "SELECT id, nonce FROM deliveries WHERE id = $1";
    let each = rows.iter().filter_map(|row| {
        queue::load(db, vec![*row]).err()?;
        db.one(sql, &params![*row], DeliveryId::read).ok()?
    });
    each.collect()
}
