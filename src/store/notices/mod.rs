//! The handle for notices: each process's troubles, as JSON, for other replicas and its own successor.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use serde_json::Value;

use super::engine::{Engine, args, statements};
use crate::base::Time;

statements!("notices.sql": POST, OF_OTHERS, TAKE_DOWN, ERASURES);

/// How many of the audit log's entries are looked through for erasures.
const RECENT_ENTRIES: usize = 200;

#[derive(Clone)]
pub struct Notices {
    engine: Arc<Engine>,
}

pub struct Notice {
    pub replica: String,
    pub json: String,
    /// Since it was last posted.
    pub age: Duration,
}

impl Notices {
    pub(super) fn new(engine: Arc<Engine>) -> Self {
        Self { engine }
    }

    /// Whether other processes may be running.
    pub fn is_shared(&self) -> bool {
        self.engine.is_shared()
    }

    /// Replaces all of this process's, and removes any other's that is older than `kept_for`.
    pub async fn post(&self, json: Vec<String>, kept_for: Duration) -> Result<()> {
        let (replica, now) = (self.engine.replica.clone(), Time::now());
        let posted = self.engine.quick(move |db| {
            let json = Vec::from_iter(&json);
            db.execute(&POST, args! { replica: &replica, json, now, kept_for })
        });
        posted.await
    }

    pub async fn of_others(&self) -> Result<Vec<Notice>> {
        let (replica, now) = (self.engine.replica.clone(), Time::now());
        let all = self.engine.read(move |db| {
            db.all(&OF_OTHERS, args! { replica: &replica, now }, |row| {
                Ok(Notice {
                    replica: row.get("replica")?,
                    json: row.get("json")?,
                    age: row.get("age")?,
                })
            })
        });
        all.await
    }

    /// Removes everyone's that hold an id. A process that is running posts its own again.
    pub async fn take_down(&self, id: &str) -> Result<()> {
        let pattern = format!("%{id}%");
        let removed = self.engine.write(move |db| {
            db.execute(&TAKE_DOWN, args! { pattern: &pattern })?;
            db.tidy_up()
        });
        removed.await
    }

    /// The ids that have lately been erased, through any replica.
    pub async fn erased_ids(&self) -> Result<Vec<String>> {
        let selections = self.engine.read(|db| {
            db.all(&ERASURES, args! { limit: RECENT_ENTRIES }, |row| row.get::<String>("selection"))
        });
        let id = |json: String| {
            Some(serde_json::from_str::<Value>(&json).ok()?["mentioning"].as_str()?.to_owned())
        };
        Ok(selections.await?.into_iter().filter_map(id).collect())
    }
}
