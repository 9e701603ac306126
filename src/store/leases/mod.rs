//! What processes agree on through the store. With SQLite there is only one, so every claim is granted.
//!
//! The times here are the database's own, so the replicas' clocks need not agree.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep_until};

use super::engine::{Engine, Session, args, each, statements};
use crate::base::{Time, lock};

statements!("leases.sql": HOLDER, EVICT, TAKE, RELEASE, BOOK, SHARE_TIMES);

/// How long a claim lasts in the database unless it is renewed.
pub(super) const TERM: Duration = Duration::from_secs(8);
/// How long its holder relies on it, counted from before it asked.
pub const CLAIM_TRUSTED_FOR: Duration = Duration::from_secs(6);
pub const CLAIM_RENEWED_EVERY: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Leases {
    engine: Arc<Engine>,
    /// By task, the recall that the last claim reported, which the next one acknowledges.
    heard: Arc<Mutex<HashMap<String, i64>>>,
}

/// The answer to a claim.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Grant {
    /// Another replica has it.
    Refused,
    Granted,
    /// Granted, but an operator has meanwhile given up deliveries that its holder may have read.
    Recalled,
}

impl Leases {
    pub(super) fn new(engine: Arc<Engine>) -> Self {
        Self { engine, heard: Arc::default() }
    }

    /// Names this process among those that share the store.
    pub fn replica(&self) -> &str {
        &self.engine.replica
    }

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
        if self.claim(name).await? == Grant::Refused {
            return Ok(None);
        }
        let keep_claim = async {
            loop {
                let expiry = asked + CLAIM_TRUSTED_FOR;
                sleep_until(asked + CLAIM_RENEWED_EVERY).await;
                asked = Instant::now();
                // The clock is read as well, because a frozen process wakes with its timers unfired.
                let renewed = tokio::time::timeout_at(expiry, self.claim(name));
                if asked >= expiry || !matches!(renewed.await, Ok(Ok(Grant::Granted))) {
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
        let (name, micros) = (schedule.to_owned(), interval.as_micros() as i64);
        let wait = self.engine.quick(move |db| {
            db.commit_with_next_read()?;
            db.one(&BOOK, args! { name: &name, micros }, |row| row.get("wait"))
        });
        Ok(wait.await?.unwrap_or_default())
    }

    /// Records a time for each name, and returns the latest that anyone has recorded for this topic.
    pub async fn share_times(
        &self,
        topic: &'static str,
        own: Vec<(String, Time)>,
    ) -> Result<Vec<(String, Time)>> {
        let all = self.engine.quick(move |db| {
            let times = args! {
                topic: format!("{topic}: "),
                name: each(&own, |(name, _)| name),
                at: each(&own, |(_, at)| *at),
            };
            db.commit_with_next_read()?;
            db.all(&SHARE_TIMES, times, |row| Ok((row.get("name")?, row.get("value")?)))
        });
        all.await
    }

    /// Takes or renews the claim on some work, unless another replica has it.
    pub async fn claim(&self, task: &str) -> Result<Grant> {
        if !self.is_shared() {
            return Ok(Grant::Granted);
        }
        let (name, replica) = (task.to_owned(), self.engine.replica.clone());
        let heard = lock(&self.heard).remove(task);
        let (grant, recall) =
            self.engine.quick(move |db| claim(db, &name, &replica, heard)).await?;
        lock(&self.heard).extend(recall.map(|recall| (task.to_owned(), recall)));
        Ok(grant)
    }

    pub async fn release(&self, task: &str) -> Result<()> {
        if !self.is_shared() {
            return Ok(());
        }
        let (task, replica) = (task.to_owned(), self.engine.replica.clone());
        self.engine
            .quick(move |db| db.execute(&RELEASE, args! { task: &task, replica: &replica }))
            .await
    }
}

/// Also returns the id of the recall, if there is one.
fn claim(
    db: &mut dyn Session,
    task: &str,
    replica: &str,
    heard: Option<i64>,
) -> Result<(Grant, Option<i64>)> {
    let found: Option<(String, bool)> = db.one(&HOLDER, args! { task, term: TERM }, |row| {
        Ok((row.get("replica")?, row.get("is_current")?))
    })?;
    match found.filter(|(holder, _)| holder != replica) {
        Some((_, true)) => return Ok((Grant::Refused, None)),
        Some((holder, false)) => db.execute(&EVICT, args! { holder: &holder })?,
        None => {}
    }
    db.commit_with_next_read()?;
    let taken = db.one(&TAKE, args! { task, replica, term: TERM, heard }, |row| row.get("recall"));
    Ok(match taken? {
        None => (Grant::Refused, None),
        Some(None) => (Grant::Granted, None),
        Some(recall) => (Grant::Recalled, recall),
    })
}
