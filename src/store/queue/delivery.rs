//! A pending delivery, and how it is read from its rows.

use std::time::Duration;

use anyhow::Result;

use super::Queue;
use crate::base::Time;
use crate::rules::Plan;
use crate::store::engine::{Row, Session, each};

/// Names one delivery. Its row id alone would not: after a failover or a restore, a database hands
/// out the same ids again, and a late write would hit another delivery.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeliveryId {
    /// Also its place in its line.
    pub(in crate::store) row: i64,
    /// Random, and the same for as long as the delivery exists.
    pub nonce: i64,
}

impl DeliveryId {
    pub(in crate::store) fn new(row: i64) -> Self {
        Self { row, nonce: fastrand::i64(1..) }
    }

    /// From the columns `id` and `nonce`.
    pub(in crate::store) fn read(row: &mut Row) -> Self {
        Self { row: row.int(), nonce: row.int() }
    }
}

/// The digest of an ordering key.
pub type KeyHash = i64;

/// A pending delivery, with all that its message is made from.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    pub id: DeliveryId,
    pub key_hash: KeyHash,
    /// Where it stood when it was taken.
    pub queue: Option<Queue>,
    pub plan: Plan,
    pub event_part: Option<String>,
    pub object_part: Option<String>,
    pub rule: String,
    pub key: String,
    pub routing_key: String,
    pub replay: bool,
    pub queued_at: Time,
    pub attempts: u32,
    /// How long it has been failing while others succeeded.
    pub failing: Duration,

    pub source: String,
    pub event_id: String,
    pub event_type: String,
    pub livemode: bool,
    pub context: Option<String>,
    pub object_id: Option<String>,
    pub created: Option<Time>,
    pub body: String,
    /// Whether `body` has stayed in memory since intake checked it, and so cannot be damaged.
    pub is_checked: bool,
}

pub(super) const UNREADABLE: &str = "its row in the store is unreadable. Replay or discard it.";

/// [`Delivery::size`] in SQL, for the delivery `l`. Neither database reads the text for it.
pub(super) const SIZE: &str = "
    coalesce((SELECT octet_length(body) FROM bodies WHERE seq = l.event), 0)
        + coalesce(octet_length(event_part), 0) + coalesce(octet_length(object_part), 0)";

impl Delivery {
    pub fn size(&self) -> usize {
        let parts = self.event_part.iter().chain(&self.object_part);
        self.body.len() + parts.map(String::len).sum::<usize>()
    }
}

/// The deliveries in the order of their ids. One that cannot be read is given by its id alone.
pub(in crate::store) fn load(
    db: &mut dyn Session,
    rows: Vec<i64>,
) -> Result<Vec<Result<Delivery, DeliveryId>>> {
    let sql = "
        SELECT d.id, d.nonce, d.key_hash, d.queue, coalesce(d.plan, ''), coalesce(d.event_part, ''),
               coalesce(d.object_part, ''), d.rule, d.key, d.routing_key, d.replay, d.queued_at,
               d.attempts, d.failing_ms, e.source, e.id, e.type, e.livemode, e.context,
               e.object_id, e.created, b.body
        FROM deliveries d
        LEFT JOIN events e ON e.seq = d.event
        LEFT JOIN bodies b ON b.seq = d.event
        WHERE d.id = $1";
    let mut loaded = db.all_for_each(sql, &each(rows), |row| {
        let id = DeliveryId::read(row);
        delivery(id, row).ok_or(id)
    })?;
    if loaded.iter().any(Result::is_err) {
        db.found_damage();
    }
    loaded.sort_by_key(|loaded| loaded.as_ref().map_or_else(|id| *id, |delivery| delivery.id));
    Ok(loaded)
}

fn delivery(id: DeliveryId, row: &mut Row) -> Option<Delivery> {
    let (key_hash, queue) = (row.int(), row.number().map(Queue::from_number));
    // Null comes as empty text, so that a damaged plan cannot pass for one without redactions.
    let mut optional = || Some(Some(json(row)?).filter(|text| !text.is_empty()));
    Some(Delivery {
        id,
        key_hash,
        queue,
        plan: optional()?.map_or(Ok(Plan::default()), |json| serde_json::from_str(&json)).ok()?,
        event_part: optional()?,
        object_part: optional()?,
        rule: row.text()?,
        key: row.text()?,
        routing_key: row.text()?,
        replay: row.flag(),
        queued_at: Time(row.int()),
        attempts: row.count(),
        failing: row.duration(),
        source: row.text()?,
        event_id: row.text()?,
        event_type: row.text()?,
        livemode: row.flag(),
        context: row.text(),
        object_id: row.text(),
        created: row.time(),
        body: json(row)?,
        is_checked: false,
    })
}

/// A zeroed page at the end of a long text leaves it readable, and JSON never holds a NUL.
fn json(row: &mut Row) -> Option<String> {
    row.text().filter(|text| !text.contains('\0'))
}
