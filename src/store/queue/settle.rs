//! Recording what became of deliveries that were taken.

use std::sync::LazyLock;
use std::time::Duration;

use anyhow::Result;

use super::{DeliveryId, Queue, ShardId, line};
use crate::base::Time;
use crate::rules::Part;
use crate::sink::Confirm;
use crate::store::engine::{Damaged, Session, each, params};
use crate::store::timeline::{Occurrence, TimelineEntry, note};

/// Puts parked deliveries that have failed behind those that have not been tried, so that a few bad
/// messages cannot make a shard seem to be failing still.
const TRIED_GO_LAST: Duration = Duration::from_secs(365 * 86_400);

#[derive(Clone, Debug)]
pub enum Settlement {
    Delivered(Confirm),
    /// To be tried again after this long. It holds up its key meanwhile.
    Retry(Duration, Attempt),
    /// To wait for its shard, after a failed attempt or without one.
    Parked(ShardId, Option<Attempt>),
    Dead {
        reason: String,
        /// The parts that a retry must fetch again.
        refetch: Vec<Part>,
    },
}

impl Settlement {
    fn failure(&self, now: Time) -> Option<TimelineEntry> {
        let (kind, cause) = match self {
            Self::Delivered(_) | Self::Parked(_, None) => return None,
            Self::Retry(_, attempt) | Self::Parked(_, Some(attempt)) => {
                (Occurrence::Failed, &attempt.error)
            }
            Self::Dead { reason, .. } => (Occurrence::Dead, reason),
        };
        Some(TimelineEntry::failure(kind, cause, now))
    }
}

/// A publish that failed.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub error: String,
    /// What to add to the time spent failing while others succeeded.
    pub failing: Duration,
}

// A confirm counts even if the delivery was discarded meanwhile: the broker has it.
const DELIVER: &str = "
    UPDATE deliveries SET stage = 'delivered', queue = NULL, settled_at = $3, attempts = attempts + 1,
        http_status = $4
    WHERE id = $1 AND nonce = $2";

const REQUEUE: &str = "
    UPDATE deliveries SET stage = CASE WHEN $3 = 1 THEN 'waiting' ELSE 'parked' END, queue = $3,
        due_at = CASE WHEN attempts + $4 = 0 THEN $5 ELSE $6 END, attempts = attempts + $4,
        failing_ms = failing_ms + $7, error = coalesce($8, error)
    WHERE id = $1 AND nonce = $2 AND stage IN ('ready', 'waiting', 'parked', 'behind')";

const KILL: &str = "
    UPDATE deliveries SET stage = 'dead', queue = NULL, attempts = attempts + 1, error = $3,
        event_part = CASE WHEN $4 = 1 THEN event_part END,
        object_part = CASE WHEN $5 = 1 THEN object_part END
    WHERE id = $1 AND nonce = $2 AND stage IN ('ready', 'waiting', 'parked', 'behind', 'deciding')";

pub(super) fn settle(
    db: &mut dyn Session,
    settlements: &[(DeliveryId, Settlement)],
    now: Time,
) -> Result<()> {
    let (mut delivered, mut requeued, mut dead) = (vec![], vec![], vec![]);
    for (DeliveryId { row, nonce }, settlement) in settlements {
        let (queue, wait_if_tried, attempt) = match settlement {
            Settlement::Delivered(Confirm { http_status }) => {
                delivered.push(params![*row, *nonce, now, http_status.map(i64::from)]);
                continue;
            }
            Settlement::Dead { reason, refetch } => {
                let keeps = |part| !refetch.contains(&part);
                let (event, object) = (keeps(Part::Event), keeps(Part::RelatedObject));
                dead.push(params![*row, *nonce, reason, event, object]);
                continue;
            }
            Settlement::Retry(wait, attempt) => (Queue::Retries, *wait, Some(attempt)),
            Settlement::Parked(shard, attempt) => {
                (Queue::Parked(*shard), TRIED_GO_LAST, attempt.as_ref())
            }
        };
        requeued.push(params![
            *row,
            *nonce,
            queue.number(),
            attempt.is_some(),
            now,
            now + wait_if_tried,
            attempt.map_or(Duration::ZERO, |attempt| attempt.failing),
            attempt.map(|attempt| attempt.error.as_str()),
        ]);
    }
    let failures = settlements.iter().filter_map(|(id, own)| Some((*id, own.failure(now)?)));
    note(db, failures.collect())?;
    db.execute_each(DELIVER, &delivered)?;
    db.execute_each(REQUEUE, &requeued)?;
    db.execute_each(KILL, &dead)?;
    move_up(db, settlements.iter().map(|(id, _)| id.row).collect(), now)
}

/// Makes dead letters of pending deliveries in any stage, whose events damage has made unreadable.
pub(in crate::store) fn give_up_unreadable(db: &mut dyn Session, ids: &[DeliveryId]) -> Result<()> {
    let rows = each(ids.iter().map(|id| id.row));
    db.execute_each("DELETE FROM needs WHERE delivery = $1", &rows)?;
    let unhydrated = "UPDATE deliveries SET stage = 'ready' WHERE id = $1 AND stage = 'hydrating'";
    db.execute_each(unhydrated, &rows)?;
    let reason = format!("its event cannot be read, because {Damaged}.");
    let dead = Settlement::Dead { reason, refetch: Vec::new() };
    settle(db, &Vec::from_iter(ids.iter().map(|id| (*id, dead.clone()))), Time::now())
}

/// In the lines of these deliveries, queues whichever has become first and was behind.
/// The caller holds the lock on their targets.
pub(in crate::store) fn move_up(db: &mut dyn Session, rows: Vec<i64>, now: Time) -> Result<()> {
    static SQL: LazyLock<String> = LazyLock::new(|| {
        format!(
            "UPDATE deliveries SET stage = 'ready', queue = 0, due_at = $2
             WHERE stage || '' = 'behind'
               AND id = (SELECT (SELECT id {} LIMIT 1) FROM deliveries d WHERE d.id = $1)",
            line("d.target", "d.key_hash"),
        )
    });
    db.execute_each(SQL.as_str(), &Vec::from_iter(rows.into_iter().map(|row| params![row, now])))
}
