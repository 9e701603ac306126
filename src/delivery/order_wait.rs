//! When a delivery whose fetch keeps failing gives up its place in its lobby.
//!
//! An outage of all fetches must not change the order, so only what fails while others work gives way.
//! This does no I/O and reads no clock. After a restart, each wait starts again.

use std::collections::HashMap;

use crate::store::{FailingFetch, Holdup, Outage, Tick};

/// With no sign of whether other fetches work, this many failing objects are taken for an outage.
const OUTAGE: usize = 3;

/// By each delivery's nonce.
#[derive(Default)]
pub struct OrderWait(HashMap<i64, Wait>);

#[derive(Default)]
struct Wait {
    /// Since when its own fetch has been failing while others may work, and its attempts until then.
    own: Option<(Tick, u32)>,
    was_one_of_many: bool,
    /// Its endpoint's outage at the last look, and since when that has been seen to go on.
    outage: Option<Outage>,
    outage_since: Option<Tick>,
    is_over: bool,
}

impl OrderWait {
    /// Given all that hold up others just now, returns those that are to step aside. Each does so only
    /// at the front of its lobby, since it could otherwise come to overtake.
    pub fn overdue(&mut self, mut holdups: Vec<Holdup>, now: Tick) -> Vec<Holdup> {
        let (mut known, mut front) = (std::mem::take(&mut self.0), 0);
        holdups.retain(|Holdup { id, position, failure }| {
            let is_over = failure.is_none_or(|failure| {
                let wait = known.remove(&id.nonce()).unwrap_or_default();
                self.0.entry(id.nonce()).or_insert(wait).look(failure, now)
            });
            front = if *position == Some(0) { 0 } else { front };
            let steps_aside = is_over && *position == Some(front);
            front += usize::from(steps_aside);
            steps_aside
        });
        holdups
    }
}

impl Wait {
    /// Says whether it is over.
    fn look(&mut self, failure: FailingFetch, now: Tick) -> bool {
        let FailingFetch { order_wait, attempts, is_overtaken, objects_failing, outage } = failure;
        let is_one_of_many = objects_failing >= OUTAGE;
        self.was_one_of_many |= is_one_of_many;
        if attempts > 0 && (is_overtaken || !is_one_of_many) {
            let (since, attempts_then) = *self.own.get_or_insert((now, attempts));
            // After an outage, many are overtaken before their own turn has come again.
            self.is_over |= since.until(now) >= order_wait
                && (!self.was_one_of_many || attempts > attempts_then);
        } else {
            self.own = None;
        }

        // A failing endpoint is only probed, so it may be long before this fetch is tried itself.
        match (std::mem::replace(&mut self.outage, outage), outage) {
            (Some(before), Some(outage)) if before.id == outage.id => {
                if is_overtaken && outage.last_failed > before.last_failed {
                    self.is_over |= self.outage_since.get_or_insert(now).until(now) >= order_wait;
                }
            }
            _ => self.outage_since = None,
        }
        self.is_over
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::store::DeliveryId;

    const ALONE: FailingFetch = FailingFetch {
        order_wait: Duration::from_secs(10),
        attempts: 1,
        is_overtaken: true,
        objects_failing: 1,
        outage: None,
    };

    /// The second at which it steps aside, given how it is failing at each.
    fn steps_aside(position: usize, at: impl Fn(i64) -> FailingFetch) -> Option<i64> {
        let mut waits = OrderWait::default();
        (0..60).find(|second| {
            let (id, failure) = (DeliveryId::default(), Some(at(*second)));
            let holdup = Holdup { id, position: Some(position), failure };
            !waits.overdue(vec![holdup], Tick(second * 1000)).is_empty()
        })
    }

    #[test]
    fn one_that_fails_alone_steps_aside_but_only_at_the_front() {
        assert_eq!((steps_aside(0, |_| ALONE), steps_aside(1, |_| ALONE)), (Some(10), None));
    }

    #[test]
    fn the_last_of_an_outage_wait_for_their_turns() {
        let draining = |second| FailingFetch {
            objects_failing: 30usize.saturating_sub(second as usize),
            ..ALONE
        };
        assert_eq!(steps_aside(0, draining), None);
    }

    #[test]
    fn an_untried_one_steps_aside_only_if_its_endpoint_keeps_failing_while_others_work() {
        let untried = |is_overtaken, id, last_failed| {
            let outage = Some(Outage { id, last_failed });
            FailingFetch { attempts: 0, is_overtaken, outage, ..ALONE }
        };
        assert_eq!(steps_aside(0, |second| untried(true, 1, second)), Some(11));
        assert_eq!(steps_aside(0, |second| untried(false, 1, second)), None);
        assert_eq!(steps_aside(0, |second| untried(true, 1, second.min(5))), None);
        assert_eq!(steps_aside(0, |second| untried(true, second / 6, second)), None);
    }
}
