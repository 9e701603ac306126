//! The clock by which retries and fetches fall due.
//!
//! It starts from the time of day, and then runs steadily, so that setting the time of day neither
//! stalls nor skips a wait. Whoever stores a due time also stores the clock's reading. A restart or
//! another replica catches up with that, so the clock never goes back.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use crate::base::Time;

/// A reading of the store's clock, in milliseconds.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Tick(pub i64);

impl Tick {
    pub fn after(self, wait: Duration) -> Self {
        Self((Time(self.0) + wait).0)
    }

    /// Zero if `later` is not.
    pub fn until(self, later: Self) -> Duration {
        Time(later.0).since(Time(self.0))
    }
}

#[derive(Clone)]
pub struct Clock {
    started: Instant,
    /// The reading at `started`.
    start: Arc<AtomicI64>,
}

impl Clock {
    pub(super) fn new() -> Self {
        Self { started: Instant::now(), start: Arc::new(Time::now().0.into()) }
    }

    pub fn now(&self) -> Tick {
        Tick(self.start.load(Relaxed)).after(self.started.elapsed())
    }

    pub fn catch_up(&self, with: Tick) {
        self.start.fetch_max(self.start_if(with), Relaxed);
    }

    /// For taking the time from a database that replicas share, before anything has been timed.
    #[cfg(feature = "postgres")]
    pub(super) fn set(&self, now: Tick) {
        self.start.store(self.start_if(now), Relaxed);
    }

    fn start_if(&self, now: Tick) -> i64 {
        (Time(now.0) - self.started.elapsed()).0
    }
}
