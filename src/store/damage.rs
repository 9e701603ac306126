//! Going on with a damaged store, and saying what it has lost.
//!
//! One unreadable event would fail every read that comes near it. So the deliveries of such events
//! become dead letters, which no stage reads. Where that does not help, the damage is in the queue
//! itself. The store then takes no new events, since it could not deliver them.

use std::sync::atomic::Ordering::Relaxed;

use anyhow::Result;

use super::engine::{Job, Session, params};
use super::queue::{self, PENDING};
use super::{Damaged, DeliveryId, Store};
use crate::base::{Fault, Time, count};

/// Bounds how long other reports, and intake, wait for one step.
const AT_ONCE: usize = 500;

impl Store {
    /// Once found, damage lasts until the file is replaced or mended.
    pub fn damage(&self) -> Option<Fault> {
        let cause = if self.is_halted.load(Relaxed) {
            "the store's file is damaged in its queue, so deliveries are stuck and new events get a 503"
        } else {
            "the store's file is damaged. What can be read goes on, and the rest become dead letters"
        };
        let advice = "`thinbridge check --connect --verify-store` lists the events that cannot be \
                      read. Then follow \"The store is damaged\" in the runbook.";
        self.engine.sqlite()?.damage.is_found().then(|| Fault::new(cause, advice))
    }

    /// Set if the store was opened without events for which it had given a 200.
    pub fn loss(&self) -> Option<Fault> {
        let which = match self.engine.sqlite()?.lost_events_after? {
            Time(0) => "the events that it had accepted".into(),
            last => format!("events that it had accepted after {last}"),
        };
        Some(Fault::new(
            format!("the store lacks {which}: its log was cut short, or older files were put back"),
            "Get them from Stripe with `thinbridge backfill --since TIME`, as \"The store has lost \
             events\" in the runbook describes.",
        ))
    }

    pub(super) fn refuse_if_halted(&self) -> Result<()> {
        if self.is_halted.load(Relaxed) { Err(Damaged.into()) } else { Ok(()) }
    }

    /// Runs a quick job by which a stage finds its work.
    pub(super) async fn find_work<T: Send + 'static>(&self, job: impl Job<T> + Sync) -> Result<T> {
        let job = std::sync::Arc::new(job);
        let attempt = || {
            let job = job.clone();
            self.engine.quick(move |db| job(db))
        };
        match attempt().await {
            Err(error) if error.is::<Damaged>() && !self.is_halted.load(Relaxed) => {}
            done => return done,
        }
        // Boxed, or every caller would carry room for it.
        let again = async { Box::pin(self.give_up_unreadable()).await.and(attempt().await) };
        again.await.inspect_err(|error| {
            self.is_halted.fetch_or(error.is::<Damaged>(), Relaxed);
        })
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

/// Those that fail to load, and whose own rows can still be changed.
fn unreadable(db: &mut dyn Session, rows: &[i64]) -> Vec<DeliveryId> {
    let sql = "SELECT id, nonce FROM deliveries WHERE id = $1";
    let each = rows.iter().filter_map(|row| {
        queue::load(db, vec![*row]).err()?;
        db.one(sql, &params![*row], DeliveryId::read).ok()?
    });
    each.collect()
}
