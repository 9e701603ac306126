//! The audit log: who did what to which events, and each reload.
//!
//! An action's entry is written before it starts. Each of its transactions then adds its own counts,
//! so the entry is true however the action ends.

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::change::Tally;
use crate::base::{Time, digest};
use crate::store::engine::{Row, Session, args, statements};
use crate::store::names::Seq;

statements!("actions.sql": FIND_ENTRY, ADD_ENTRY, COUNT_IN_ENTRY);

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
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Actor {
    pub(in crate::store) name: String,
    /// The entry's `id` and `run`.
    entry: Option<(i64, i64)>,
    /// The most that its next transaction may change.
    #[serde(skip)]
    pub limit: Option<Tally>,
    /// The digest of the id of the job that it acts in.
    #[serde(skip)]
    pub(in crate::store) job: Option<i64>,
}

/// The transaction has been rolled back.
#[derive(Debug, thiserror::Error)]
#[error("more matches now than was confirmed, so the rest has been left as it is. Count again")]
pub struct OverLimit;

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
        Self { name: format!("({name})"), entry: None, limit: None, job: None }
    }

    pub(super) fn is_automatic(&self) -> bool {
        self.entry.is_none()
    }

    /// Writes the action's entry, or finds the one that it `continues`.
    pub(super) fn begin(
        db: &mut dyn Session,
        action: &Action,
        through: Seq,
        continues: bool,
    ) -> Result<Self> {
        let run = digest(&serde_json::to_string(&(action, through))?);
        let mut id = None;
        if continues {
            id = db.one(&FIND_ENTRY, args! { run, recent: RECENT }, |row| row.get("id"))?;
        }
        if id.is_none() {
            let entry = args! {
                now: Time::now(),
                actor: action.actor.as_ref(),
                address: action.address.as_ref(),
                action: &action.action,
                selection: action.selection.to_string(),
                run,
            };
            id = db.one(&ADD_ENTRY, entry, |row| row.get("id"))?;
        }
        let name = action.actor.clone().unwrap_or("(no token)".into());
        Ok(Self {
            name,
            entry: Some((id.context("the store gave no id")?, run)),
            limit: None,
            job: None,
        })
    }

    /// Holds a transaction's tally to the limit, and adds it to the audit entry.
    pub(in crate::store) fn count(&self, db: &mut dyn Session, tally: Tally) -> Result<()> {
        if self
            .limit
            .is_some_and(|most| tally.events > most.events || tally.deliveries > most.deliveries)
        {
            return Err(OverLimit.into());
        }
        if let Some((id, run)) = self.entry.filter(|_| tally != Tally::default()) {
            let Tally { events, deliveries } = tally;
            db.execute(&COUNT_IN_ENTRY, args! { id, run, events, deliveries })?;
        }
        Ok(())
    }
}

impl AuditEntry {
    pub(in crate::store) fn read(row: &Row) -> Result<Self> {
        Ok(Self {
            seq: row.get("id")?,
            at: row.get("at")?,
            action: Action {
                actor: row.get("actor")?,
                address: row.get("address")?,
                action: row.get("action")?,
                selection: serde_json::from_str(&row.get::<String>("selection")?)?,
            },
            tally: Tally { events: row.get("events")?, deliveries: row.get("deliveries")? },
        })
    }
}
