//! The handle for looking after the store: retention, its health, and its login.

mod floors;
mod retention;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

pub use floors::Floors;
pub use retention::Sweep;

use super::damage::Halt;
use super::engine::{Engine, Lock, Session, args, each, statements};
use super::history::Totals;
use super::inbox::Inbox;
use super::names::{Seq, Target};
use crate::base::{Fault, Time, lock};
use crate::config::StoreSettings;

statements!("upkeep.sql":
    NEXT_READS, OLDEST_UNADDRESSED_READ, FORGET_READS, KEEP_TARGETS, UNUSED_TARGETS, DROP_TARGETS,
    FORGET_OUTAGES, FIRST_ENTRY_KEPT, DROP_ENTRIES, DROP_JOBS, ADD_ACTIVITY,
);

/// A year, and time to read it.
const AUDIT_KEPT_FOR: Duration = Duration::from_secs(400 * 86_400);
const ACTIVITY_KEPT_FOR: Duration = Duration::from_secs(25 * 3600);
const JOBS_KEPT_FOR: Duration = Duration::from_secs(30 * 86_400);
const MINUTE: i64 = 60_000;
/// Longer than any request takes, or any commit.
const READS_KEPT_FOR: Duration = Duration::from_secs(300);
const READS_AT_ONCE: usize = 1000;

#[derive(Clone)]
pub struct Upkeep {
    engine: Arc<Engine>,
    halt: Halt,
    inbox: Inbox,
}

impl Upkeep {
    pub(super) fn new(engine: Arc<Engine>, halt: Halt, inbox: Inbox) -> Self {
        Self { engine, halt, inbox }
    }

    /// Takes one step through the events after `after`, removing those that have been done with
    /// since `before`. Returns where to go on, if anywhere.
    pub async fn sweep(&self, sweep: Sweep, after: Seq, before: Time) -> Result<Option<Seq>> {
        self.engine.write(move |db| retention::step(db, sweep, after, before)).await
    }

    /// Forgets the reads that have been sent, once no delivery can have an older one.
    pub async fn prune_reads(&self, now: Time) -> Result<()> {
        let oldest = self.engine.search(|db| {
            db.one(&OLDEST_UNADDRESSED_READ, Vec::new(), |row| row.get::<Option<i64>>("version"))
        });
        let now = oldest.await?.flatten().map_or(now, |version| now.min(Time(version / 1000)));
        let (before, mut next) = ((now - READS_KEPT_FOR).micros(), Some(i64::MIN));
        while let Some(after) = next {
            let step = self.engine.quick(move |db| {
                let range = args! { after, limit: READS_AT_ONCE };
                let last =
                    db.one(&NEXT_READS, range, |row| row.get::<Option<_>>("last"))?.flatten();
                db.execute(&FORGET_READS, args! { after, last, before }).and(Ok(last))
            });
            next = step.await?;
        }
        Ok(())
    }

    /// Forgets the targets that no delivery names any more. Those in `kept` stay for good.
    pub async fn prune_targets(&self, kept: Vec<Target>) -> Result<()> {
        let unused =
            |db: &mut dyn Session| db.all(&UNUSED_TARGETS, Vec::new(), |row| row.get::<i64>("id"));
        let pruned = self.engine.write(move |db| {
            let names =
                args! { sink: each(&kept, |own| &own.sink), name: each(&kept, |own| &own.name) };
            db.execute(&KEEP_TARGETS, names)?;
            // The lock holds up intake, so it is taken only if there is something to do.
            if unused(db)?.is_empty() {
                return Ok(());
            }
            db.lock(Lock::AllTargets, Vec::new())?;
            let id = unused(db)?;
            db.execute(&DROP_TARGETS, args! { id })?;
            db.tidy_up()
        });
        pruned.await
    }

    pub async fn prune_audit(&self, now: Time) -> Result<()> {
        let (since, limit) = (now - AUDIT_KEPT_FOR, self.engine.limits.audit_entries);
        let first_kept = self.engine.search(move |db| {
            db.one(&FIRST_ENTRY_KEPT, args! { since, limit }, |row| row.get::<i64>("id"))
        });
        let id = first_kept.await?;
        self.engine.quick(move |db| db.execute(&DROP_ENTRIES, args! { id })).await
    }

    pub async fn prune_outages(&self, now: Time) -> Result<()> {
        let before = (now - READS_KEPT_FOR).micros();
        self.engine.quick(move |db| db.execute(&FORGET_OUTAGES, args! { before })).await
    }

    pub async fn prune_jobs(&self, now: Time) -> Result<()> {
        self.engine
            .quick(move |db| db.execute(&DROP_JOBS, args! { before: now - JOBS_KEPT_FOR }))
            .await
    }

    /// Adds to the minute that `now` is in, as every replica does.
    pub async fn add_activity(&self, totals: Totals, now: Time) -> Result<()> {
        let added = self.engine.quick(move |db| {
            let counts = args! {
                minute: now.0 - now.0 % MINUTE,
                since: now - ACTIVITY_KEPT_FOR,
                accepted: totals.accepted as i64,
                delivered: totals.delivered as i64,
                failed: totals.failed as i64,
                stripe_requests: totals.stripe_requests as i64,
            };
            db.execute(&ADD_ACTIVITY, counts)
        });
        added.await
    }

    /// Only for a store that is shared.
    pub fn floors(&self) -> Floors {
        Floors::new(self.engine.clone())
    }

    /// Whether a write works, and the store is within `max_size`.
    pub async fn has_room(&self) -> Result<bool> {
        self.inbox.has_room().await
    }

    /// Whether a bug or a failed sync has ended one of its threads, which only a restart fixes.
    pub fn has_died(&self) -> bool {
        self.engine.sqlite().is_some_and(|sqlite| sqlite.has_died())
    }

    /// Has new connections use the login that these settings have, and their TLS files as they are now.
    pub async fn renew(&self, settings: &StoreSettings) -> Result<(), Fault> {
        self.engine.renew(settings).await
    }

    /// Once found, damage lasts until the file is replaced or mended.
    pub fn damage(&self) -> Option<Fault> {
        self.halt.damage()
    }

    /// After any read has met damage, finds out whether new events can still be taken.
    pub async fn assess_damage(&self) {
        self.halt.assess_damage().await;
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
        let Some(sqlite) = self.engine.sqlite() else { return Ok(()) };
        sqlite.forget_loss().await
    }
}
