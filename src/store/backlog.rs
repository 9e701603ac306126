//! Counting what has yet to settle. The counts come from the partial indexes, so history is free.

use std::collections::HashMap;

use anyhow::Result;

use super::engine::{Session, params};
use super::queue::HELD;
use super::{Seq, Store, Target};
use crate::base::Time;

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
}

#[derive(Clone, Debug)]
pub struct SourceBacklog {
    pub source: String,
    pub waiting: u64,
    pub oldest_waiting: Option<Time>,
}

/// How many of one event's deliveries have yet to settle.
#[derive(Debug, Default, PartialEq)]
pub struct Progress {
    pub pending: u64,
    pub dead: u64,
}

impl Store {
    pub async fn backlog(&self) -> Result<Backlog> {
        self.engine
            .read(|db| {
                Ok(Backlog { targets: targets(db)?, sources: sources(db)?, size: db.size()? })
            })
            .await
    }

    pub async fn progress(&self, event: Seq) -> Result<Progress> {
        let sql = "
            SELECT count(*) FILTER (WHERE state <> 'dead'), count(*) FILTER (WHERE state = 'dead')
            FROM deliveries WHERE event = $1 AND settled_at IS NULL";
        let progress = self.engine.write(move |db| {
            db.one(sql, &params![event], |row| Progress { pending: row.count(), dead: row.count() })
        });
        Ok(progress.await?.unwrap_or_default())
    }
}

fn targets(db: &mut dyn Session) -> Result<Vec<TargetBacklog>> {
    let sql = "SELECT target + 0, count(*) FROM deliveries WHERE state = 'dead' GROUP BY 1";
    let dead: HashMap<i64, u64> =
        db.all(sql, &[], |row| (row.int(), row.count()))?.into_iter().collect();
    let of =
        |value, which| format!("(SELECT {value} FROM deliveries WHERE target = t.id AND {which})");
    let ready = "state = 'ready'";
    let sql = format!(
        "SELECT sink, name, {} + {}, (SELECT min(queued_at) FROM deliveries WHERE id IN ({}, {})), id
         FROM targets t ORDER BY sink, name",
        of("count(*)", ready),
        of("count(*)", HELD),
        of("min(id + 0)", ready),
        of("min(id + 0)", HELD),
    );
    let mut targets = db.all(sql, &[], |row| TargetBacklog {
        target: Target { sink: row.string(), name: row.string() },
        pending: row.count(),
        oldest_pending: row.time(),
        dead: dead.get(&row.int()).copied().unwrap_or(0),
    })?;
    targets.retain(|target| target.pending + target.dead > 0);
    Ok(targets)
}

fn sources(db: &mut dyn Session) -> Result<Vec<SourceBacklog>> {
    let sql = "
        SELECT source, waiting, (SELECT queued_at FROM deliveries WHERE id = oldest)
        FROM (SELECT source, count(*) AS waiting, min(delivery) AS oldest
              FROM needs GROUP BY source) counted";
    db.all(sql, &[], |row| SourceBacklog {
        source: row.string(),
        waiting: row.count(),
        oldest_waiting: row.time(),
    })
}
