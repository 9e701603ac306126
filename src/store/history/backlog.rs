//! Counting what has yet to settle. Settled deliveries are in another table, and cost nothing.

use anyhow::Result;

use crate::base::Time;
use crate::store::engine::{Session, statements};
use crate::store::names::Target;

statements!("history.sql": TARGET_BACKLOGS, SOURCE_BACKLOGS);

#[derive(Clone, Debug, Default)]
pub struct Backlog {
    /// Only those with something pending or dead.
    pub targets: Vec<TargetBacklog>,
    /// Only those with something to fetch.
    pub sources: Vec<SourceBacklog>,
    pub size: u64,
}

#[derive(Clone, Debug)]
pub struct TargetBacklog {
    pub target: Target,
    pub pending: u64,
    pub oldest_pending: Option<Time>,
    pub dead: u64,
    /// Whether its name, or any of its routing keys, holds a field of an event.
    pub from_body: bool,
}

#[derive(Clone, Debug)]
pub struct SourceBacklog {
    pub source: String,
    pub waiting: u64,
    pub oldest_waiting: Option<Time>,
}

impl Backlog {
    pub(super) fn count(db: &mut dyn Session) -> Result<Self> {
        let mut targets = db.all(&TARGET_BACKLOGS, Vec::new(), |row| {
            Ok(TargetBacklog {
                target: Target::read(row)?,
                pending: row.get("pending")?,
                oldest_pending: row.get("oldest")?,
                dead: row.get("dead")?,
                from_body: row.get("from_body")?,
            })
        })?;
        targets.retain(|target| target.pending + target.dead > 0);
        let sources = db.all(&SOURCE_BACKLOGS, Vec::new(), |row| {
            Ok(SourceBacklog {
                source: row.get("source")?,
                waiting: row.get("waiting")?,
                oldest_waiting: row.get("oldest")?,
            })
        })?;
        Ok(Self { targets, sources, size: db.size()? })
    }
}
