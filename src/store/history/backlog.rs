//! Counting what has yet to settle. Settled deliveries are in another table, and cost nothing.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::store::deliveries::Stage;
use crate::store::engine::{Session, Tick, statements};
use crate::store::names::Target;
use crate::store::pauses::{self, Pause};

statements!("history.sql": TARGET_BACKLOGS, LOBBY_BACKLOGS, SOURCE_BACKLOGS);

#[derive(Clone, Debug, Default)]
pub struct Backlog {
    /// Only those with something pending or dead.
    pub targets: Vec<TargetBacklog>,
    /// Only those with something to fetch.
    pub sources: Vec<SourceBacklog>,
    /// By sink.
    pub unaddressed: BTreeMap<String, Unaddressed>,
    pub pauses: Vec<Pause>,
    pub size: u64,
}

/// The pending deliveries whose key, target or routing key is not known yet, by what they wait for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Unaddressed {
    pub hydration: u64,
    pub earlier_fetch: u64,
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
    pub fn is_paused(&self, target: &Target) -> bool {
        self.pauses.iter().any(|pause| pause.covers(target))
    }

    /// The targets that have pending deliveries, and are not paused.
    pub fn flowing(&self) -> impl Iterator<Item = &TargetBacklog> {
        self.targets.iter().filter(|own| own.pending > 0 && !self.is_paused(&own.target))
    }

    pub(super) fn count(db: &mut dyn Session, now: Tick) -> Result<Self> {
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
        let mut unaddressed = BTreeMap::<_, Unaddressed>::new();
        db.visit(&LOBBY_BACKLOGS, Vec::new(), &mut |row| {
            let Unaddressed { hydration, earlier_fetch } =
                unaddressed.entry(row.get("sink")?).or_default();
            let counted = if row.get::<Stage>("state")? == Stage::Hydrating {
                hydration
            } else {
                earlier_fetch
            };
            *counted += row.get::<u64>("count")?;
            Ok(())
        })?;
        Ok(Self {
            targets,
            sources,
            unaddressed,
            pauses: pauses::in_force(db, now)?,
            size: db.size()?,
        })
    }
}
