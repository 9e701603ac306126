//! The deliveries that intake has just stored, so that a lane which has caught up need not read them
//! back. The queue still decides what goes next, and nothing is lost with this memory.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::delivery::Delivery;
use super::id::RowKey;
use crate::base::lock;

const MAX_BYTES: usize = 2 << 20;
/// About what a delivery takes beside its body.
const OVERHEAD: usize = 700;
/// What is still here after this long is in a backlog, or another replica has taken it.
const KEPT_FOR: Duration = Duration::from_millis(500);

#[derive(Clone, Default)]
pub struct Fresh(Arc<Mutex<Kept>>);

#[derive(Default)]
struct Kept {
    deliveries: HashMap<RowKey, (Instant, Box<Delivery>)>,
    bytes: usize,
}

impl Fresh {
    /// Keeps as many as there is room for. The rest are not made.
    pub fn offer(&self, mut deliveries: impl Iterator<Item = Delivery>) {
        let (kept, now) = (&mut *lock(&self.0), Instant::now());
        while kept.bytes < MAX_BYTES
            && let Some(delivery) = deliveries.next()
        {
            kept.bytes += delivery.size() + OVERHEAD;
            kept.deliveries.insert(delivery.id.row, (now, delivery.into()));
        }
    }

    pub fn take(&self, row: RowKey) -> Option<Delivery> {
        let kept = &mut *lock(&self.0);
        let (_, delivery) = kept.deliveries.remove(&row)?;
        kept.bytes -= delivery.size() + OVERHEAD;
        Some(*delivery)
    }

    pub fn forget_old(&self) {
        let Kept { deliveries, bytes } = &mut *lock(&self.0);
        let old = deliveries.extract_if(|_, (since, _)| since.elapsed() > KEPT_FOR);
        *bytes -= old.map(|(_, (_, delivery))| delivery.size() + OVERHEAD).sum::<usize>();
    }
}
