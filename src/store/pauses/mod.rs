//! The handle for pauses. The statements that hand deliveries out leave a paused target's alone.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::actions::{Actor, recall};
use super::deliveries::keep_clock;
use super::engine::{Engine, Lock, Session, Tick, args, each, statements};
use super::names::Target;
use crate::base::Time;

statements!("pauses.sql": PAUSES, PAUSE, TARGETS_OF, RESUME, FORGET);

#[derive(Clone)]
pub struct Pauses {
    engine: Arc<Engine>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Pause {
    pub sink: String,
    /// Missing if it is for all of the sink's targets.
    pub target: Option<String>,
    pub reason: Option<String>,
    pub by: String,
    pub since: Time,
    /// When it ends by itself.
    pub until: Option<Time>,
}

impl Pause {
    pub fn covers(&self, target: &Target) -> bool {
        self.sink == target.sink && self.target.as_ref().is_none_or(|name| *name == target.name)
    }

    pub fn place(&self) -> Target {
        Target { sink: self.sink.clone(), name: self.target.clone().unwrap_or_default() }
    }
}

impl Pauses {
    pub(super) fn new(engine: Arc<Engine>) -> Self {
        Self { engine }
    }

    /// Those that are in force.
    pub async fn all(&self) -> Result<Vec<Pause>> {
        let now = self.engine.clock.now();
        self.engine.read(move |db| in_force(db, now)).await
    }

    /// With an empty name, `place` stands for all of its sink's targets.
    pub async fn add(
        &self,
        place: Target,
        lasting: Option<Duration>,
        reason: Option<String>,
        actor: Actor,
    ) -> Result<()> {
        let (now, since) = (self.engine.clock.now(), Time::now());
        let due_at = lasting.map_or(Tick(i64::MAX), |lasting| now.after(lasting));
        let added = self.engine.write(move |db| {
            let (Target { sink, name }, until) = (&place, lasting.map(|lasting| since + lasting));
            let targets = db.all(&TARGETS_OF, args! { sink, name }, Target::read)?;
            // A visit that is under way ends first, so what it has read is recalled too.
            db.lock(Lock::Target, each(&targets, Target::digest))?;
            let (reason, by) = (reason.as_ref(), &actor.name);
            db.execute(&PAUSE, args! { sink, name, reason, by, since, until, due_at, now })?;
            recall(db, &targets)?;
            keep_clock(db, now)
        });
        added.await
    }

    pub async fn end(&self, Target { sink, name }: Target) -> Result<()> {
        self.engine.write(move |db| db.execute(&RESUME, args! { sink: &sink, name: &name })).await
    }

    /// Ends the pauses of targets that have an id in their names, and no deliveries left.
    pub async fn forget(&self, id: &str) -> Result<()> {
        let id = id.to_owned();
        self.engine.write(move |db| db.execute(&FORGET, args! { id: &id })).await
    }
}

pub(super) fn in_force(db: &mut dyn Session, now: Tick) -> Result<Vec<Pause>> {
    db.all(&PAUSES, args! { now }, |row| {
        Ok(Pause {
            sink: row.get("sink")?,
            target: Some(row.get::<String>("name")?).filter(|name| !name.is_empty()),
            reason: row.get("reason")?,
            by: row.get("paused_by")?,
            since: row.get("since")?,
            until: row.get("until")?,
        })
    })
}
