//! What a scheduler remembers of its visits to the store.

use std::time::Instant;

use super::thinning::Thinning;
use crate::store::{DeliveryId, Queue, Settlement};

pub struct Visits {
    /// Whether [`Queue::Ready`] or [`Queue::Background`] may have something new.
    pub ready_waiting: bool,
    /// Whether a queue other than the background's had more than was taken.
    pub backlog: bool,
    /// Whether [`Queue::Background`] had more than was taken, or was not read at the last visit.
    pub background_waiting: bool,
    pub thinning: Thinning,
    pub retry_at: Option<Instant>,
    pub under_way: Option<UnderWay>,
    pub started_at: Instant,
    /// Whether the last visit brought so much that the next is given time to fill.
    pub under_load: bool,
    /// Of the deliveries that the last visit brought, or 0 if it brought none.
    pub mean_size: usize,
    pub not_before: Instant,
    pub failures: u32,
}

#[derive(Default)]
pub struct UnderWay {
    pub claims: bool,
    pub thins_out: bool,
    pub queues: Vec<Queue>,
    /// About how much it may bring.
    pub bytes: usize,
    /// Kept in case the visit fails.
    pub settlements: Vec<(DeliveryId, Settlement)>,
}

impl Visits {
    pub fn new(now: Instant) -> Self {
        Self {
            ready_waiting: true,
            backlog: false,
            background_waiting: false,
            thinning: Thinning::default(),
            retry_at: None,
            under_way: None,
            started_at: now,
            under_load: false,
            mean_size: 0,
            not_before: now,
            failures: 0,
        }
    }

    pub fn is_under_way(&self) -> bool {
        self.under_way.is_some()
    }
}
