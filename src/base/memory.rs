//! One budget for the bytes that the process holds for publishing and fetching.
//!
//! A holder may have an eighth of what nobody holds. So the shares shrink as holders grow in number,
//! their sum stays within the budget, and those that are stuck always leave some to the others.
//!
//! A message or a reply cannot be split, and may be larger than any share. So a lane may always take
//! one message, and one fetch at a time may *overdraw*. Nobody waits for a holder that is waiting.

use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::lock;

/// Copies made while rendering and sending make the memory in use two or three times this.
const BUDGET: usize = 16 << 20;
const PARTS: usize = 8;
/// What a holder may have however little is free.
const LEAST_SHARE: usize = 32 << 10;
/// An overdraft that has not grown for this long is stuck, and no longer keeps out the next.
const STUCK_AFTER: Duration = Duration::from_secs(3);
const ASK_AGAIN: Duration = Duration::from_millis(10);

#[derive(Clone, Default)]
pub struct Memory(Arc<Mutex<InUse>>);

#[derive(Default)]
struct InUse {
    held: usize,
    /// When the latest overdraft last grew, for as long as its holder lives.
    overdraft: Weak<Mutex<Instant>>,
}

/// One holder's part of the budget, given back when it is dropped.
pub struct Holding {
    memory: Memory,
    bytes: usize,
    overdraft: Option<Arc<Mutex<Instant>>>,
}

impl Memory {
    pub fn holding(&self) -> Holding {
        Holding { memory: self.clone(), bytes: 0, overdraft: None }
    }
}

impl Holding {
    /// How much it may have in all, as things stand.
    pub fn share(&self) -> usize {
        (BUDGET.saturating_sub(lock(&self.memory.0).held) / PARTS).max(LEAST_SHARE)
    }

    /// For a holder that keeps to its share by itself.
    pub fn set(&mut self, bytes: usize) {
        let held = &mut lock(&self.memory.0).held;
        *held = *held + bytes - self.bytes;
        self.bytes = bytes;
    }

    /// Waits until it may have this much more. An overdraft is not counted, or one large reply
    /// would leave the lanes nothing.
    pub async fn grow(&mut self, more: usize) {
        while self.overdraft.is_none() {
            if self.bytes + more <= self.share() {
                return self.set(self.bytes + more);
            }
            self.overdraft = self.overdraw();
            if self.overdraft.is_none() {
                sleep(ASK_AGAIN).await;
            }
        }
        self.overdraft.iter().for_each(|grown_at| *lock(grown_at) = Instant::now());
    }

    fn overdraw(&self) -> Option<Arc<Mutex<Instant>>> {
        let latest = &mut lock(&self.memory.0).overdraft;
        if latest.upgrade().is_some_and(|grown_at| lock(&grown_at).elapsed() < STUCK_AFTER) {
            return None;
        }
        let own = Arc::new(Mutex::new(Instant::now()));
        *latest = Arc::downgrade(&own);
        Some(own)
    }
}

impl Drop for Holding {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn holders_that_never_let_go_stay_within_the_budget_and_leave_a_share() {
        let memory = Memory::default();
        let mut stuck = Vec::from_iter((0..30).map(|_| memory.holding()));
        stuck.iter_mut().for_each(|holding| holding.set(holding.share()));
        assert!(lock(&memory.0).held < BUDGET);
        assert!(memory.holding().share() > LEAST_SHARE);
        drop(stuck);
        assert_eq!(memory.holding().share(), BUDGET / PARTS);
    }

    #[tokio::test(start_paused = true)]
    async fn one_holder_at_a_time_overdraws_unless_it_is_stuck() {
        let memory = Memory::default();
        let [mut first, mut second, mut third, mut small] = [(); 4].map(|()| memory.holding());
        let started = Instant::now();
        first.grow(BUDGET).await;
        assert!(second.grow(BUDGET).now_or_never().is_none());
        assert!(small.grow(1 << 20).now_or_never().is_some());
        drop(first);
        second.grow(BUDGET).await;
        assert_eq!(started.elapsed(), Duration::ZERO);
        third.grow(BUDGET).await;
        assert_eq!(started.elapsed(), STUCK_AFTER);
    }
}
