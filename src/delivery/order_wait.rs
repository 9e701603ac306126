//! When a delivery whose fetch keeps failing gives up its place in its lobby.
//!
//! An outage must not change the order, so only a fetch that fails while others work gives way. This
//! does no I/O and reads no clock. After a restart, each wait starts again.

use std::collections::HashMap;

use crate::store::{FailingFetch, Holdup, Tick};

/// With no sign of whether other fetches work, this many failing objects are taken for an outage.
const OUTAGE: usize = 3;

/// For each delivery that may be failing alone: since when, and its attempts until then.
#[derive(Default)]
pub struct OrderWait(HashMap<i64, (Tick, u32)>);

impl OrderWait {
    /// Given all that hold up others just now, returns those that are to step aside.
    pub fn overdue(&mut self, mut holdups: Vec<Holdup>, now: Tick) -> Vec<Holdup> {
        let known = std::mem::take(&mut self.0);
        holdups.retain(|Holdup { id, failure }| {
            let Some(FailingFetch { order_wait, attempts, is_overtaken, objects_failing }) =
                *failure
            else {
                return true;
            };
            let is_outage = objects_failing >= OUTAGE;
            if is_outage && !is_overtaken {
                return false;
            }
            let (since, attempts_then) = known.get(&id.nonce()).copied().unwrap_or((now, attempts));
            self.0.insert(id.nonce(), (since, attempts_then));
            // After an outage, many are overtaken before their own turn has come again.
            since.until(now) >= order_wait && (!is_outage || attempts > attempts_then)
        });
        holdups
    }
}
