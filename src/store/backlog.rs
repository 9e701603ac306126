//! Counting what has yet to settle. The counts come from the partial indexes, so settled
//! deliveries cost nothing.

use std::collections::HashMap;

use anyhow::Result;

use super::engine::{Session, list, params};
use super::queue::PENDING;
use super::{Core, EventRef, Target};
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
    /// Whether its name, or any of its routing keys, holds a field of an event.
    pub from_body: bool,
}

#[derive(Clone, Debug)]
pub struct SourceBacklog {
    pub source: String,
    pub waiting: u64,
    pub oldest_waiting: Option<Time>,
}

/// How many of one event's deliveries have yet to settle.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    pub pending: u64,
    pub dead: u64,
}

impl Core {
    pub async fn backlog(&self) -> Result<Backlog> {
        self.engine
            .read(|db| {
                Ok(Backlog { targets: targets(db)?, sources: sources(db)?, size: db.size()? })
            })
            .await
    }

    /// Reads every event if the answer is no.
    pub async fn has_source(&self, source: &str) -> Result<bool> {
        let (sql, source) = ("SELECT 1 FROM events WHERE source = $1 LIMIT 1", source.to_owned());
        Ok(self.engine.read(move |db| db.one(sql, &params![&source], |_| ())).await?.is_some())
    }

    /// The progress of whichever events are at these ones' positions. One that a failover has lost
    /// is therefore missing from the answer.
    pub async fn progress(&self, events: &[EventRef]) -> Result<HashMap<EventRef, Progress>> {
        let count = |stage| {
            format!(
                "(SELECT count(*) FROM deliveries
                  WHERE event = e.seq AND settled_at IS NULL AND stage || '' {stage})"
            )
        };
        let sql = format!(
            "SELECT seq, source, id, {}, {} FROM events e WHERE seq IN ({})",
            count("<> 'dead'"),
            count("= 'dead'"),
            list(events.iter().map(|event| event.seq)),
        );
        let found = self.engine.quick(move |db| {
            db.all(sql.clone(), &[], |row| {
                (EventRef::read(row), Progress { pending: row.count(), dead: row.count() })
            })
        });
        Ok(found.await?.into_iter().collect())
    }
}

fn targets(db: &mut dyn Session) -> Result<Vec<TargetBacklog>> {
    let sql = "SELECT target + 0, count(*) FROM deliveries WHERE stage = 'dead' GROUP BY 1";
    let dead: HashMap<i64, u64> =
        db.all(sql, &[], |row| (row.int(), row.count()))?.into_iter().collect();
    let of = |value| format!("(SELECT {value} FROM deliveries WHERE target = t.id AND {PENDING})");
    let sql = format!(
        "SELECT sink, name, {}, (SELECT queued_at FROM deliveries WHERE id = {}), id, from_body
         FROM targets t ORDER BY sink, name",
        of("count(*)"),
        of("min(id + 0)"),
    );
    let mut targets = db.all(sql, &[], |row| TargetBacklog {
        target: Target { sink: row.string(), name: row.string() },
        pending: row.count(),
        oldest_pending: row.time(),
        dead: dead.get(&row.int()).copied().unwrap_or(0),
        from_body: row.flag(),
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
