//! What processes agree on through the store. With SQLite there is only one, so every claim is granted.
//!
//! The times here are the database's own, so the replicas' clocks need not agree.

use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep_until};

use super::Core;
use super::engine::params;
use crate::base::Time;

/// How long a claim lasts in the database unless it is renewed.
const TERM: Duration = Duration::from_secs(8);
/// How long its holder relies on it, counted from before it asked.
pub const CLAIM_TRUSTED_FOR: Duration = Duration::from_secs(6);
pub const CLAIM_RENEWED_EVERY: Duration = Duration::from_secs(2);

impl Core {
    /// Whether other processes add and take work.
    pub fn is_shared(&self) -> bool {
        self.engine.is_shared()
    }

    /// Runs `work` while no other replica runs work of this name. Gives nothing if one does, or if
    /// the claim is lost midway, in which case `work` is dropped before it is polled again.
    pub async fn exclusively<T>(
        &self,
        name: &str,
        work: impl Future<Output = T>,
    ) -> Result<Option<T>> {
        if !self.is_shared() {
            return Ok(Some(work.await));
        }
        let mut asked = Instant::now();
        if !self.claim(name).await? {
            return Ok(None);
        }
        let keep_claim = async {
            loop {
                let expiry = asked + CLAIM_TRUSTED_FOR;
                sleep_until(asked + CLAIM_RENEWED_EVERY).await;
                asked = Instant::now();
                // The clock is read as well, because a frozen process wakes with its timers unfired.
                let renewed = tokio::time::timeout_at(expiry, self.claim(name));
                if asked >= expiry || !matches!(renewed.await, Ok(Ok(true))) {
                    return;
                }
            }
        };
        let done = tokio::select! {
            biased;
            () = keep_claim => None,
            done = work => Some(done),
        };
        // A claim that cannot be given back runs out by itself.
        let _ = self.release(name).await;
        Ok(done)
    }

    /// Books the next turn on a schedule that has one every `interval`. Returns the wait for it.
    pub async fn book(&self, schedule: &str, interval: Duration) -> Result<Duration> {
        if !self.is_shared() {
            return Ok(Duration::ZERO);
        }
        let sql = "
            INSERT INTO schedules AS s VALUES ($1, clock_timestamp() + $2 * interval '1 microsecond')
            ON CONFLICT (name) DO UPDATE
                SET next = greatest(s.next, clock_timestamp()) + $2 * interval '1 microsecond'
            RETURNING ((extract(epoch FROM next - clock_timestamp()) * 1e6 - $2) / 1000)::bigint";
        let (schedule, micros) = (schedule.to_owned(), interval.as_micros() as i64);
        let wait = self
            .engine
            .quick(move |db| db.one(sql, &params![&schedule, micros], |row| row.duration()));
        Ok(wait.await?.unwrap_or_default())
    }

    pub async fn cursor(&self, name: &str) -> Result<Option<Time>> {
        let (sql, name) = ("SELECT at FROM cursors WHERE name = $1", name.to_owned());
        self.engine.quick(move |db| db.one(sql, &params![&name], |row| Time(row.int()))).await
    }

    pub async fn set_cursor(&self, name: &str, at: Time) -> Result<()> {
        let sql = "INSERT INTO cursors VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET at = $2";
        let name = name.to_owned();
        self.engine.write(move |db| db.execute(sql, &params![&name, at])).await
    }

    /// Records a time for each name, and returns the latest that anyone has recorded for this topic.
    pub async fn share_times(
        &self,
        topic: &'static str,
        own: Vec<(String, Time)>,
    ) -> Result<Vec<(String, Time)>> {
        let raise = "
            INSERT INTO cursors AS c VALUES ($1, $2)
            ON CONFLICT (name) DO UPDATE SET at = excluded.at WHERE c.at < excluded.at";
        let read = "SELECT substr(name, length($1) + 1), at FROM cursors WHERE name LIKE $1 || '%'";
        let start = format!("{topic}: ");
        self.engine
            .quick(move |db| {
                for (name, at) in &own {
                    db.execute(raise, &params![&format!("{start}{name}"), *at])?;
                }
                db.all(read, &params![&start], |row| (row.string(), Time(row.int())))
            })
            .await
    }

    /// Takes or renews the claim on some work, unless another replica has it.
    pub async fn claim(&self, name: &str) -> Result<bool> {
        if !self.is_shared() {
            return Ok(true);
        }
        // A replica that froze in the middle of a request holds locks that no timeout frees.
        let evict = "
            SELECT pg_terminate_backend(pid) FROM pg_stat_activity
            WHERE usename = current_user AND xact_start < clock_timestamp() - interval '5 seconds'
              AND application_name = (
                SELECT replica FROM claims
                WHERE name = $1 AND replica <> $2 AND expires < clock_timestamp())";
        let take = "
            INSERT INTO claims AS c VALUES ($1, $2, clock_timestamp() + $3 * interval '1 millisecond')
            ON CONFLICT (name) DO UPDATE SET replica = $2, expires = excluded.expires
                WHERE c.replica = $2 OR c.expires < clock_timestamp()
            RETURNING 1";
        let holder =
            "SELECT replica, (expires < clock_timestamp())::int FROM claims WHERE name = $1";
        let (name, replica) = (name.to_owned(), self.replica.clone());
        self.engine
            .quick(move |db| {
                match db
                    .one(holder, &params![&name], |row| (row.string() != replica, row.flag()))?
                {
                    Some((true, false)) => return Ok(false),
                    Some((true, true)) => db.execute(evict, &params![&name, &replica])?,
                    _ => {}
                }
                Ok(db.one(take, &params![&name, &replica, TERM], |_| ())?.is_some())
            })
            .await
    }

    pub async fn release(&self, name: &str) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        let sql = "DELETE FROM claims WHERE name = $1 AND replica = $2";
        let (name, replica) = (name.to_owned(), self.replica.clone());
        self.engine.quick(move |db| db.execute(sql, &params![&name, &replica])).await
    }
}
