//! Deliveries on their way to a broker.
//!
//! A target's pending deliveries with one ordering key form a *line*, in the order of their ids.
//! Only a line's first delivery, and those that directly follow it, are ever handed out.
//!
//! To be found, a delivery stands in one of its target's [`Queue`]s. One that turns out not to be
//! first in its line leaves the queue and is `behind`. When it becomes first, it joins the back of
//! the queue again. So keys take turns, and no read has to look past what cannot go.

mod decide;
mod delivery;
mod settle;
mod take;

use std::sync::LazyLock;
use std::time::Duration;

use anyhow::Result;

pub use decide::{Decision, Undecided};
pub(super) use delivery::load;
pub use delivery::{Delivery, DeliveryId, KeyHash};
pub use settle::{Attempt, Settlement};
pub(super) use settle::{give_up_unreadable, move_up};

use super::engine::{Lock, Row, Session, params};
use super::{Core, Target};
use crate::base::{Time, digest};

/// A planner uses the index of lines only if a query repeats this to the letter.
pub(super) const PENDING: &str = "settled_at IS NULL AND stage <> 'dead'";
/// The id of the target whose sink and name are the first two parameters.
pub(super) const TARGET: &str = "(SELECT id FROM targets WHERE sink = $1 AND name = $2)";

/// The part of a target that fails together, such as a partition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ShardId(i64);

impl ShardId {
    pub fn of(name: &str) -> Self {
        // Above 0 and 1, which stand for the other queues.
        Self(digest(name) & i64::MAX | 2)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Queue {
    /// New deliveries, and those that have become first in their line.
    Ready,
    /// Deliveries that have failed, each due at its own time.
    Retries,
    /// Deliveries that wait for a shard to work again.
    Parked(ShardId),
}

impl Queue {
    pub(super) fn number(self) -> i64 {
        match self {
            Self::Ready => 0,
            Self::Retries => 1,
            Self::Parked(ShardId(hash)) => hash,
        }
    }

    fn from_number(number: i64) -> Self {
        match number {
            0 => Self::Ready,
            1 => Self::Retries,
            hash => Self::Parked(ShardId(hash)),
        }
    }
}

/// How much may be taken. The delivery that crosses `bytes` is still taken, so none is too large.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Room {
    pub count: usize,
    pub bytes: usize,
}

impl Room {
    pub fn is_empty(self) -> bool {
        self.count == 0 || self.bytes == 0
    }

    pub fn divided_by(self, parts: usize) -> Self {
        Self { count: self.count.div_ceil(parts), bytes: self.bytes.div_ceil(parts) }
    }

    pub fn less(self, used: Self) -> Self {
        Self {
            count: self.count.saturating_sub(used.count),
            bytes: self.bytes.saturating_sub(used.bytes),
        }
    }

    pub fn plus(self, more: Self) -> Self {
        Self { count: self.count + more.count, bytes: self.bytes + more.bytes }
    }

    pub fn for_one(bytes: usize) -> Self {
        Self { count: 1, bytes }
    }
}

/// One transaction for a target: record what became of some deliveries, and take more.
#[derive(Clone, Debug, Default)]
pub struct Visit {
    pub settlements: Vec<(DeliveryId, Settlement)>,
    /// What the caller has taken and not settled. It is not handed out again, and what follows it is.
    pub held: Vec<Held>,
    /// The queues to take from.
    pub takes: Vec<(Queue, Room)>,
    /// Room for going deep into the lines that [`Queue::Ready`] leads to.
    pub spare: Room,
    /// Whether to list the shards that have parked deliveries.
    pub survey: bool,
}

#[derive(Clone, Copy, Debug)]
pub struct Held {
    pub id: DeliveryId,
    pub key: KeyHash,
    /// Where it stood when it was taken.
    pub queue: Option<Queue>,
}

#[derive(Debug, Default)]
pub struct Taken {
    /// In order within each key.
    pub deliveries: Vec<Delivery>,
    /// The queues that were read, and that may have more to give right now.
    pub unfinished: Vec<Queue>,
    /// How long until the next retry is due, if [`Queue::Retries`] was read and has one.
    pub next_retry: Option<Duration>,
    pub parked: Vec<ShardId>,
}

impl Core {
    /// The targets with a delivery that is ready or due, and with `parked` also those with one that
    /// waits for a shard.
    pub async fn busy_targets(&self, parked: bool) -> Result<Vec<Target>> {
        // Skips along the index from one target to the next, so idle targets cost nothing.
        static SQL: LazyLock<String> = LazyLock::new(|| {
            let first = "SELECT min(target) FROM deliveries WHERE queue IS NOT NULL";
            let of = |value, queue| {
                format!("(SELECT min({value}) FROM deliveries WHERE target = at AND {queue})")
            };
            format!(
                "WITH RECURSIVE queued (at) AS ({first} UNION ALL
                     SELECT ({first} AND target > at) FROM queued WHERE at IS NOT NULL)
                 SELECT sink, name FROM targets WHERE id IN (
                     SELECT at FROM queued
                     WHERE {} IS NOT NULL OR {} <= $1 OR $2 = 1 AND {} IS NOT NULL)",
                of("due_at", "queue = 0"),
                of("due_at", "queue = 1"),
                of("queue", "queue > 1"),
            )
        });
        let target = |row: &mut Row| Target { sink: row.string(), name: row.string() };
        self.find_work(move |db| db.all(SQL.as_str(), &params![Time::now(), parked], target)).await
    }

    /// Does not wait for the disk: a settlement that is lost only causes a duplicate.
    pub async fn visit(&self, target: &Target, visit: Visit, now: Time) -> Result<Taken> {
        let target = target.clone();
        self.find_work(move |db| {
            db.lock(Lock::Target, &[target.digest()])?;
            settle::settle(db, &visit.settlements, now)?;
            let parked = if visit.survey { parked_shards(db, &target)? } else { Vec::new() };
            Ok(Taken { parked, ..take::take(db, &target, &visit, now)? })
        })
        .await
    }
}

fn parked_shards(db: &mut dyn Session, target: &Target) -> Result<Vec<ShardId>> {
    static SQL: LazyLock<String> = LazyLock::new(|| {
        let first = format!("SELECT min(queue) FROM deliveries WHERE target = {TARGET} AND queue");
        format!(
            "WITH RECURSIVE queues (at) AS ({first} > 1 UNION ALL
                 SELECT ({first} > at) FROM queues WHERE at IS NOT NULL)
             SELECT at FROM queues WHERE at IS NOT NULL"
        )
    });
    db.all(SQL.as_str(), &params![&target.sink, &target.name], |row| ShardId(row.int()))
}

/// The end of a query that reads a line from its start. The range of one key keeps the planner
/// from the primary key, which has the same order and all of history in it.
fn line(target: &str, key: &str) -> String {
    format!(
        "FROM deliveries l WHERE target = {target} AND key_hash BETWEEN {key} AND {key} AND {PENDING}
         ORDER BY key_hash, id"
    )
}
