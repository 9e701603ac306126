//! The simulated clock, and what is to happen by it.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::base::Time;
use crate::hydrate::Now;
use crate::store::Tick;

/// Milliseconds since the simulation began.
pub type Millis = u64;

pub const MINUTE: Millis = 60_000;
pub const HOUR: Millis = 60 * MINUTE;

/// The true time of day, which is Stripe's.
pub fn time_at(at: Millis) -> Time {
    Time(1_798_000_000_000 + at as i64)
}

pub struct Clock<Step> {
    pub now: Millis,
    /// How far the gateway's time of day is ahead of the true one.
    pub skew: i64,
    epoch: Instant,
    steps: BTreeMap<(Millis, usize), Step>,
    scheduled: usize,
}

impl<Step> Clock<Step> {
    pub fn new() -> Self {
        Self { now: 0, skew: 0, epoch: Instant::now(), steps: BTreeMap::new(), scheduled: 0 }
    }

    pub fn after(&mut self, delay: Millis, step: Step) {
        self.scheduled += 1;
        self.steps.insert((self.now + delay, self.scheduled), step);
    }

    pub fn is_idle(&self) -> bool {
        self.steps.is_empty()
    }

    /// Goes on to the next step or to the deadline, whichever comes first. Gives nothing if there is
    /// neither.
    pub fn advance(&mut self, deadline: Option<Instant>) -> Option<Option<Step>> {
        let deadline =
            deadline.map(|at| (at - self.epoch).as_nanos().div_ceil(1_000_000) as Millis);
        assert!(deadline.is_none_or(|at| at > self.now), "the gateway would spin");
        let step = self.steps.first_key_value().map(|((at, _), _)| *at);
        self.now = deadline.into_iter().chain(step).min()?;
        Some(self.steps.first_entry().filter(|_| step == Some(self.now)).map(|own| own.remove()))
    }

    pub fn instant(&self) -> Instant {
        self.epoch + Duration::from_millis(self.now)
    }

    pub fn tick(&self) -> Tick {
        Tick(self.now as i64)
    }

    pub fn reading(&self) -> Now {
        Now { instant: self.instant(), time: Time(time_at(self.now).0 + self.skew) }
    }
}
