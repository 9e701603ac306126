//! The audit log: who did what to which events, and each reload.
//!
//! An action's entry is written before it starts. Each of its transactions then adds its own counts,
//! so the entry is true however the action ends.

use std::time::Duration;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::engine::{Row, Session, params};
use super::{Core, Seq, Tally};
use crate::base::{Time, digest};

/// A year, and time to read it.
const KEPT_FOR: Duration = Duration::from_secs(400 * 86_400);
const MAX_ENTRIES: usize = if cfg!(test) { 5 } else { 100_000 };
/// How far back a request looks for the entry that it continues.
const RECENT: usize = 100;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Action {
    /// The token's name. Missing for a reload, and where the API needs no token.
    pub actor: Option<String>,
    pub address: Option<String>,
    pub action: String,
    /// What was asked for. It holds no payload.
    pub selection: Value,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct AuditEntry {
    pub seq: Seq,
    pub at: Time,
    #[serde(flatten)]
    pub action: Action,
    #[serde(flatten)]
    pub tally: Tally,
}

/// Whoever changes deliveries. Their timelines get its name, and its audit entry the counts.
#[derive(Clone, Debug)]
pub struct Actor {
    pub(super) name: String,
    /// The entry's `id` and `run`.
    entry: Option<(i64, i64)>,
}

impl Action {
    /// The log is the copy of the audit that can leave the machine, so no log level hides this.
    pub fn log(&self, Tally { events, deliveries }: Tally) {
        let Self { actor, address, action, selection } = self;
        let selection = selection.to_string();
        tracing::info!(
            target: "thinbridge::audit",
            actor, address, action, selection, events, deliveries, "audit"
        );
    }
}

impl Actor {
    /// For what the gateway does by itself, which is not audited.
    pub fn automatic(name: &str) -> Self {
        Self { name: format!("({name})"), entry: None }
    }

    /// Adds to its audit entry, and gives the tally back.
    pub(super) fn count(&self, db: &mut dyn Session, tally: Tally) -> Result<Tally> {
        let sql = "
            UPDATE audit SET events = events + $3, deliveries = deliveries + $4
            WHERE id = $1 AND run = $2";
        if let Some((id, run)) = self.entry.filter(|_| tally != Tally::default()) {
            db.execute(sql, &params![id, run, tally.events as i64, tally.deliveries as i64])?;
        }
        Ok(tally)
    }
}

impl Core {
    /// Records that an action is about to be taken.
    pub async fn begin(&self, action: &Action) -> Result<Actor> {
        self.begin_step(action, 0, false).await
    }

    /// The same for one request of several, which all have the same `through`. One that `continues`
    /// an action shares its entry.
    pub async fn begin_step(
        &self,
        action: &Action,
        through: Seq,
        continues: bool,
    ) -> Result<Actor> {
        let run = digest(&serde_json::to_string(&(action, through))?);
        let (name, action) = (action.actor.clone().unwrap_or("(no token)".into()), action.clone());
        let id = self.engine.write(move |db| {
            let earlier = if continues { find(db, run)? } else { None };
            earlier.map_or_else(|| insert(db, &action, run), Ok)
        });
        Ok(Actor { name, entry: Some((id.await?, run)) })
    }

    /// For an action whose transactions are not its own.
    pub async fn count(&self, actor: Actor, tally: Tally) -> Result<()> {
        self.engine.write(move |db| actor.count(db, tally).map(drop)).await
    }

    /// The entries before a position and within two times, newest first.
    pub async fn audit(
        &self,
        (since, until): (Time, Time),
        before: Seq,
        limit: usize,
    ) -> Result<Vec<AuditEntry>> {
        let sql = "
            SELECT id, at, actor, address, action, selection, events, deliveries FROM audit
            WHERE id < $1 AND at >= $2 AND at < $3 ORDER BY id DESC LIMIT $4";
        self.engine
            .read(move |db| db.all(sql, &params![before, since, until, limit as i64], entry))
            .await
    }

    pub async fn prune_audit(&self, now: Time) -> Result<()> {
        // Ids rise with time, so what goes is all that comes before the first entry that stays.
        let first_kept = format!(
            "SELECT coalesce(min(id), (SELECT max(id) + 1 FROM audit))
             FROM (SELECT id, at FROM audit ORDER BY id DESC LIMIT {MAX_ENTRIES}) newest WHERE at >= $1"
        );
        let first_kept = self
            .engine
            .read(move |db| db.one(first_kept.clone(), &params![now - KEPT_FOR], |row| row.int()));
        let first_kept = first_kept.await?.unwrap_or(0);
        let sql = "DELETE FROM audit WHERE id < $1";
        self.engine.quick(move |db| db.execute(sql, &params![first_kept])).await
    }
}

fn find(db: &mut dyn Session, run: i64) -> Result<Option<i64>> {
    let sql = format!(
        "SELECT id FROM (SELECT id, run FROM audit ORDER BY id DESC LIMIT {RECENT}) recent
         WHERE run = $1 ORDER BY id DESC LIMIT 1"
    );
    db.one(sql, &params![run], |row| row.int())
}

fn insert(db: &mut dyn Session, action: &Action, run: i64) -> Result<i64> {
    let Action { actor, address, action, selection } = action;
    let id = db.next_ids(1)?.pop().context("the store gave no id")?;
    let sql = "
        INSERT INTO audit (id, at, actor, address, action, selection, run)
        VALUES ($1, $2, $3, $4, $5, $6, $7)";
    let (actor, address, selection) = (actor.as_deref(), address.as_deref(), selection.to_string());
    db.execute(sql, &params![id, Time::now(), actor, address, action, &selection, run])?;
    Ok(id)
}

fn entry(row: &mut Row) -> AuditEntry {
    AuditEntry {
        seq: row.int(),
        at: Time(row.int()),
        action: Action {
            actor: row.text(),
            address: row.text(),
            action: row.string(),
            selection: serde_json::from_str(&row.string()).unwrap_or_default(),
        },
        tally: Tally { events: row.count(), deliveries: row.count() },
    }
}
