//! Intake's handle: storing events, and learning whether a stored one has been delivered.

mod accept;
mod arrival;

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Result;

pub use arrival::{Admission, Arrival, Origin};

use super::actions::{Actions, Actor, Scope, Tally};
use super::damage::Halt;
use super::deliveries::{Deliveries, Fresh};
use super::engine::{Committed, Engine, args, each, statements};
use super::jobs::{self, Bookmark};
use super::names::EventRef;
use crate::base::{Time, digest};

statements!("inbox.sql": PROGRESS, CURSOR, SET_CURSOR);

#[derive(Clone)]
pub struct Inbox {
    engine: Arc<Engine>,
    halt: Halt,
    fresh: Fresh,
    max_size: Option<u64>,
}

#[derive(Debug, thiserror::Error)]
#[error("the store is too full for a job")]
pub struct StoreIsFull;

/// How many of one event's deliveries have yet to settle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    pub pending: u64,
    pub dead: u64,
}

impl Inbox {
    pub(super) fn new(
        engine: Arc<Engine>,
        halt: Halt,
        fresh: Fresh,
        max_size: Option<u64>,
    ) -> Self {
        Self { engine, halt, fresh, max_size }
    }

    /// Whether other processes add and take work.
    pub fn is_shared(&self) -> bool {
        self.engine.is_shared()
    }

    /// Stores each event with its deliveries, unless its source already has its id.
    pub async fn accept(
        &self,
        arrivals: Arc<[Arrival]>,
        now: Time,
    ) -> Result<Committed<Vec<Admission>>> {
        self.halt.refuse_if_halted()?;
        let (max_size, fresh) = (self.max_size, self.fresh.clone());
        let commit = self
            .engine
            .commit(move |db| accept::accept(db, &arrivals, max_size, &fresh, None, now));
        self.halt.halt_on_damage(commit.await)
    }

    /// The same for a job's events, in one transaction with its bookmark. Gives nothing, and stores
    /// nothing, unless the job is running.
    pub async fn feed(
        &self,
        bookmark: Bookmark,
        arrivals: Arc<[Arrival]>,
        now: Time,
    ) -> Result<Committed<Option<Vec<Admission>>>> {
        self.halt.refuse_if_halted()?;
        let (max_size, fresh) = (self.max_size_for_jobs(), self.fresh.clone());
        let commit = self.engine.commit(move |db| {
            if !arrivals.is_empty() && accept::is_full(db, max_size)? {
                return Ok(Err(StoreIsFull));
            }
            let advanced = jobs::advance(db, &bookmark, |db, actor| {
                let admissions = match &arrivals[..] {
                    [] => Vec::new(),
                    some => accept::accept(db, some, None, &fresh, actor.job, now)?,
                };
                let new = arrivals
                    .iter()
                    .zip(&admissions)
                    .filter(|(_, own)| matches!(own, Admission::New(_)));
                let tally = Tally {
                    events: new.clone().count(),
                    deliveries: new.map(|(own, _)| own.routes.len()).sum(),
                };
                actor.count(db, tally)?;
                Ok((admissions, tally.into()))
            });
            advanced.map(Ok)
        });
        Ok(self.halt.halt_on_damage(commit.await)?.transpose()?)
    }

    pub async fn has_room_for_jobs(&self) -> Result<bool> {
        let max_size = self.max_size_for_jobs();
        Ok(max_size.is_none()
            || !self.engine.quick(move |db| accept::is_full(db, max_size)).await?)
    }

    /// The rest is kept for live events.
    fn max_size_for_jobs(&self) -> Option<u64> {
        self.max_size.map(|max| max / 4 * 3)
    }

    /// For each id, whether the source has it.
    pub async fn known(&self, source: &str, ids: Vec<String>) -> Result<Vec<bool>> {
        let hashes = each(&ids, |id| digest(id));
        let seen = self.engine.quick(move |db| accept::seen(db, hashes.clone())).await?;
        Ok(ids.into_iter().map(|id| seen.contains_key(&(source.to_owned(), id))).collect())
    }

    /// The progress of whichever events are at these ones' positions. One that a failover has lost
    /// is therefore missing from the answer.
    pub async fn progress(&self, events: &[EventRef]) -> Result<HashMap<EventRef, Progress>> {
        let seqs = each(events, |event| event.seq);
        let found = self.engine.quick(move |db| {
            db.commit_with_next_read()?;
            db.all(&PROGRESS, args! { seq: seqs.clone() }, |row| {
                let progress = Progress { pending: row.get("pending")?, dead: row.get("dead")? };
                Ok((EventRef::read(row)?, progress))
            })
        });
        Ok(found.await?.into_iter().collect())
    }

    /// Gives the dead letters of an event that has come again another try. Says whether it had any.
    pub async fn retry_dead(&self, event: EventRef) -> Result<bool> {
        let scope = Scope { events: vec![event], deliveries: Deliveries::default() };
        let actor = Actor::automatic("a duplicate of the event");
        let retried = Actions::new(self.engine.clone()).retry(scope, Some(actor)).await?;
        Ok(retried.tally.deliveries > 0)
    }

    /// Checks that a write works.
    pub async fn ping(&self) -> Result<()> {
        self.set_cursor("write check", Time::now()).await
    }

    /// Whether a write works, and the store is within `max_size`.
    pub async fn has_room(&self) -> Result<bool> {
        self.ping().await?;
        let max_size = self.max_size;
        self.engine.quick(move |db| accept::is_full(db, max_size).map(|is_full| !is_full)).await
    }

    /// How far something, such as a reconcile, has got.
    pub async fn cursor(&self, name: &str) -> Result<Option<Time>> {
        let name = name.to_owned();
        self.engine
            .quick(move |db| db.one(&CURSOR, args! { name: &name }, |row| row.get("value")))
            .await
    }

    pub async fn set_cursor(&self, name: &str, at: Time) -> Result<()> {
        let name = name.to_owned();
        self.engine.write(move |db| db.execute(&SET_CURSOR, args! { name: &name, at })).await
    }
}
