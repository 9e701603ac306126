//! What a lane asks of the store, and what it gets.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::rules::Plan;
use crate::store::deliveries::{Delivery, DeliveryId, KeyHash, Queue, Settlement, ShardId};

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
    /// For those among them whose plans were changed just before their messages were made.
    pub final_plans: BTreeMap<DeliveryId, Plan>,
    /// What the caller has taken and not settled. It is not handed out again, and what follows it is.
    pub held: Vec<Held>,
    /// The queues to take from.
    pub takes: Vec<(Queue, Room)>,
    /// The shards among them of which the newest delivery is wanted, and not the oldest.
    pub newest_of: Vec<ShardId>,
    /// Asks to thin out a stretch of [`Queue::Ready`], so that each key stands in it once and new keys
    /// do not wait for the backlogs of old ones. The stretch starts after this position.
    pub thin_out_after: Option<i64>,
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
    pub is_background: bool,
    /// Its confirm is so late that nothing after it in its line is to be handed out.
    pub is_overdue: bool,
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
    /// The end of the stretch that was thinned out, unless it was the end of the queue.
    pub thinned_out_to: Option<i64>,
    /// The keys on which a live delivery is waiting for earlier ones.
    pub hurried: Vec<KeyHash>,
    /// Whether any delivery has gone back to have its object fetched again.
    pub needs_fetch: bool,
}
