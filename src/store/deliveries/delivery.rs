//! A pending delivery, and how it is read from its rows.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::id::{DeliveryId, KeyHash, Queue, keys};
use crate::base::Time;
use crate::rules::Plan;
use crate::store::engine::{Row, Session, args, statements};

statements!("deliveries.sql": LOAD, PENDING_AFTER);

pub const UNREADABLE: &str = "its row in the store is unreadable. Replay or discard it.";

/// A pending delivery, with all that its message is made from.
#[derive(Clone, Debug, Default)]
pub struct Delivery {
    pub id: DeliveryId,
    pub key_hash: KeyHash,
    /// Where it stood when it was taken.
    pub queue: Option<Queue>,
    /// Whether it gives way to live events.
    pub is_background: bool,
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
    pub received_at: Time,
    pub body: String,
    /// Whether the body has stayed in memory since intake found it to be valid JSON.
    pub is_checked: bool,
}

impl Delivery {
    pub fn size(&self) -> usize {
        let parts = self.event_part.iter().chain(&self.object_part);
        self.body.len() + parts.map(String::len).sum::<usize>()
    }

    fn read(id: DeliveryId, row: &Row) -> Result<Self> {
        let plan = row.get::<Option<String>>("plan")?.map(|json| serde_json::from_str(&json));
        let part = |name| row.get::<Option<_>>(name)?.map(whole).transpose();
        Ok(Self {
            id,
            key_hash: id.line.1,
            queue: Queue::read(row)?,
            is_background: row.get("is_background")?,
            plan: plan.transpose()?.unwrap_or_default(),
            event_part: part("event_part")?,
            object_part: part("object_part")?,
            rule: row.get("rule")?,
            key: row.get("key")?,
            routing_key: row.get("routing_key")?,
            replay: row.get("replay")?,
            queued_at: row.get("queued_at")?,
            attempts: row.get("attempts")?,
            failing: row.get("failing_ms")?,
            source: row.get("source")?,
            event_id: row.get("id")?,
            event_type: row.get("type")?,
            livemode: row.get("livemode")?,
            context: row.get("context")?,
            object_id: row.get("object_id")?,
            created: row.get("created")?,
            received_at: row.get("received_at")?,
            body: whole(row.get("body")?)?,
            is_checked: false,
        })
    }
}

/// A zeroed page at the end of a long text leaves it readable, and JSON never holds a NUL.
fn whole(json: String) -> Result<String> {
    ensure!(!json.is_empty() && !json.contains('\0'), "a text has been cut short");
    Ok(json)
}

/// Returns the deliveries, and the ids of those that cannot be read.
pub fn load(db: &mut dyn Session, ids: &[DeliveryId]) -> Result<(Vec<Delivery>, Vec<DeliveryId>)> {
    let (mut loaded, mut unreadable) = (Vec::new(), Vec::new());
    db.visit(&LOAD, keys(ids.iter().map(|id| id.row), Vec::new()), &mut |row| {
        let id = DeliveryId::read(row)?;
        match Delivery::read(id, row) {
            Ok(delivery) => loaded.push(delivery),
            Err(_) => unreadable.push(id),
        }
        Ok(())
    })?;
    if !unreadable.is_empty() {
        db.found_damage();
    }
    Ok((loaded, unreadable))
}

/// The next pending deliveries of any target, by event.
pub fn pending_after(
    db: &mut dyn Session,
    last: DeliveryId,
    limit: usize,
) -> Result<Vec<DeliveryId>> {
    let arguments = args! { event: last.row.event, number: last.number, limit };
    db.all(&PENDING_AFTER, arguments, DeliveryId::read)
}
